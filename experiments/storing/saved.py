"""Policies from a run folder."""

from os import PathLike
from pathlib import Path

from gathershare.envs.core import checks
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import Rules
from gathershare.envs.theory.policies import TablePolicy, seated
from gathershare.experiments.storing.database import Database, Result, unpack


def policies_of(run: Result) -> list[TablePolicy]:
    """A stored run's policies, by seat."""
    if not run.policy:
        raise BadInput(f"run {run.number} has no policies: {run.record['failure']}")
    return seated(Rules(**run.record["rules"]), unpack(run.policy).copy())


def read_policies(folder: str | PathLike[str], run: int) -> list[TablePolicy]:
    """The policies of one run of a folder, by seat."""
    return policies_of(
        Database(Path(folder).expanduser()).run(checks.integer("run", run, 0, 2**62))
    )
