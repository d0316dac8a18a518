"""Moved."""

from gathershare.agents.sb3 import from_file

__all__ = ["from_file"]
