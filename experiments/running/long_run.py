"""What `train` and `benchmark` share: do the runs that a folder lacks, and keep each at once."""

import argparse
import shlex
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

from rich import progress

from gathershare.experiments.planning.experiment import count
from gathershare.experiments.reporting import terminal
from gathershare.experiments.running.local_cores import LocalCores
from gathershare.experiments.running.ray_cluster import RayCluster
from gathershare.experiments.running.worker import Job
from gathershare.experiments.storing.run_folder import RunFolder, library_versions

Executor = LocalCores | RayCluster
T = TypeVar("T")


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Where the work is done and kept."""
    parser.add_argument("--out", help="the run folder; an unfinished one is carried on")
    parser.add_argument("--workers", help="the cores to use (default: all)")
    parser.add_argument("--ray", metavar="ADDRESS", help="run on this Ray cluster instead")


def executor(workers: Any, address: str | None, sources: Sequence[Path] = ()) -> Executor:
    """Local cores, or a cluster that has answered."""
    workers = None if workers is None else count("workers", workers, 4096)
    return LocalCores(workers) if address is None else RayCluster(address, workers, sources)


def complete(
    folder: RunFolder,
    cores: Executor,
    missing_jobs: Callable[[set[int]], Iterable[Job]],
    write_files: Callable[[RunFolder], T],
) -> T | None:
    """Do the jobs for the runs that are not in the folder, then write its files.

    Returns what `write_files` does, or `None` for a finished folder, which is left as it is.
    """
    say, total = terminal.console(stderr=True), folder.manifest["runs"]
    if folder.manifest["finished"] and (folder.path / "results.csv").exists():
        say.print(f"{folder.path} is finished already; nothing was changed.")
        return None
    try:
        done = folder.archive.numbers()
        if done:
            say.print(f"Carrying on: {len(done):,} of {total:,} runs are finished.")
        if library_versions() not in folder.manifest["versions"]:
            say.print("Library versions have changed, so new runs may differ from an unbroken run.")
            folder.note(versions=[*folder.manifest["versions"], library_versions()])
        columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn()
        with (
            progress.Progress("Runs", *columns, progress.TimeRemainingColumn(), console=say) as bar,
            closing(cores.run(missing_jobs(done))) as finished,
        ):
            task = bar.add_task("", total=total, completed=len(done))
            for runs in finished:
                folder.archive.add(runs)
                bar.advance(task, len(runs))
        written = write_files(folder)
        folder.note(finished=True)
    except (KeyboardInterrupt, OSError) as error:
        out = shlex.quote(str(folder.path))
        error.add_note(f"(Finished runs are kept: the same command with --out {out} carries on.)")
        raise
    return written
