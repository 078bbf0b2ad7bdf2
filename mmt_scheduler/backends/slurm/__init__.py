"""Trials in the allocations of a Slurm cluster."""

from mmt_scheduler.backends.slurm.backend import SlurmBackend

__all__ = ["SlurmBackend"]
