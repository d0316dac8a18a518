"""Experiments from Python: each command of the same name calls one of these."""

from importlib import import_module

# Importing the script `train.py` binds its name here. That happens only once, so do it first.
import_module("gathershare.experiments.train")

from gathershare.experiments.api import benchmark, check, load, tournament, train  # noqa: E402

__all__ = ["benchmark", "check", "load", "tournament", "train"]
