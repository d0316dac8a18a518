"""Getting a folder for a plan: a new one, one to resume, or one that grows into it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from gathershare.envs.core.errors import BadInput
from gathershare.experiments.messages import say
from gathershare.experiments.plan import Plan, Run
from gathershare.experiments.running.local_cores import Executor
from gathershare.experiments.running.same_learner import conflict, require_same_learners
from gathershare.experiments.storing import files, run_folder, upgrade
from gathershare.experiments.storing.database import FILE, Database
from gathershare.experiments.storing.run_folder import MANIFEST, RunFolder, library_versions

TRACEBACK = "traceback.txt"
_MAY_PRECEDE_A_MANIFEST = {run_folder.LOCK, MANIFEST + files.DRAFT, TRACEBACK, "lost+found"}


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
    with run_folder.locked(path):
        if _is_new(path):
            _start(path, plan)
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
        if {entry.name for entry in path.iterdir()} - _MAY_PRECEDE_A_MANIFEST:
            raise BadInput(f"{path} is not empty and is not a run folder; choose another --out")
    path.mkdir(parents=True, exist_ok=True)


def _is_new(path: Path) -> bool:
    """Whether it has no manifest, or was interrupted before its database was made."""
    if not (path / MANIFEST).exists():
        return True
    is_finished = run_folder.read_manifest(path)["finished"]
    if (path / FILE).exists():
        Database(path).revision()  # Opening it undoes a first transaction that was cut short.
    return not is_finished and (not (path / FILE).exists() or not (path / FILE).stat().st_size)


def _manifest(plan: Plan, versions: list[dict[str, str]]) -> dict[str, Any]:
    return {
        "format_version": run_folder.FORMAT_VERSION,
        "kind": plan.kind,
        "runs": plan.size,
        "versions": versions,
        "finished": False,
    }


def _start(path: Path, plan: Plan) -> None:
    run_folder.write_manifest(path, _manifest(plan, [library_versions()]))
    Database(path).set_plan(plan, {}, {})


def _update(folder: RunFolder, plan: Plan, executor: Executor) -> None:
    """Store the plan in a folder whose own plan it must include."""
    old = folder.plan
    places = _places(folder, plan)
    require_same_learners(folder, plan, places, executor)
    kept, records, failures = _results_to_keep(folder, plan, places)
    is_renumbered = any(place.number != number for number, place in enumerate(places))
    grows = is_renumbered or plan.size > old.size
    is_reported_alike = old.config.get("allow") == plan.config.get("allow")
    is_complete = folder.manifest["finished"] and len(kept) == old.size
    if is_complete and is_reported_alike and not grows:
        return

    if failures:
        say(f"The runs that failed ({failures:,}) get another try.")
    if is_renumbered:
        say("The folder grows. Its runs are numbered as in a fresh one, so some numbers change.")
    folder.update_manifest(finished=False)
    _remove_outputs(folder)
    plan = replace(
        plan,
        released_defaults=old.released_defaults,
        omitted_columns=() if grows else old.omitted_columns,
    )
    folder.database.set_plan(plan, kept, records)
    run_folder.write_manifest(folder.path, _manifest(plan, _versions(folder)))


def _places(folder: RunFolder, plan: Plan) -> list[Run]:
    """For each run of the folder's plan, the same run in the new plan, or else an error."""
    old = folder.plan
    if old.kind != plan.kind:
        raise conflict(folder, f"a {old.kind}, not a {plan.kind}")
    runs = {run.identity: run for run in plan.runs()}
    if not folder.is_current_format:
        runs = {upgrade.as_stored(run).identity: run for run in plan.runs()} | runs
    try:
        return [runs[run.identity] for run in old.runs()]
    except KeyError:
        keys = [k for k in plan.config | old.config if plan.config.get(k) != old.config.get(k)]
        differences = ", ".join(key for key in keys if key != "title") or "a default setting"
        hint = ", or to add to it, name all that it has as well"
        raise conflict(folder, f"it differs in {differences}", hint) from None


def _results_to_keep(
    folder: RunFolder, plan: Plan, places: list[Run]
) -> tuple[dict[int, int], dict[int, dict[str, Any]], int]:
    """Their new numbers, their records where those are of an old format, and how many failed."""
    numbers = {}
    skipped = {}
    records = {}
    failures = 0
    for run, result in folder.results():
        if result.record["failure"]:
            failures += 1
        elif result.record.get("skipped"):
            skipped[run.number] = places[run.number].number
        else:
            numbers[run.number] = places[run.number].number
            if not folder.is_current_format:
                records[run.number] = result.record
    if plan.stops_early and not failures:  # Else a climb may get further this time.
        numbers |= skipped
    return numbers, records, failures


def _remove_outputs(folder: RunFolder) -> None:
    """Tables and figures of the old plan would pass for those of the new one."""
    files.remove_ours(folder.path)
    files.remove_ours(folder.path / "figures")
    if folder.is_current_format:
        return
    config = folder.path / "config.toml"
    if config.is_file() and config.read_bytes() == folder.config_text.encode():
        config.unlink()
    for name in upgrade.OUTPUTS:
        if (folder.path / name).exists():
            files.keep(folder.path / name)


def _versions(folder: RunFolder) -> list[dict[str, str]]:
    """Every set of library versions that has written to the folder, with ours."""
    used: list[dict[str, str]] = folder.manifest["versions"]
    now = library_versions()
    if now in used:
        return used
    if any(now.get(name) != before for name, before in used[-1].items() if name != "gathershare"):
        say("Library versions have changed, so new runs may differ from an unbroken run.")
    return [*used, now]
