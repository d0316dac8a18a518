"""How far the runs have come: a bar in a terminal, and lines in a pipe or a file."""

import threading
import time
from datetime import timedelta
from typing import Self

from rich import progress
from rich.console import Console

from gathershare.experiments.messages import say

FIRST_SECONDS = 5.0
"""The wait for the first line. Each later wait is the time so far, up to `LONGEST_SECONDS`."""
LONGEST_SECONDS = 60.0


class Bar:
    """A bar that is redrawn in place."""

    def __init__(self, done: int, total: int | None, console: Console, hidden: bool) -> None:
        self._progress = progress.Progress(
            "Runs",
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            console=console,
            disable=hidden,
            redirect_stdout=False,
        )
        self._task = self._progress.add_task("", total=total, completed=done)

    def __enter__(self) -> Self:
        self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._progress.stop()

    def advance(self, runs: int) -> None:
        self._progress.advance(self._task, runs)


class Lines:
    """A line now and then.

    With a `timer`, a thread says one even if no run has finished since the last, and there is one
    at the end. Do without where runs are done in this process, since they may fork it.
    """

    def __init__(self, done: int, total: int | None, timer: bool) -> None:
        self._done = self._done_before = done
        self._total = total
        self._start = time.monotonic()
        self._due = FIRST_SECONDS
        self._is_over = threading.Event()
        self._timer = threading.Thread(target=self._keep_time, daemon=True) if timer else None

    def __enter__(self) -> Self:
        if self._timer:
            self._timer.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._timer:
            self._is_over.set()
            self._timer.join()
            say(self._line())

    def advance(self, runs: int) -> None:
        self._done += runs
        if not self._timer:
            self._say_if_due()

    def _keep_time(self) -> None:
        while not self._is_over.wait(FIRST_SECONDS / 10):
            self._say_if_due()

    def _say_if_due(self) -> None:
        seconds = time.monotonic() - self._start
        if seconds >= self._due:
            self._due = seconds + min(seconds, LONGEST_SECONDS)
            say(self._line())

    def _line(self) -> str:
        seconds = time.monotonic() - self._start
        done, total = self._done, self._total
        count = f"{done:,} of {total:,}" if total else f"{done:,}"
        line = f"Runs: {count} finished after {_clock(seconds)}"
        if total and self._done_before < done < total:
            left = seconds / (done - self._done_before) * (total - done)
            line += f", about {_clock(left)} to go"
        return line


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
