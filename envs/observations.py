"""Policies that were pickled with the first release look for these here."""

from gathershare.envs.core.observations import Observer, Situation

__all__ = ["Observer", "Situation"]
