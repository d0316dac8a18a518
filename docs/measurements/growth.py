"""How time and memory grow with the states of a game, and with the runs of an experiment.

Each measurement is a fresh process. Its memory is the peak of the resident sizes of that process
and all those below it, added up.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from gathershare.envs.core.observations import Observer
from gathershare.envs.rules import Rules

_EVALUATE = """
from gathershare.agents import Fixed
from gathershare.envs import Rules
from gathershare.envs.theory import evaluate
evaluate(Rules(inequity=0.8, discount=0.95, threshold=0.5 / {n}, noise=0.1, players={n},
               health_levels=3), Fixed(0.7))
"""
_COMMANDS = (
    "train phase_diagram",
    "train phase_diagram --seeds 40",
    "train --players 3 --seeds 20 --rounds 2e7",
    "train jax_ppo_phase_diagram",
    "train --algo ppo --seeds 1",
    "benchmark q",
)


class Line(NamedTuple):
    """A line of the table. If it `compiles`, numba's cache is empty when its program starts."""

    name: str
    arguments: list[str]
    compiles: bool = False


class Cost(NamedTuple):
    """What a program took."""

    seconds: float
    megabytes: float


def _lines() -> Iterator[Line]:
    for n in range(2, 10):
        states = Observer(Rules(players=n, health_levels=3)).states
        yield Line(f"evaluate, {n} players, {states:,} states", ["-c", _EVALUATE.format(n=n)])
    for command in _COMMANDS:
        yield Line(command, ["-m", "gathershare", *command.split()])
    first_time = ["-m", "gathershare", "train", "phase_diagram"]
    yield Line("train phase_diagram, the first time", first_time, compiles=True)


def variables_for(python: str) -> dict[str, str]:
    """The environment in which to measure a Python."""
    variables = dict(os.environ)
    variables.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    if python != sys.executable:
        variables.pop("PYTHONPATH", None)  # It could lead the other Python to our gathershare.
    return variables


def measure(python: str, line: Line) -> Cost:
    """Run a line's program once, in an empty folder."""
    variables = variables_for(python)
    with tempfile.TemporaryDirectory() as folder:
        if line.compiles:
            variables["NUMBA_CACHE_DIR"] = str(Path(folder, "cache"))
        start = time.perf_counter()
        child = psutil.Popen(
            [python, *line.arguments], cwd=folder, env=variables, stdout=subprocess.DEVNULL
        )
        peak = 0
        while child.poll() is None:
            with suppress(psutil.Error):
                family = [child, *child.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.05)
        seconds = time.perf_counter() - start
    if child.returncode:
        raise ChildProcessError(f"{line.name} failed in {python}, with code {child.returncode}")
    return Cost(seconds, peak / 1e6)


def _medians(pythons: list[str], line: Line, repeats: int) -> list[Cost]:
    """Each Python's median cost. They take turns, so that a slow spell hits them alike."""
    turns = [[measure(python, line) for python in pythons] for _ in range(repeats)]
    return [
        Cost(
            statistics.median(cost.seconds for cost in own),
            statistics.median(cost.megabytes for cost in own),
        )
        for own in zip(*turns, strict=True)
    ]


def _in_words(cost: Cost) -> str:
    return f"{cost.seconds:.1f} s, {cost.megabytes:.0f} MB"


def main() -> None:
    """Measure, and print each line as soon as it is known."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--against", metavar="PYTHON", help="also measure the gathershare that this Python has"
    )
    parser.add_argument("--only", default="", metavar="TEXT", help="just the lines with this text")
    parser.add_argument(
        "--repeats", type=int, default=3, help="take the median of this many runs (default 3)"
    )
    flags = parser.parse_args()
    pythons = [sys.executable]
    if flags.against:
        pythons.append(os.path.abspath(flags.against))
    for line in _lines():
        if flags.only in line.name:
            ours, *others = _medians(pythons, line, flags.repeats)
            text = f"{line.name}: {_in_words(ours)}"
            for theirs in others:
                speed = theirs.seconds / ours.seconds
                text += f"; against {_in_words(theirs)}: {speed:.2f} times as fast"
            print(text, flush=True)


if __name__ == "__main__":
    main()
