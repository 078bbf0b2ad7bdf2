"""Configurations to and from the unit cube."""

from mmt_scheduler.space.space import Config, Space

__all__ = ["Config", "Space"]
