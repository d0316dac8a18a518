"""Moved."""

from gathershare.agents.deep.learners import JaxAlgorithm

__all__ = ["JaxAlgorithm"]
