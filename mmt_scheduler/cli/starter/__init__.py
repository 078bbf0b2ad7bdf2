"""The files that `mmt init` writes."""
