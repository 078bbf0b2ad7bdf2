"""Adapters from Syne Tune's scheduler calls to the pool."""
