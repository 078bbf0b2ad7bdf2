"""Trials on the nodes of a Ray cluster."""

from mmt_scheduler.backends.ray.backend import RayBackend

__all__ = ["RayBackend"]
