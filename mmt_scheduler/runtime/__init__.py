"""Keeping a pool up: the tuner, changes from other processes, and the pool file."""
