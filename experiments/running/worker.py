"""A child process that does one job at a time, and is replaced if it dies or hangs."""

import os
import signal
import threading
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

import loky
import psutil

from gathershare.experiments.storing.archive import Run

T = TypeVar("T")
STARTUP_SECONDS = 120
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

# loky replaces a child that has grown, as one does when it imports PyTorch. That loses no work.
warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while some jobs", UserWarning)


class Job(ABC):
    """Work whose result depends on the job alone, so that it can be done again or elsewhere."""

    @property
    def timeout(self) -> float | None:
        """The seconds that `run` may take."""
        return None

    def prepare(self) -> None:  # noqa: B027
        """Imports and the like, which do not count against `timeout`."""

    @abstractmethod
    def run(self) -> list[Run]:
        """Do the work."""

    @abstractmethod
    def failed(self, reason: str) -> list[Run]:
        """What to record if the work hangs or keeps killing its process. May raise instead."""


class Worker:
    """One child process, started when it is first needed."""

    def __init__(self) -> None:
        self._pool: Any = None
        self._lock = threading.Lock()
        self._closed = False

    def call(self, function: Callable[[], T], timeout: float | None = None) -> T:
        """The function's result, from the child. Raises `TimeoutError` or `BrokenExecutor`."""
        with self._lock:
            if self._closed:
                raise BrokenExecutor("the worker was closed")
            if self._pool is None:
                self._pool = loky.ProcessPoolExecutor(
                    1, initializer=_settle_in, initargs=(os.getpid(),), env=_ONE_THREAD
                )
            future = self._pool.submit(function)
        result: T = future.result(timeout)
        return result

    def do(self, job: Job) -> list[Run]:
        """A job's runs. A child that dies may have been killed from outside, so it gets a retry."""
        for _ in range(2):
            try:
                if job.timeout is not None:
                    self.call(job.prepare, limit := max(STARTUP_SECONDS, job.timeout))
                    limit = job.timeout
                return self.call(job.run, job.timeout)
            except TimeoutError:
                self._stop()
                return job.failed("timed out" + (f" after {limit:g} s" if job.timeout else ""))
            except BrokenExecutor:
                self._stop()
        return job.failed("its process died twice (a crash, or out of memory)")

    def close(self) -> None:
        """Kill the child, and start no other."""
        self._closed = True
        self._stop()

    def _stop(self) -> None:
        with self._lock:
            if self._pool is not None:
                self._pool.shutdown(kill_workers=True)
                self._pool = None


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
