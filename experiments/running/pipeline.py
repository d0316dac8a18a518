"""The one way that a run goes: plan, run, judge, store, report."""

import os
import shlex
from collections.abc import Mapping
from contextlib import closing
from typing import Any

from rich import progress

from gathershare.envs.core import checks
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.planning import config_file, parsing
from gathershare.experiments.planning.experiment import Experiment
from gathershare.experiments.planning.user_code import BrokenImport
from gathershare.experiments.planning.user_functions import Given
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.results import Results
from gathershare.experiments.running import resume
from gathershare.experiments.running.jobs import jobs
from gathershare.experiments.running.local_cores import LocalCores, ThisProcess
from gathershare.experiments.running.ray_cluster import RayCluster
from gathershare.experiments.storing import run_folder
from gathershare.experiments.storing.run_folder import RunFolder, library_versions

Executor = ThisProcess | LocalCores | RayCluster


def run_experiment(kind: str, config: Any, flags: Mapping[str, Any], ray: str | None) -> Results:
    """Do the runs of an experiment that its folder lacks, and write the folder's files."""
    keys, name = config_file.keys_of(config, default_name="run" if kind == "train" else kind)
    flags = {key: value for key, value in flags.items() if value is not None}
    given = keys | flags
    out = given.get("out")
    if not isinstance(out, str | os.PathLike | None):
        raise BadInput(f"out must be text, not {checks.shown(out)}")
    # An old folder goes on with the defaults that it was started with.
    flags |= resume.version_kept_in(out)
    try:
        with parsing.hinting_at_decimal_commas(given | _as_dict(given.get("set"))):
            experiment = Experiment(kind, keys, flags)
    except BrokenImport as error:
        resume.keep_traceback(run_folder.place(out, name), error.traceback)
        raise
    experiment.require_runnable()
    cores = _executor(experiment, given.get("workers"), ray)

    path = run_folder.place(out, name)
    with resume.claim(path, experiment, _say, isinstance(cores, ThisProcess)) as folder:
        if folder.manifest["finished"] and (folder.path / "results.csv").exists():
            _say(f"{folder.path} is finished already; nothing was changed.")
            return Results([folder])
        try:
            _complete(folder, experiment, cores)
            results = Results([folder])
            results.write_files(folder.path, isinstance(cores, LocalCores) and cores.workers > 1)
            folder.note(finished=True)
        except (KeyboardInterrupt, OSError) as error:
            out = shlex.quote(str(folder.path))
            error.add_note(
                f"(Finished runs are kept: the same command with --out {out} carries on.)"
            )
            raise
    return results


def _as_dict(value: Any) -> dict[str, Any]:
    return dict(value) if isinstance(value, Mapping) else {}


def _say(text: str) -> None:
    terminal.console(stderr=True).print(text)


def _executor(experiment: Experiment, workers: Any, address: str | None) -> Executor:
    """This process, local cores, or a cluster that has answered."""
    workers = None if workers is None else parsing.count("workers", workers, 4096, low=0)
    openers = [family.opener for family in experiment.families if family.opener]
    objects = [opener for opener in openers if isinstance(opener, Given)]
    if workers == 0:
        if address is not None:
            raise BadInput("workers 0 runs in this process, so it cannot go with a Ray cluster")
        if objects:
            _say("With workers=0 your function is not copied: what it keeps outlives each run.")
        return ThisProcess()
    for opener in objects:
        opener.pickled()
    if address is None:
        return LocalCores(workers)
    sources = {folder for opener in openers for folder in opener.folders}
    return RayCluster(address, workers, sorted(sources))


def _complete(folder: RunFolder, experiment: Experiment, cores: Executor) -> None:
    done = folder.database.numbers()
    has_failed = False
    if done:
        _say(f"Carrying on: {len(done):,} of {experiment.size:,} runs are finished.")
    if library_versions() not in folder.manifest["versions"]:
        before = folder.manifest["versions"][-1]
        if any(
            library_versions().get(name) != before[name] for name in before.keys() - {"gathershare"}
        ):
            _say("Library versions have changed, so new runs may differ from an unbroken run.")
        folder.note(versions=[*folder.manifest["versions"], library_versions()])
    missing = jobs((s for s in experiment.specs() if s.number not in done), experiment.timeout)
    columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn()
    bar = progress.Progress(
        "Runs",
        *columns,
        progress.TimeRemainingColumn(),
        console=terminal.console(stderr=True),
        disable=isinstance(cores, ThisProcess),  # A live display would get in a debugger's way.
    )
    with cores, bar, closing(cores.run(missing)) as finished:
        line = bar.add_task("", total=experiment.size, completed=len(done))
        for runs in finished:
            folder.database.add(runs)
            bar.advance(line, len(runs))
            first = runs[0].record
            if first["failure"] and not has_failed:
                has_failed = True
                story = first.get("traceback", first["failure"])
                story = (
                    f"Run {runs[0].number} ({first['algo']}, seed {first['seed']}) failed:\n{story}"
                )
                resume.keep_traceback(folder.path, story)
                _say(story)
