"""Policies from a run folder."""

from importlib import import_module
from os import PathLike

from gathershare.envs.theory.policies import TablePolicy


def load_policies(folder: str | PathLike[str], run: int = 0) -> list[TablePolicy]:
    """The policies of one run, by seat. `run` is the column of that name in `results.csv`.

    Each has the game that it was trained on as `.rules`. Loading runs no pickled code.
    """
    # This public name lives here, but the format has one owner: the only call that goes upwards.
    reader = import_module("gathershare.experiments.storing.run_folder")
    policies: list[TablePolicy] = reader.read_policies(folder, run)
    return policies
