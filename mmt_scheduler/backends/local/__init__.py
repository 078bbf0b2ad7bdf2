"""Trials as processes on this machine."""

from mmt_scheduler.backends.local.backend import LocalBackend

__all__ = ["LocalBackend"]
