"""``mmt demo``: its tenants, their training scripts, and the run."""
