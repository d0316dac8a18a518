"""Experiments from Python: `train`, `benchmark` and `load`. The commands are shells over them."""

from importlib import import_module

# Importing the script `train.py` binds its name here. That happens only once, so do it first.
import_module("gathershare.experiments.train")

from gathershare.experiments.api import benchmark, load, train  # noqa: E402

__all__ = ["benchmark", "load", "train"]
