"""A program's process: started with our client on its path, and ended with all that it started."""

import os
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from gathershare.agents.programs.program import CLIENT
from gathershare.envs.core.errors import BadInput

_LONGEST_TEMPORARY_PATH = 70  # A socket's whole path must fit into about 100 bytes.
_KILL_AFTER, _GIVE_UP = 1, 5  # Seconds.
_VARIABLE = "GATHERSHARE_CLIENT"


@contextmanager
def client_folder() -> Iterator[Path]:
    """A temporary folder that only this user can enter, with a copy of the client in it."""
    is_short = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_TEMPORARY_PATH
    place = tempfile.TemporaryDirectory(prefix="gathershare-", dir=None if is_short else "/tmp")
    with place as folder, _tidying_up_if_terminated(Path(folder)):
        shutil.copyfile(Path(__file__).with_name("client.py"), Path(folder, f"{CLIENT}.py"))
        yield Path(folder)


@contextmanager
def _tidying_up_if_terminated(folder: Path) -> Iterator[None]:
    """Ctrl-C ends a worker by SIGTERM, and that would skip every `finally`."""

    def tidy_up(*_: Any) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        shutil.rmtree(folder, ignore_errors=True)
        _end_processes(folder)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, tidy_up)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def running(
    words: list[str], working_folder: Path, client: Path, output: Path
) -> Iterator["subprocess.Popen[bytes]"]:
    """The program's process. It has no terminal and no input, so a prompt cannot hang it."""
    path = os.pathsep.join(filter(None, [str(client), os.environ.get("PYTHONPATH")]))
    ours = {"PYTHONPATH": path, "PYTHONUNBUFFERED": "1", _VARIABLE: str(client)}
    with output.open("wb") as file:
        try:
            process = subprocess.Popen(
                [os.path.expanduser(words[0]), *words[1:]],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                cwd=working_folder,
                env=os.environ | ours,
                start_new_session=True,
            )
        except OSError as error:
            raise BadInput(f"{words[0]} cannot be started: {error.strerror}") from None
    try:
        yield process
    finally:
        _end_processes(client)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _end_processes(client: Path) -> None:
    """Ask a run's processes to end, which lets them free shared memory, and then kill them."""
    start = time.monotonic()
    while (left := list(_processes(client))) and (waited := time.monotonic() - start) < _GIVE_UP:
        for process in left:
            with suppress(psutil.Error):
                process.send_signal(signal.SIGTERM if waited < _KILL_AFTER else signal.SIGKILL)
        time.sleep(0.01)


def _processes(client: Path) -> Iterator[psutil.Process]:
    """All that have inherited a run's variable. That finds those that have lost their parent."""
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.environ().get(_VARIABLE) == str(client):
                yield process
