"""`train phase_diagram` beside another version's: its time, its memory and the kernel's share.

The two take turns, so that a slow spell hits them alike. Watching the memory costs time, so that is
done in runs of its own. The kernel is timed in a run without workers. Its share is that time,
spread over the cores, as a part of the command's time by the clock.
"""

import argparse
import csv
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from growth import Line, measure, variables_for

from gathershare.experiments.running.local_cores import usable_cores

_COMMAND = ["-m", "gathershare", "train", "phase_diagram"]
_TIME_THE_KERNEL = """
import functools, time
from gathershare.agents.tabular import lanes
from gathershare.experiments.cli import main

seconds = []
compiled = lanes._kernel

@functools.cache
def timed_kernel(*shape):
    play = compiled(*shape)

    def timed(*arguments):
        start = time.thread_time()
        play(*arguments)
        seconds.append(time.thread_time() - start)

    return timed

lanes._kernel = timed_kernel
main(["train", "phase_diagram", "--workers", "0"])
print(sum(seconds))
"""


def _run(python: str, arguments: list[str]) -> tuple[float, str, list[dict[str, str]]]:
    """The seconds that a run takes in an empty folder, what it prints, and its `results.csv`."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        done = subprocess.run(
            [python, *arguments],
            cwd=folder,
            env=variables_for(python),
            capture_output=True,
            text=True,
            check=True,
        )
        seconds = time.perf_counter() - start
        [results] = Path(folder).rglob("results.csv")
        with results.open(newline="", encoding="utf-8") as file:
            return seconds, done.stdout, list(csv.DictReader(file))


def main() -> None:
    """Measure, and print the medians."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("against", metavar="PYTHON", help="a Python that has the other version")
    parser.add_argument("--repeats", type=int, default=5, help="timed runs of each (default 5)")
    flags = parser.parse_args()
    pythons = {"this version": sys.executable, "the other": os.path.abspath(flags.against)}

    # This first run also fills the caches of compiled code.
    ours, theirs = (_run(python, _COMMAND)[2] for python in pythons.values())
    differing = sum(not old.items() <= new.items() for new, old in zip(ours, theirs, strict=True))
    print(f"{differing} of {len(ours):,} rows of results.csv differ in the other's columns")

    turns = [[_run(one, _COMMAND)[0] for one in pythons.values()] for _ in range(flags.repeats)]
    for (name, python), times in zip(pythons.items(), zip(*turns, strict=True), strict=True):
        seconds = statistics.median(times)
        megabytes = measure(python, Line(name, _COMMAND)).megabytes
        kernel = float(_run(python, ["-c", _TIME_THE_KERNEL])[1].split()[-1]) / usable_cores()
        print(
            f"{name}: {seconds:.1f} s ({min(times):.1f} to {max(times):.1f}), {megabytes:.0f} MB; "
            f"the kernel takes {kernel:.1f} s of that, or {kernel / seconds:.0%}"
        )
    print(f"{statistics.median(old / new for new, old in turns):.2f} times as fast")


if __name__ == "__main__":
    main()
