"""A run folder: who may write to it, and what it says about itself."""

import json
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import cache, cached_property
from importlib.metadata import PackageNotFoundError, version
from itertools import count
from pathlib import Path
from typing import Any

import filelock
import tomli_w

from gathershare.envs.core.errors import BadInput
from gathershare.experiments.planning.experiment import Experiment, Run
from gathershare.experiments.planning.user_functions import Facts
from gathershare.experiments.storing.database import Database, Result, require_known
from gathershare.experiments.storing.files import replacing

FORMAT_VERSION = 2
MANIFEST = "run.json"
LOCK = ".lock"
_LIBRARIES = ("gathershare", "numpy", "numba", "scipy", "gymnasium", "pettingzoo", "matplotlib")
_FIGURES = ("phases", "nash_conv", "selection", "paths", "curve", "aftermath", "reciprocity")
_OUTPUT_MARK = ".gathershare-output"
_DERIVED = (
    *("results.csv", "curves.csv", "report.html", "scorecard.*", "marl_eval.json"),
    *(f"figures/{name}*.{kind}" for name in _FIGURES for kind in ("png", "pdf")),
)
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


def place(out: Any, name: str) -> Path:
    """The folder that `--out` gives, or else a new one under `runs/`, which is made."""
    if out:
        return Path(out).expanduser()
    stem = f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    Path("runs").mkdir(exist_ok=True)
    for attempt in count(1):
        path = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        with suppress(FileExistsError):
            path.mkdir()
            break
    return path


def place_for_output(out: Any, name: str) -> Path:
    """A folder for files made from several run folders: a new one, or one used so before."""
    path = place(out, name)
    if (
        path.exists()
        and not (path / _OUTPUT_MARK).exists()
        and (path.is_file() or any(path.iterdir()))
    ):
        raise BadInput(
            f"{path} holds other files, which must not be replaced; choose another --out"
        )
    path.mkdir(parents=True, exist_ok=True)
    (path / _OUTPUT_MARK).touch()
    return path


class RunFolder:
    """A folder with a manifest and an archive."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.database = Database(path.absolute())
        file = path / MANIFEST
        if not file.is_file():
            raise BadInput(f"{path} is not a run folder: it has no {MANIFEST}")
        try:
            self.manifest: dict[str, Any] = json.loads(file.read_bytes())
            stored = int(self.manifest["format_version"])
        except (ValueError, KeyError, TypeError) as error:
            raise BadInput(f"{file} is damaged or not gathershare's: {error!r}") from None
        require_known(file, stored, FORMAT_VERSION)
        for key in ("kind", "fingerprint", "runs", "settings", "versions", "finished"):
            if key not in self.manifest:
                raise BadInput(f"{file} is damaged: it has no {key!r}")
        coming = self.manifest.pop("coming", None)  # See `replan`.
        if coming and coming["stamp"] == self.database.stamp():
            self.manifest |= coming

    @property
    def config(self) -> dict[str, Any]:
        """The config that repeats the experiment."""
        settings: dict[str, Any] = self.manifest["settings"]
        if not self._is_first_benchmark:
            return settings
        pairs = zip(settings["learners"], settings["code"], strict=True)
        keys = {key: settings[key] for key in ("suite", "groups", "seeds", "timeout")}
        tables = {name: code for name, code in pairs if isinstance(code, dict)}
        return {"version": 1, "algo": settings["learners"], **keys, **tables}

    @property
    def code(self) -> dict[str, Any]:
        """What identifies the users' functions and partners, as they were."""
        learners, settings = {}, self.manifest["settings"]
        if self._is_first_benchmark:
            for name, code in zip(settings["learners"], settings["code"], strict=True):
                if isinstance(code, str):
                    learners[name] = Facts(code, {}, False, False)._asdict()
        return dict(self.manifest.get("code", {"learners": learners, "partners": {}}))

    @property
    def _is_first_benchmark(self) -> bool:
        """In format 1, a benchmark's settings were not a config."""
        return (self.manifest["kind"], self.manifest["format_version"]) == ("benchmark", 1)

    @cached_property
    def experiment(self) -> Experiment:
        """The plan. Reading it loads nobody's code."""
        try:
            experiment = Experiment(self.manifest["kind"], self.config, stored_code=self.code)
        except (BadInput, KeyError, TypeError) as error:
            raise BadInput(f"{self.path / MANIFEST} is damaged: {error}") from error
        if experiment.size != self.manifest["runs"]:
            raise BadInput(f"{self.path / MANIFEST} is damaged: its settings make other runs")
        return experiment

    def runs(self) -> Iterator[tuple[Run, Result]]:
        """The finished runs, in order, each with its place in the plan."""
        specs = self.experiment.specs()
        if not self._has_grown_since:
            for run in self.database.runs():
                yield next(spec for spec in specs if spec.number == run.number), run
            return
        now = {spec.identity: run for spec, run in RunFolder(self.database.path.parent).runs()}
        for spec in specs:
            if spec.identity in now:
                yield spec, now[spec.identity]._replace(number=spec.number)

    def run(self, number: int) -> Result:
        """One run."""
        if not self._has_grown_since:
            return self.database.run(number)
        for _, run in self.runs():
            if run.number == number:
                return run
        raise BadInput(f"{self.path} had no finished run number {number}")

    @property
    def finished_runs(self) -> int:
        """How many runs of the plan are stored."""
        return (
            sum(1 for _ in self.runs()) if self._has_grown_since else len(self.database.numbers())
        )

    @property
    def _has_grown_since(self) -> bool:
        """Whether the runs have other numbers than in our plan, as old results may find."""
        return bool(self.database.stamp() != self.manifest.get("stamp", 0))

    def config_text(self) -> str:
        """The contents of `config.toml`."""
        return _CONFIG_HEADER.format(self.manifest["kind"]) + tomli_w.dumps(self.config)

    def note(self, **changes: Any) -> None:
        """Change the manifest."""
        self.manifest |= changes
        write_manifest(self.path, self.manifest)

    def replan(
        self,
        plan: dict[str, Any],
        numbers: list[int],
        records: dict[int, dict[str, Any]],
        dropped: list[int],
    ) -> None:
        """Change the plan and the runs' numbers; the rest is as in `Database.renumber`.

        These lie in two files. So the manifest first holds both plans, and the archive's stamp says
        which is in force: a crash at any point leaves the folder whole.
        """
        plan = plan | {"stamp": self.database.stamp() + 1}
        write_manifest(self.path, self.manifest | {"finished": False, "coming": plan})
        for pattern in _DERIVED:
            for file in self.path.glob(pattern):
                file.unlink()
        self.database.renumber(numbers, records, dropped, plan["stamp"])
        self.note(**plan)


def write_manifest(path: Path, manifest: dict[str, Any]) -> None:
    """Write `run.json`."""
    with replacing(path / MANIFEST) as file:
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
