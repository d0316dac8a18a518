"""A run folder, and the one way to read it. Reading plans nothing and runs nobody's code."""

import json
import platform
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from importlib.metadata import PackageNotFoundError, version
from os import PathLike
from pathlib import Path
from typing import Any

import tomli_w

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import Rules
from gathershare.envs.theory.policies import TablePolicy, seated
from gathershare.experiments.messages import say
from gathershare.experiments.packing import unpack
from gathershare.experiments.plan import Plan, Result, Run
from gathershare.experiments.storing import files, upgrade
from gathershare.experiments.storing.database import MANIFEST, Database, require_known

FORMAT_VERSION = 4
_LIBRARIES = ("gathershare", "numpy", "numba", "scipy", "gymnasium", "pettingzoo", "matplotlib")
_CONFIG_HEADER = """\
# The resolved config: `gathershare {}` on this file repeats the experiment.
# Unless they are set here, threshold is 1/players and everybody proposes equally often.
"""


@cache
def library_versions() -> dict[str, str]:
    """The versions of Python and of the libraries that results can depend on."""
    versions = {"python": platform.python_version()}
    for name in (*_LIBRARIES, "torch", "stable-baselines3", "jax", "optax"):
        with suppress(PackageNotFoundError):
            versions[name] = version(name).split("+")[0]
    return versions


class RunFolder:
    """A folder as it was when it was opened. Runs that are added later do not show here.

    Attributes:
        stores_plan: whether it has format 3 or a later one.
        finished_runs: how many runs of the plan have a result.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.database = Database(path)
        self.manifest = read_manifest(path)
        self._revision = self.database.revision()
        stored = self.database.plan()
        self.stores_plan = stored is not None
        self.plan: Plan = stored or upgrade.plan_of(path / MANIFEST, self.manifest, self._revision)
        numbers = self.database.numbers()
        self.finished_runs = len(numbers)
        self._numbers = numbers if len(numbers) < self.plan.size else None

    def results(self, first: int = 0) -> Iterator[tuple[Run, Result]]:
        """The runs that have a result, in order from a number on, each with its result."""
        for result in self._stored(first):
            if not 0 <= result.number < self.plan.size:
                raise BadInput(f"{self.path} is damaged: its plan has no run {result.number}")
            if self._numbers is None or result.number in self._numbers:
                run = self.plan.run(result.number)
                yield run, result if self.stores_plan else upgrade.result_of(run, result)

    def _stored(self, first: int) -> Iterator[Result]:
        """The stored results, under the numbers that they had before any later growth."""
        if self.database.revision() == self._revision:
            yield from self.database.results(first, self._revision)
            return
        reopened = RunFolder(self.database.path.parent)
        now = {run.identity: result for run, result in reopened.results()}
        for run in map(self.plan.run, range(first, self.plan.size)):
            if run.identity in now:
                yield now[run.identity]._replace(number=run.number)

    def result(self, number: int) -> Result:
        """The result of one run."""
        number = validation.integer("run", number, 0, 2**62)
        _, found = next(self.results(number), (None, None))
        if found is None or found.number != number:
            raise BadInput(f"{self.path} has no finished run number {number}")
        return found

    @property
    def note_on_old_outputs(self) -> str:
        """A warning, if an unfinished folder still has the tables of an earlier command."""
        if self.manifest["finished"] or not (self.path / "results.csv").exists():
            return ""
        return (
            f"The CSV files in {self.path} are still those of the last command that finished. "
            "They lack the newer runs, and may number the runs differently."
        )

    @cached_property
    def config_text(self) -> str:
        """The contents of `config.toml`."""
        return _CONFIG_HEADER.format(self.plan.kind) + tomli_w.dumps(self.plan.config)

    def update_manifest(self, **changes: Any) -> None:
        """Change `run.json`."""
        self.manifest |= changes
        write_manifest(self.path, self.manifest)


def read_manifest(path: Path) -> dict[str, Any]:
    """The contents of a folder's `run.json`."""
    file = path / MANIFEST
    if not file.is_file():
        raise BadInput(f"{path} is not a run folder: it has no {MANIFEST}")
    try:
        manifest: dict[str, Any] = json.loads(file.read_bytes())
        stored = int(manifest["format_version"])
    except (ValueError, KeyError, TypeError) as error:
        raise BadInput(f"{file} is damaged or not gathershare's: {error!r}") from None
    require_known(file, stored, FORMAT_VERSION)
    for key in ("kind", "runs", "versions", "finished"):
        if key not in manifest:
            raise BadInput(f"{file} is damaged: it has no {key!r}")
    return manifest


def write_manifest(path: Path, manifest: dict[str, Any]) -> None:
    """Write `run.json`."""
    with files.replacing(path / MANIFEST, is_output=False) as file:
        json.dump(manifest, file, indent=1)


def place_for_output(out: Any, name: str) -> Path:
    """A folder for files made from several run folders: a new one, or one used so before."""
    path = files.folder_for(out, name)
    was_used_so = (path / files.OUR_FILES).exists() and not (path / MANIFEST).exists()
    if path.exists() and not was_used_so and (path.is_file() or any(path.iterdir())):
        raise BadInput(
            f"{path} holds other files, which must not be replaced; choose another --out"
        )
    path.mkdir(parents=True, exist_ok=True)
    (path / files.OUR_FILES).touch()
    return path


def policies_of(result: Result) -> list[TablePolicy]:
    """The policies that a run ended with, by seat."""
    if not result.policy:
        reason = result.record["failure"] or "it was skipped; --all-runs does such runs too"
        raise BadInput(f"run {result.number} has no policies: {reason}")
    return seated(Rules(**result.record["rules"]), unpack(result.policy).copy())


def read_policies(folder: str | PathLike[str], run: int) -> list[TablePolicy]:
    """The policies of one run of a folder, by seat."""
    opened = RunFolder(Path(folder).expanduser())
    if opened.note_on_old_outputs:
        say(opened.note_on_old_outputs)
    return policies_of(opened.result(run))
