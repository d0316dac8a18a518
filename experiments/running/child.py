"""A child process that makes one call at a time, can be killed, and does not outlive us."""

import gc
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

T = TypeVar("T")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_VARIABLES = _ONE_THREAD | {"PYTHONHASHSEED": "0"}  # So that sets of names keep one order.

# loky replaces a child that has grown, as one does when it imports PyTorch. That loses no work.
warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while some jobs", UserWarning)


class Child:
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
                    1, initializer=_settle_in, initargs=(os.getpid(),), env=_VARIABLES
                )
            future = self._pool.submit(function)
        result: T = future.result(timeout)
        return result

    def close(self) -> None:
        """Kill the child, and start no other."""
        self._closed = True
        self.stop()

    def stop(self) -> None:
        """Kill the child. The next call starts another."""
        with self._lock:
            if self._pool is not None:
                self._pool.shutdown(kill_workers=True)
                self._pool = None


def _settle_in(parent: int) -> None:
    gc.set_threshold(10_000)  # Importing large libraries would set off a collection every moment.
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
