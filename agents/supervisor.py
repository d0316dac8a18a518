"""Starting a command so that nothing that it starts can outlive it, or us.

A *supervisor* is a small process that stands between us and the command. It waits until either has
gone, and then ends every process that is left below it. The command cannot do that itself, since it
may have crashed or be stuck in compiled code, and we cannot if we are killed.

The supervisor is this file, run by its path. It imports nothing of ours, so that it starts quickly.
"""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any, NoReturn

import psutil

_GRACE_SECONDS = 1
_GIVE_UP_SECONDS = 5
_TICK_SECONDS = 0.1
_CANNOT_START = 127  # The exit code that shells give.
_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36


class Supervised(subprocess.Popen[bytes]):
    """A command under a supervisor, which passes on its standard streams and its exit code.

    It has a session of its own. So it gets no Ctrl-C, and a password prompt fails and cannot hang.

    Args:
        scratch: a folder to delete if we are killed, and so cannot delete it ourselves.
        options: those of `Popen`.
    """

    def __init__(self, command: list[str], scratch: str = "", **options: Any) -> None:
        supervisor = python(f"import runpy; runpy.run_path({__file__!r}, run_name='__main__')")
        words = [*supervisor, str(os.getpid()), scratch, *command]
        super().__init__(words, start_new_session=True, **options)

    def end(self) -> None:
        """End the command, whatever it has started, and the supervisor."""
        if self.poll() is None:
            with suppress(psutil.NoSuchProcess):
                end_descendants(psutil.Process(self.pid))
        if sys.platform != "win32":  # If the supervisor was killed, only its group can be found.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, signal.SIGKILL)
        self.kill()
        self.wait()


def python(code: str) -> list[str]:
    """A command that runs the code with our import path.

    Unlike `multiprocessing`, it does not run the user's script again, which may have no main guard.
    """
    path = [os.path.abspath(place) for place in sys.path]
    return [sys.executable, "-c", f"import sys; sys.path[:] = {path!r}; {code}"]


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


def _supervise(parent: psutil.Process, scratch: str, command: list[str]) -> NoReturn:
    is_terminated = threading.Event()

    def delete_scratch() -> None:
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)

    def end_all_when_parent_has_gone() -> None:
        while is_alive(parent) and not is_terminated.wait(_TICK_SECONDS):
            pass
        end_descendants(psutil.Process())

    def on_terminate(*_: Any) -> None:
        """The supervisor of the worker above us sends this, and may soon kill us."""
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        delete_scratch()
        is_terminated.set()

    signal.signal(signal.SIGTERM, on_terminate)
    try:
        child = _start(command)
    except OSError as error:
        print(f"{command[0]}: error: it cannot be started: {error.strerror}", file=sys.stderr)
        _exit_with(_CANNOT_START)
    threading.Thread(target=end_all_when_parent_has_gone).start()
    code = _wait_for(child)
    end_descendants(psutil.Process())
    if not is_alive(parent):
        delete_scratch()
    _exit_with(code)


def _start(command: list[str]) -> "subprocess.Popen[bytes]":
    if sys.platform != "linux":
        return subprocess.Popen(command)
    # We become the parent of any process below us that loses its own, so none gets out of sight.
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)
    # And if we are killed, so is the command.
    return subprocess.Popen(command, preexec_fn=lambda: _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL))


def _prctl(option: int, value: int) -> None:
    ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value), 0, 0, 0)


def _wait_for(child: "subprocess.Popen[bytes]") -> int:
    """The child's exit code. Meanwhile, collect the zombies of the processes that we adopted."""
    if sys.platform != "linux":
        return child.wait()
    while True:
        pid, status = os.wait()
        if pid == child.pid:
            return os.waitstatus_to_exitcode(status)


def _exit_with(code: int) -> NoReturn:
    """End as the command did. A negative code is the signal that killed it."""
    if sys.platform != "win32":
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
        if code < 0:
            import resource

            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            if -code != signal.SIGKILL:
                signal.signal(-code, signal.SIG_DFL)
            signal.raise_signal(-code)
    os._exit(code)


if __name__ == "__main__":
    with suppress(psutil.NoSuchProcess):
        _supervise(psutil.Process(int(sys.argv[1])), sys.argv[2], sys.argv[3:])
