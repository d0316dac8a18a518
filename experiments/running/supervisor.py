"""A small program that stands between the command and each worker process.

It starts the worker, waits until either the worker or the command has gone, and then ends every
process that is left below it. The worker cannot do that itself, since it may have crashed or be
stuck in compiled code. This file is run by its path and imports nothing of ours, to start quickly.
"""

import ctypes
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil

_GRACE_SECONDS = 1
_GIVE_UP_SECONDS = 5
_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36


def is_alive(process: psutil.Process) -> bool:
    """Whether a process still runs. A zombie has ended, and only waits for its parent to notice."""
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def descendants(process: psutil.Process) -> set[psutil.Process]:
    """The running processes below this one."""
    try:
        return set(filter(is_alive, process.children(recursive=True)))
    except psutil.NoSuchProcess:
        return set()


def end_descendants(process: psutil.Process) -> None:
    """Ask the processes below this one to end, and kill those that do not.

    Asking first lets the resource tracker of `multiprocessing` free their shared memory.
    """
    start = time.monotonic()
    left = descendants(process)
    while left and (waited := time.monotonic() - start) < _GIVE_UP_SECONDS:
        for one in left:
            with suppress(psutil.Error):
                if waited < _GRACE_SECONDS:
                    one.terminate()
                else:
                    one.kill()
        time.sleep(0.01)
        left = descendants(process) | set(filter(is_alive, left))


def _prctl(option: int, value: int) -> None:
    ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value), 0, 0, 0)


def _start(command: list[str]) -> "subprocess.Popen[bytes]":
    if sys.platform != "linux":
        return subprocess.Popen(command)
    # We become the parent of any process below us that loses its own, so none gets out of sight.
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)
    # And if we are killed, so is the worker.
    return subprocess.Popen(command, preexec_fn=lambda: _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL))


def _collect_zombies() -> None:
    if sys.platform == "linux":
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass


def _supervise(parent: psutil.Process, command: list[str]) -> None:
    worker = _start(command)
    while worker.poll() is None and is_alive(parent):
        time.sleep(0.1)
        _collect_zombies()
    end_descendants(psutil.Process())
    _collect_zombies()


if __name__ == "__main__":
    with suppress(psutil.NoSuchProcess):
        _supervise(psutil.Process(int(sys.argv[1])), sys.argv[2:])
