"""Policies from a run folder."""

from os import PathLike
from pathlib import Path

from gathershare.agents.archive import Archive, Run, unpack
from gathershare.envs import checks
from gathershare.envs.policies import TablePolicy, seated
from gathershare.envs.rules import Rules


def policies_of(run: Run) -> list[TablePolicy]:
    """A stored run's policies, by seat."""
    if not run.policy:
        raise ValueError(f"run {run.number} has no policies: {run.record['failure']}")
    return seated(Rules(**run.record["rules"]), unpack(run.policy))


def load_policies(folder: str | PathLike[str], run: int = 0) -> list[TablePolicy]:
    """The policies of one run, by seat. `run` is the column of that name in `results.csv`.

    Each has the game that it was trained on as `.rules`. Loading runs no pickled code.
    """
    return policies_of(Archive(Path(folder)).run(checks.integer("run", run, 0, 2**62)))
