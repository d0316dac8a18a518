"""Write a run folder's report and figures again, from the runs that are finished."""

import argparse
from pathlib import Path

from gathershare.experiments.reporting import outputs
from gathershare.experiments.reporting.scorecard import outputs as suite_outputs
from gathershare.experiments.storing.run_folder import RunFolder, locked


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="a run folder of `train` or `benchmark`")


def run(arguments: argparse.Namespace) -> None:
    folder = RunFolder(arguments.folder)
    with locked(folder.path):
        done, total = len(folder.archive.numbers()), folder.manifest["runs"]
        (outputs if folder.manifest["kind"] == "train" else suite_outputs).write_all(folder)
    if done < total:
        print(f"This run is unfinished: {done:,} of {total:,} runs are done.")
    print(f"Report: {folder.path / 'report.html'}")
