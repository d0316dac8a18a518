"""The one way that an experiment goes: plan, run, judge, store, report."""

import os
import shlex
from collections.abc import Mapping
from contextlib import chdir, closing
from pathlib import Path
from typing import Any

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.preferences import PREFERENCES
from gathershare.experiments.kinds import CONFIG_VERSION, kind_named, make_plan
from gathershare.experiments.messages import say
from gathershare.experiments.plan import FELT, Plan, Result
from gathershare.experiments.planning import config_file, parsing
from gathershare.experiments.planning.steps import require_runnable
from gathershare.experiments.reporting import saving, terminal
from gathershare.experiments.reporting.results import Results
from gathershare.experiments.running import progress, resume
from gathershare.experiments.running.local_cores import Executor, LocalCores, ThisProcess
from gathershare.experiments.running.ray_cluster import RayCluster
from gathershare.experiments.running.schedule import Schedule
from gathershare.experiments.storing import files, locks
from gathershare.experiments.storing.run_folder import RunFolder
from gathershare.experiments.user_code.imports import BrokenImport
from gathershare.experiments.user_code.loaders import Given

_QUICK_ROUNDS_A_SECOND = 1e7


def run_experiment(kind: str, config: Any, flags: Mapping[str, Any], ray: str | None) -> Results:
    """Do the runs of an experiment that its folder lacks, and write the folder's files."""
    keys, name = config_file.keys_of(config, kind_named(kind).folder_name or kind)
    flags = {key: value for key, value in flags.items() if value is not None}
    given = keys | flags
    # The first release let a file leave its version out, and that file must repeat its numbers.
    lacks_version = isinstance(config, str | os.PathLike) and "version" not in given
    try:
        with chdir(Path.cwd()):  # Planning runs users' code, which may change the directory.
            plan = plan_for(kind, {"version": 1} | keys if lacks_version else keys, flags)
    except BrokenImport as error:
        resume.keep_traceback(files.folder_for(given.get("out"), name), error.traceback)
        raise
    require_runnable(plan)
    executor = _executor(plan, given.get("workers"), ray)
    if lacks_version:
        say(
            f"{config} has no version line, so it gets the defaults of version 1, in which q "
            "explores less well. For today's defaults, add this line at its top: "
            f"version = {CONFIG_VERSION}"
        )
    _say_whose_keywords(plan)

    path = files.folder_for(given.get("out"), name)
    with executor, resume.resume(path, plan, executor) as folder:
        if folder.manifest["finished"] and (path / "results.csv").exists():
            say(f"{path} is finished already; nothing was changed.")
            return _results_in(folder)
        try:
            _complete(folder, plan, executor)
            results = _results_in(folder)
            with locks.writing_outputs(path):
                with files.replacing_all(path, path / "figures", but="config.toml"):
                    results.write_files(path, executor.helper())
                folder.update_manifest(finished=True)
        except (KeyboardInterrupt, OSError) as error:
            if isinstance(error, KeyboardInterrupt) and kind_named(kind).skips_most:
                say(str(_results_in(folder)))  # Such a kind can tell much from its first runs.
            out = shlex.quote(str(path))
            error.add_note(
                f"(Finished runs are kept: the same command with --out {out} carries on.)"
            )
            if folder.note_on_old_outputs:
                error.add_note(folder.note_on_old_outputs)
            raise
    return results


def _results_in(folder: RunFolder) -> Results:
    results: Results = kind_named(folder.plan.kind).results([folder.with_new_results()])
    return results


def plan_for(kind: str, config: Mapping[str, Any], flags: Mapping[str, Any]) -> Plan:
    """The plan of a command. An old folder goes on with the defaults that it was started with."""
    given = {**config, **flags}
    out = given.get("out")
    if not isinstance(out, str | os.PathLike | None):
        raise BadInput(f"out must be text, not {validation.shown(out)}")
    settings = given["set"] if isinstance(given.get("set"), Mapping) else {}
    with parsing.hinting_at_decimal_commas({**given, **settings}):
        return make_plan(kind, config, flags, resume.stored_plan(out))


def _say_whose_keywords(plan: Plan) -> None:
    """A function that takes any keyword would silently swallow a social preference."""
    for name, key in {
        (learner.name, key): None
        for learner in plan.everybody
        for key in PREFERENCES
        if key in learner.settings and key not in learner.defaults
    }:
        say(
            f"{key} is passed to {name} as a keyword of its own. "
            f"The social preference is set as {FELT}{key}."
        )


def _executor(plan: Plan, workers: Any, address: str | None) -> Executor:
    """This process, local cores, or a cluster that has answered."""
    workers = None if workers is None else parsing.count("workers", workers, 4096, low=0)
    users = [learner.runnable for learner in plan.everybody if not learner.is_built_in]
    openers = [vars(algorithm)["opened"] for algorithm in users]
    if address is not None:
        if workers == 0:
            raise BadInput("workers 0 runs in this process, so it cannot go with a Ray cluster")
        sources = {folder for opener in openers for folder in opener.folders_to_send()}
        return RayCluster(address, workers, sorted(sources))
    given = [opener for opener in openers if isinstance(opener, Given)]
    if workers == 0:
        if given:
            say("With workers=0 your function is not copied: what it keeps outlives each run.")
        return ThisProcess()
    for opener in given:
        opener.require_sendable()
    return LocalCores(workers)


def _complete(folder: RunFolder, plan: Plan, executor: Executor) -> None:
    """Store the result of every run that has none."""
    total = None if plan.stops_early and kind_named(plan.kind).skips_most else plan.size
    if folder.finished_runs:
        out_of = f" of {total:,}" if total else ""
        say(f"Carrying on: {folder.finished_runs:,}{out_of} runs are finished.")
    have_failed = set()
    libraries = saving.loading_libraries() if _has_quick_runs(plan, executor) else iter(())
    with (
        _progress(folder.finished_runs, total, executor) as bar,
        closing(Schedule(folder, plan, executor).results()) as finished,
    ):
        for results in finished:
            folder.database.add(results)
            record = results[0].record
            if total or not record.get("skipped"):
                bar.advance(len(results))
            if record["failure"] and record["algo"] not in have_failed:
                have_failed.add(record["algo"])
                _show_failure(folder.path, results[0])
            next(libraries, None)


def _has_quick_runs(plan: Plan, executor: Executor) -> bool:
    """Whether the report is so much of the wait that it should get ready while the runs go on.

    Slower learners would gain little by that, and their workers need the memory.
    """
    speed = min(learner.runnable.rounds_a_second for learner in plan.everybody)
    return isinstance(executor, LocalCores) and speed > _QUICK_ROUNDS_A_SECOND


def _progress(done: int, total: int | None, executor: Executor) -> progress.Bar | progress.Lines:
    console = terminal.console(stderr=True)
    has_workers = not isinstance(executor, ThisProcess)
    if console.is_interactive:
        return progress.Bar(done, total, console, hidden=not has_workers)  # A debugger needs none.
    return progress.Lines(done, total, timer=has_workers)


def _show_failure(path: Path, result: Result) -> None:
    """Print the first failure of a learner, and keep it in the folder."""
    record = result.record
    heading = f"Run {result.number} ({record['algo']}, seed {record['seed']}) failed:"
    text = f"{heading}\n{record.get('traceback', record['failure'])}"
    resume.keep_traceback(path, text)
    say(text)
