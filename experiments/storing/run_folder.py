"""A run folder, and the one way to read it. Reading plans nothing and runs nobody's code."""

import json
import platform
from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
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
from gathershare.experiments.plan import Learner, Plan, Result, Run
from gathershare.experiments.storing import files, plan_json, upgrade
from gathershare.experiments.storing.database import MANIFEST, Database, require_known

FORMAT_VERSION = 5
_MANIFEST_KEYS = {
    "format_version": int,
    "kind": str,
    "runs": int,
    "versions": list,
    "finished": bool,
}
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

    Whatever its format, it shows its plan and its results in the newest form. The files themselves
    are converted by `store_plan`, and by nothing else.

    Attributes:
        finished_runs: how many runs of the plan have a result.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.database = Database(path)
        self.manifest = read_manifest(path)
        self._revision = self.database.revision()
        if self.database.is_empty and not self.manifest["finished"]:
            raise BadInput(f"{path} holds no runs yet: if its command has stopped, run it again")
        stored = self._stored_plan()
        self._stores_plan = stored is not None  # Formats 1 and 2 do not.
        self.plan: Plan = stored or upgrade.plan_of(path / MANIFEST, self.manifest, self._revision)
        self._count_results()

    def _count_results(self) -> None:
        numbers = self.database.numbers()
        self.finished_runs = len(numbers)
        self._numbers = numbers if len(numbers) < self.plan.size else None

    def with_new_results(self) -> "RunFolder":
        """The folder as it is now, for the process that has been adding results to it."""
        now = copy(self)
        now._count_results()
        return now

    def _stored_plan(self, earlier: bool = False) -> Plan | None:
        stored = self.database.plan(earlier)
        if stored is None:
            return None
        try:
            description = upgrade.description_of(json.loads(stored.description), stored.version)
            return plan_json.plan_from(description, unpack(stored.runs))
        except (ValueError, LookupError, TypeError) as error:
            raise BadInput(f"the plan in {self.database.path} is damaged: {error}") from error

    def finished_plan(self) -> Plan | None:
        """The plan of the experiment that last finished here, if one has."""
        return self.plan if self.manifest["finished"] else self._stored_plan(earlier=True)

    def runs_by_identity(self, plan: Plan) -> dict[tuple[Any, ...], Run]:
        """A new plan's runs, by the `identity` that the same runs have in this folder."""
        runs = {run.identity: run for run in plan.runs()}
        if self._stores_plan:
            return runs
        return {upgrade.as_stored(run).identity: run for run in plan.runs()} | runs

    def is_same_code(self, stored: Learner, new: Learner) -> bool | None:
        """What their checksums say of two learners' code, or `None` if they cannot tell."""
        return upgrade.is_same_code(stored.checksum, new.checksum, self.manifest["format_version"])

    def store_plan(self, plan: Plan, numbers: Mapping[int, int]) -> None:
        """Put a new plan in place of the folder's, in the newest format.

        `numbers` has the new number of each result that is to be kept. The rest are dropped.
        """
        finished = self.finished_plan()
        before = finished or self.plan
        plan = replace(
            plan,
            released_defaults=self.plan.released_defaults,
            omitted_columns=before.omitted_columns if plan.size == before.size else (),
        )
        records = {}
        if not self._stores_plan:
            records = {run.number: result.record for run, result in self.results()}
            config = self.path / "config.toml"
            if config.is_file() and config.read_bytes() == self.config_text.encode():
                config.unlink()  # These formats do not list our files, so it would pass for theirs.
        self.update_manifest(finished=False)
        self.database.set_plan(plan, finished, numbers, records)
        write_manifest(self.path, _new_manifest(plan, self._versions()))

    def _versions(self) -> list[dict[str, str]]:
        """Every set of library versions that has written to the folder, with ours."""
        used: list[dict[str, str]] = self.manifest["versions"]
        now = library_versions()
        if now in used:
            return used
        if any(now.get(name) != then for name, then in used[-1].items() if name != "gathershare"):
            say("Library versions have changed, so new runs may differ from an unbroken run.")
        return [*used, now]

    def results(self, first: int = 0) -> Iterator[tuple[Run, Result]]:
        """The runs that have a result, in order from a number on, each with its result."""
        for result in self._stored(first):
            if not 0 <= result.number < self.plan.size:
                raise BadInput(f"{self.path} is damaged: its plan has no run {result.number}")
            if self._numbers is None or result.number in self._numbers:
                run = self.plan.run(result.number)
                yield run, upgrade.result_of(run, result)

    def curves(self, first: int = 0) -> Iterator[tuple[int, bytes]]:
        """The number and packed curve of each of the `results`, without reading their records."""
        if self.database.revision() == self._revision:
            curves = self.database.curves(first, self._revision)
        else:
            curves = ((result.number, result.curve) for result in self._stored(first))
        return (one for one in curves if self._numbers is None or one[0] in self._numbers)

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

    def policies(self, number: int) -> list[TablePolicy]:
        """The policies that one run ended with, by seat."""
        result = self.result(number)
        return policies_of(result, self.plan.run(result.number).task.rules)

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


def start(path: Path, plan: Plan) -> None:
    """Make a run folder of an empty folder."""
    write_manifest(path, _new_manifest(plan, [library_versions()]))
    Database(path).set_plan(plan, None, {}, {})


def _new_manifest(plan: Plan, versions: list[dict[str, str]]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "kind": plan.kind,
        "runs": plan.size,
        "versions": versions,
        "finished": False,
    }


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
    for key, kind in _MANIFEST_KEYS.items():
        if key not in manifest:
            raise BadInput(f"{file} is damaged: it has no {key!r}")
        if not isinstance(manifest[key], kind):
            raise BadInput(f"{file} is damaged: its {key!r} is {validation.shown(manifest[key])}")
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


def policies_of(result: Result, rules: Rules) -> list[TablePolicy]:
    """The policies that a run in this game ended with, by seat."""
    if not result.policy:
        reason = result.record["failure"] or "it was skipped; --all-runs does such runs too"
        raise BadInput(f"run {result.number} has no policies: {reason}")
    return seated(rules, unpack(result.policy).copy())


def read_policies(folder: str | PathLike[str], run: int) -> list[TablePolicy]:
    """The policies of one run of a folder, by seat."""
    opened = RunFolder(Path(folder).expanduser())
    if opened.note_on_old_outputs:
        say(opened.note_on_old_outputs)
    return opened.policies(run)
