"""Getting a folder for an experiment: a new one, one to carry on, or one that grows into it."""

import hashlib
import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.verdict import judge
from gathershare.experiments.judging.verdicts import outcome
from gathershare.experiments.planning.checksums import without_data
from gathershare.experiments.planning.experiment import Experiment, Run
from gathershare.experiments.storing import run_folder
from gathershare.experiments.storing.database import Result, unpack
from gathershare.experiments.storing.files import DRAFT, replacing
from gathershare.experiments.storing.run_folder import MANIFEST, RunFolder

TRACEBACK = "traceback.txt"
_MAY_PRECEDE_A_MANIFEST = {run_folder.LOCK, MANIFEST + DRAFT, TRACEBACK, "lost+found"}


def version_kept_in(out: Any) -> dict[str, int]:
    """`version = 1`, if the folder holds an experiment of that version."""
    with suppress(BadInput):
        if out and RunFolder(Path(out).expanduser()).config.get("version") == 1:
            return {"version": 1}
    return {}


def _require_ours(path: Path) -> None:
    if path.exists() and not (path / MANIFEST).exists():
        if not path.is_dir():
            raise BadInput(f"{path} is a file; choose another --out")
        if {entry.name for entry in path.iterdir()} - _MAY_PRECEDE_A_MANIFEST:
            raise BadInput(f"{path} is not empty and is not a run folder; choose another --out")
    path.mkdir(parents=True, exist_ok=True)


def keep_traceback(path: Path, text: str) -> None:
    """Add a failure's story to the folder."""
    _require_ours(path)
    with (path / TRACEBACK).open("a", encoding="utf-8", errors="replace") as file:
        file.write(f"{text.rstrip()}\n\n")


@contextmanager
def claim(
    path: Path, experiment: Experiment, say: Callable[[str], None], runs_here: bool
) -> Iterator[RunFolder]:
    """The folder, locked, and holding this experiment with every run of it that was there.

    A function that `runs_here`, in this process, may have written to its own lists and arrays.
    """
    _require_ours(path)
    plan = _plan(experiment)
    with run_folder.locked(path):
        if not (path / MANIFEST).exists():
            run_folder.write_manifest(path, plan | {"versions": [run_folder.library_versions()]})
        folder = RunFolder(path)
        if not folder.manifest["finished"]:
            folder.database.create()
        if folder.manifest["fingerprint"] != plan["fingerprint"]:
            _require_same_code(folder, plan, say, runs_here)
            _grow(folder, experiment, plan, say)
        if not folder.manifest["finished"]:
            with replacing(path / "config.toml") as file:
                file.write(folder.config_text())
        folder.experiment = experiment
        yield folder


def _plan(experiment: Experiment) -> dict[str, Any]:
    """The part of a manifest that says what is to be run."""
    settings = experiment.resolved()
    code = experiment.code()
    essence = json.dumps([experiment.kind, settings | {"title": ""}, code])
    return {
        "format_version": run_folder.FORMAT_VERSION,
        "kind": experiment.kind,
        "fingerprint": hashlib.sha256(essence.encode()).hexdigest(),
        "runs": experiment.size,
        "settings": settings,
        "code": code,
        "finished": False,
    }


def _grow(
    folder: RunFolder, experiment: Experiment, plan: dict[str, Any], say: Callable[[str], None]
) -> None:
    """Give the stored runs the numbers that they have in an experiment which includes them all."""
    places = _places(folder, experiment)
    again = [run.number for run in folder.database.runs() if _deserves_more_time(run, experiment)]
    is_renumbered = any(spec.number != old for old, spec in enumerate(places))
    if len(places) == experiment.size and not is_renumbered and not again:
        return
    if again:
        say(f"{len(again):,} runs that timed out get another try.")
    if is_renumbered:
        say("The folder grows. Its runs are numbered as in a fresh one, so some numbers change.")
    upgraded = {
        run.number: _upgraded(run, places[run.number])
        for run in folder.database.runs()
        if run.policy and "undecided" not in run.record
    }
    folder.replan(plan, [spec.number for spec in places], upgraded, again)


def _places(folder: RunFolder, experiment: Experiment) -> list[Run]:
    """For each run of the folder's plan, the same run in the experiment, or else an error."""
    if folder.manifest["kind"] != experiment.kind:
        raise _conflict(folder, folder.manifest["kind"])
    specs = {spec.identity: spec for spec in experiment.specs()}
    places = [specs.get(spec.identity) for spec in folder.experiment.specs()]
    if all(places):
        return [place for place in places if place]
    theirs, ours = folder.experiment.resolved(), experiment.resolved()
    keys = [k for k in ours | theirs if ours.get(k) != theirs.get(k) and k != "title"]
    hint = ", or to add to it, name all that it has as well"
    raise _conflict(folder, f"it differs in {', '.join(keys)}", hint)


def _require_same_code(
    folder: RunFolder, plan: dict[str, Any], say: Callable[[str], None], runs_here: bool
) -> None:
    current = _checksums(plan["code"])
    for name, old in _checksums(folder.code).items():
        new = current.get(name, old)
        of_own_file = new.partition("+")[0]  # A folder of format 1 has that part alone.
        if old in (new, of_own_file):
            continue
        if without_data(old) != without_data(new):
            raise _conflict(folder, f"it differs in code of {name}")
        if not runs_here or name not in folder.code["learners"]:
            raise _conflict(folder, f"it differs in the lists or arrays that {name} uses")
        say(
            f"The lists or arrays that {name} uses have changed. They are taken for a log; if they "
            "are settings, the stored runs are not theirs, so choose another folder."
        )


def _checksums(code: dict[str, Any]) -> dict[str, str]:
    learners = {name: facts["checksum"] for name, facts in code["learners"].items()}
    return {**learners, **code["partners"]}


def _conflict(folder: RunFolder, how: str, hint: str = "") -> BadInput:
    return BadInput(
        f"{folder.path} holds a different experiment ({how}); choose another --out{hint}"
    )


def _deserves_more_time(run: Result, experiment: Experiment) -> bool:
    timed_out = re.fullmatch(r"timed out after (\S+) s", run.record.get("failure") or "")
    limit = experiment.timeout
    return timed_out is not None and (limit is None or float(f"{limit:g}") > float(timed_out[1]))


def _upgraded(run: Result, spec: Run) -> dict[str, Any]:
    """A record of format 1, with the verdicts that it lacks."""
    table = unpack(run.policy)
    found = outcome(spec, table, judge(states_of(spec.task.rules), table), played=1)
    return found | {"failure": None, "rounds_declared": False} | run.record
