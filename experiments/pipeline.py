"""The one way that an experiment goes: plan, run, judge, store, report."""

import os
import shlex
from collections.abc import Generator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from rich import progress

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.preferences import PREFERENCES
from gathershare.experiments.judging import verdicts
from gathershare.experiments.kinds import kind_named, make_plan
from gathershare.experiments.messages import say
from gathershare.experiments.plan import FELT, Plan, Result
from gathershare.experiments.planning import config_file, parsing
from gathershare.experiments.planning.planner import CONFIG_VERSION, require_runnable
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.results import Results
from gathershare.experiments.running import resume
from gathershare.experiments.running.jobs import jobs
from gathershare.experiments.running.local_cores import Executor, LocalCores, ThisProcess
from gathershare.experiments.running.ray_cluster import RayCluster
from gathershare.experiments.storing import files
from gathershare.experiments.storing.run_folder import RunFolder
from gathershare.experiments.user_code.functions import Given
from gathershare.experiments.user_code.imports import BrokenImport


def run_experiment(kind: str, config: Any, flags: Mapping[str, Any], ray: str | None) -> Results:
    """Do the runs of an experiment that its folder lacks, and write the folder's files."""
    keys, name = config_file.keys_of(config, kind_named(kind).folder_name or kind)
    flags = {key: value for key, value in flags.items() if value is not None}
    given = keys | flags
    # The first release let a file leave its version out, and that file must repeat its numbers.
    lacks_version = isinstance(config, str | os.PathLike) and "version" not in given
    try:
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
        results: Results = kind_named(kind).results([folder])
        if folder.manifest["finished"] and (path / "results.csv").exists():
            say(f"{path} is finished already; nothing was changed.")
            return results
        try:
            _complete(folder, plan, executor)
            results.write_files(path, executor.helper())
            folder.update_manifest(finished=True)
        except (KeyboardInterrupt, OSError) as error:
            out = shlex.quote(str(path))
            error.add_note(
                f"(Finished runs are kept: the same command with --out {out} carries on.)"
            )
            raise
    return results


def plan_for(kind: str, config: Mapping[str, Any], flags: Mapping[str, Any]) -> Plan:
    """The plan of a command. An old folder goes on with the defaults that it was started with."""
    given = {**config, **flags}
    out = given.get("out")
    if not isinstance(out, str | os.PathLike | None):
        raise BadInput(f"out must be text, not {validation.shown(out)}")
    if (stored := resume.stored_plan(out)) and stored.kind == kind:
        config = {**stored.released_defaults, **config}
        if stored.config["version"] == 1:
            flags = {**flags, "version": 1}
    settings = given["set"] if isinstance(given.get("set"), Mapping) else {}
    with parsing.hinting_at_decimal_commas({**given, **settings}):
        return make_plan(kind, config, flags)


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
    objects = [opener for opener in openers if isinstance(opener, Given)]
    if workers == 0:
        if address is not None:
            raise BadInput("workers 0 runs in this process, so it cannot go with a Ray cluster")
        if objects:
            say("With workers=0 your function is not copied: what it keeps outlives each run.")
        return ThisProcess()
    for opener in objects:
        opener.freeze()
    if address is None:
        return LocalCores(workers)
    sources = {folder for opener in openers for folder in opener.folders}
    return RayCluster(address, workers, sorted(sources))


def _complete(folder: RunFolder, plan: Plan, executor: Executor) -> None:
    """Store the result of every run that has none."""
    done = folder.database.numbers()
    if done:
        say(f"Carrying on: {len(done):,} of {plan.size:,} runs are finished.")
    bar = progress.Progress(
        "Runs",
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=terminal.console(stderr=True),
        disable=isinstance(executor, ThisProcess),  # A live display would be in a debugger's way.
    )
    has_failed = False
    with bar:
        line = bar.add_task("", total=plan.size, completed=len(done))
        if plan.stops_early:
            finished = _in_stages(folder, plan, executor)
        else:
            missing = (run for run in plan.runs() if run.number not in done)
            finished = executor.run(jobs(missing, plan.timeout))
        with closing(finished):
            for results in finished:
                folder.database.add(results)
                bar.advance(line, len(results))
                if results[0].record["failure"] and not has_failed:
                    has_failed = True
                    _show_failure(folder.path, results[0])


def _in_stages(
    folder: RunFolder, plan: Plan, executor: Executor
) -> Generator[list[Result], None, None]:
    """Do the runs that the plan's kind asks for, as it sees the results of the earlier ones."""
    records = {run.number: result.record for run, result in folder.results()}
    stages = kind_named(plan.kind).stages
    assert stages is not None
    for stage in stages(plan, records):
        if skipped := [verdicts.skipped(run) for run in stage.skipped if run.number not in records]:
            records |= {result.number: result.record for result in skipped}
            yield skipped
        missing = [run for run in stage.runs if run.number not in records]
        for results in executor.run(jobs(missing, plan.timeout)):
            records |= {result.number: result.record for result in results}
            yield results


def _show_failure(path: Path, result: Result) -> None:
    record = result.record
    heading = f"Run {result.number} ({record['algo']}, seed {record['seed']}) failed:"
    text = f"{heading}\n{record.get('traceback', record['failure'])}"
    resume.keep_traceback(path, text)
    say(text)
