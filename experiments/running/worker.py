"""A child process that does one job at a time, and is replaced if it dies or hangs."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

import loky
import psutil

from gathershare.experiments.running.jobs import Job
from gathershare.experiments.storing.archive import Run

T = TypeVar("T")
STARTUP_SECONDS = 120
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_VARIABLES = _ONE_THREAD | {"PYTHONHASHSEED": "0"}  # So that sets of names keep one order.

# loky replaces a child that has grown, as one does when it imports PyTorch. That loses no work.
warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while some jobs", UserWarning)


class Worker:
    """One child process, started when it is first needed."""

    def __init__(self) -> None:
        self._pool: Any = None
        self._lock = threading.Lock()
        self._closed = False
        self._prepared: set[str] = set()

    def call(self, function: Callable[[], T], timeout: float | None = None) -> T:
        """The function's result, from the child. Raises `TimeoutError` or `BrokenExecutor`."""
        with self._lock:
            if self._closed:
                raise BrokenExecutor("the worker was closed")
            if self._pool is None:
                self._pool = loky.ProcessPoolExecutor(
                    1, initializer=_settle_in, initargs=(os.getpid(),), env=_VARIABLES
                )
            future = self._pool.submit(function)
        result: T = future.result(timeout)
        return result

    def do(self, job: Job) -> list[Run]:
        """A job's runs. A child that dies may have been killed from outside, so it gets a retry."""
        entrant = job.specs[0].entrant
        for _ in range(2):
            try:
                if job.timeout is not None and entrant.name not in self._prepared:
                    self.call(job.prepare, max(STARTUP_SECONDS, job.timeout))
                    self._prepared.add(entrant.name)
                return self.call(job.run, job.timeout)
            except TimeoutError:
                self._stop()
                return job.failed(f"timed out after {job.seconds:g} s")
            except BrokenExecutor:
                self._stop()
        reason = "its process died twice (a crash, or out of memory)"
        if entrant.is_built_in:
            raise OSError(f"run {job.specs[0].number} could not be finished: {reason}.")
        return job.failed(reason)

    def close(self) -> None:
        """Kill the child, and start no other."""
        self._closed = True
        self._stop()

    def _stop(self) -> None:
        with self._lock:
            if self._pool is not None:
                self._pool.shutdown(kill_workers=True)
                self._pool = None
                self._prepared.clear()


def _settle_in(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C.
    os.dup2(2, 1)  # What a learner prints must not land in the parent's JSON.
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()


def _follow(parent: int) -> None:
    """Exit when the parent is gone, even if it was killed outright."""
    try:
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.3)
    finally:
        os._exit(1)
