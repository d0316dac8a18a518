"""A run folder, and the one way to read it. Reading plans nothing and runs nobody's code."""

import json
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from importlib.metadata import PackageNotFoundError, version
from os import PathLike
from pathlib import Path
from typing import Any

import filelock
import tomli_w

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import Rules
from gathershare.envs.theory.policies import TablePolicy, seated
from gathershare.experiments.packing import unpack
from gathershare.experiments.plan import Plan, Result, Run
from gathershare.experiments.storing import files, upgrade
from gathershare.experiments.storing.database import Database, require_known

FORMAT_VERSION = 3
MANIFEST = "run.json"
LOCK = ".lock"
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
    """A folder as it was when it was opened. If it grows later, this still gives the same runs."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.database = Database(path.absolute())
        self.manifest = read_manifest(path)
        self._revision = self.database.revision()
        stored = self.database.plan()
        self.is_current_format = stored is not None
        self.plan: Plan = stored or upgrade.plan_of(path / MANIFEST, self.manifest, self._revision)

    def results(self) -> Iterator[tuple[Run, Result]]:
        """The runs that have a result, in order, each with its result."""
        if self._has_changed_since:
            now = {run.identity: result for run, result in self._reopened().results()}
            for run in self.plan.runs():
                if run.identity in now:
                    yield run, now[run.identity]._replace(number=run.number)
            return
        for result in self.database.results():
            if not 0 <= result.number < self.plan.size:
                raise BadInput(f"{self.path} is damaged: its plan has no run {result.number}")
            run = self.plan.run(result.number)
            yield run, result if self.is_current_format else upgrade.result_of(run, result)

    def result(self, number: int) -> Result:
        """The result of one run."""
        number = validation.integer("run", number, 0, 2**62)
        if self._has_changed_since:
            candidates = (result for run, result in self.results() if run.number == number)
        else:
            candidates = (result for result in self.database.results(first=number))
        found = next(candidates, None)
        if found is None or found.number != number:
            raise BadInput(f"{self.path} has no finished run number {number}")
        return found

    @property
    def finished_runs(self) -> int:
        """How many runs of the plan have a result."""
        if self._has_changed_since:
            return sum(1 for _ in self.results())
        return len(self.database.numbers())

    @property
    def _has_changed_since(self) -> bool:
        return self.database.revision() != self._revision

    def _reopened(self) -> "RunFolder":
        return RunFolder(self.database.path.parent)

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


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Be the folder's only writer. The system lifts the lock if this process is killed."""
    lock = filelock.FileLock(path / LOCK)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise BadInput(f"another process is writing to {path}") from None
    try:
        yield
    finally:
        lock.release()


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
    return policies_of(RunFolder(Path(folder).expanduser()).result(run))
