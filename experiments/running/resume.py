"""Getting a folder for a plan: a new one, one to resume, or one that grows into it."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gathershare.envs.core.errors import BadInput
from gathershare.experiments.kinds import kind_named
from gathershare.experiments.messages import say
from gathershare.experiments.plan import Plan, Run, changed_variant
from gathershare.experiments.running.local_cores import Executor
from gathershare.experiments.running.same_learner import conflict, require_same_learners
from gathershare.experiments.storing import files, locks, run_folder
from gathershare.experiments.storing.database import FILE, MANIFEST, Database
from gathershare.experiments.storing.run_folder import RunFolder

TRACEBACK = "traceback.txt"
_MAY_PRECEDE_A_MANIFEST = locks.LOCK, MANIFEST + files.DRAFT, TRACEBACK, "lost+found"


def stored_plan(out: Any) -> Plan | None:
    """The plan in the folder that `--out` names, if there is one that can be read."""
    with suppress(BadInput):
        return RunFolder(Path(out).expanduser()).plan if out else None
    return None


def keep_traceback(path: Path, text: str) -> None:
    """Add a failure's traceback to the folder."""
    _require_ours(path)
    with (path / TRACEBACK).open("a", encoding="utf-8", errors="replace") as file:
        file.write(f"{text.rstrip()}\n\n")


@contextmanager
def resume(path: Path, plan: Plan, executor: Executor) -> Iterator[RunFolder]:
    """The folder, locked, and holding this plan with every good result that was there.

    A folder that needs nothing is left exactly as it is.
    """
    _require_ours(path)
    with locks.adding_runs(path):
        if _is_new(path):
            run_folder.start(path, plan)
        else:
            _update(RunFolder(path), plan, executor)
        folder = RunFolder(path)
        if not folder.manifest["finished"]:
            with files.replacing(path / "config.toml") as file:
                file.write(folder.config_text)
        yield folder


def _require_ours(path: Path) -> None:
    if path.exists() and not (path / MANIFEST).exists():
        if not path.is_dir():
            raise BadInput(f"{path} is a file; choose another --out")
        if not all(entry.name.startswith(_MAY_PRECEDE_A_MANIFEST) for entry in path.iterdir()):
            raise BadInput(f"{path} is not empty and is not a run folder; choose another --out")
    path.mkdir(parents=True, exist_ok=True)


def _is_new(path: Path) -> bool:
    """Whether it has no manifest, or was interrupted before its database was made."""
    if not (path / MANIFEST).exists():
        return True
    is_finished = run_folder.read_manifest(path)["finished"]
    database = Database(path)
    database.file.undo_interrupted_change()
    return database.is_empty and not is_finished


def _update(folder: RunFolder, plan: Plan, executor: Executor) -> None:
    """Store the plan in a folder. Its outputs stay until new ones replace them."""
    old = folder.plan
    places = _places(folder, plan)
    require_same_learners(folder, plan, places, executor)
    kept, failures = _results_to_keep(folder, places)
    is_renumbered = any(place.number != number for number, place in places.items())
    report_keys = kind_named(plan.kind).report_keys
    is_reported_alike = all(old.config.get(key) == plan.config.get(key) for key in report_keys)
    is_complete = folder.manifest["finished"] and not failures and plan.size == old.size
    needs_skipped_runs = len(kept) < plan.size and not plan.stops_early
    if is_complete and is_reported_alike and not is_renumbered and not needs_skipped_runs:
        return

    if failures:
        say(f"The runs that failed ({failures:,}) get another try.")
    if is_renumbered:
        say("The folder's runs are numbered as in a fresh one, so some numbers change.")
    if left_out := folder.database.numbers() - places.keys():
        _set_aside(folder, len(left_out))
    with locks.writing_outputs(folder.path):
        folder.store_plan(plan, kept)


def _places(folder: RunFolder, plan: Plan) -> dict[int, Run]:
    """By the numbers of the folder's runs, the same runs in the new plan.

    The plan must have every run of the experiment that last finished there or, if none has
    finished, every run that has a result.
    """
    old = folder.plan
    if old.kind != plan.kind:
        raise conflict(folder, f"a {old.kind}, not a {plan.kind}")
    runs = folder.runs_by_identity(plan)
    finished = folder.finished_plan()
    needed = finished.runs() if finished else map(old.run, folder.database.numbers())
    if any(run.identity not in runs for run in needed):
        before = finished or old
        if variant := changed_variant(before.tasks, plan.tasks):
            raise conflict(folder, f"the variant {variant} has changed since it was run there")
        differences = ", ".join(_differences(before.config, plan.config)) or "a default setting"
        hint = ", or to add to it, name all that it has as well"
        raise conflict(folder, f"it differs in {differences}", hint)
    return {run.number: runs[run.identity] for run in old.runs() if run.identity in runs}


def _differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """The keys in which two configs differ. Those under `set` are named one by one."""
    old, new = ({**config, **config.get("set", {})} for config in (old, new))
    keys = [key for key in new | old if key not in ("title", "set")]
    return [key for key in keys if old.get(key) != new.get(key)]


def _results_to_keep(folder: RunFolder, places: Mapping[int, Run]) -> tuple[dict[int, int], int]:
    """Their new numbers, by their old ones, and how many runs failed.

    No skipped run is kept. It is skipped again if it is still needless.
    """
    numbers = {}
    failures = 0
    for run, result in folder.results():
        if run.number not in places:
            continue
        if result.record["failure"]:
            failures += 1
        elif not result.record.get("skipped"):
            numbers[run.number] = places[run.number].number
    return numbers, failures


def _set_aside(folder: RunFolder, runs: int) -> None:
    """Keep a copy of a folder whose growth is given up, so that no finished run is lost."""
    copy = folder.path / f"unfinished-{folder.database.revision()}"
    copy.mkdir(exist_ok=True)
    for name in (FILE, MANIFEST, "config.toml"):
        with suppress(FileNotFoundError):
            shutil.copy(folder.path / name, copy)
    say(f"This command leaves out {runs:,} finished runs. They are kept in the run folder {copy}.")
