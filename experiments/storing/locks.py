"""Keeping two processes from writing the same files, also where the file system has no locks.

Lustre and NFS can be mounted without locks. A lock is then a marker file, which only one process
can create. Unlike a true lock, it stays behind if that process is killed. The next process on the
same machine clears it away, but one on another machine cannot know that its maker is gone.
"""

import errno
import math
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import filelock

from gathershare.envs.core.errors import BadInput

LOCK = ".lock"
"""How the names of a folder's lock files begin."""
_SECONDS_FOR_A_MARKER = 60
_LINUX_ENOTSUPP = 524  # It has no name in `errno`. Cray's DVS file system gives it.
_NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, _LINUX_ENOTSUPP


def has_locks(file: Path) -> bool:
    """Whether a file can be locked, both in filelock's way and in SQLite's."""
    if sys.platform != "win32":
        import fcntl

        try:
            with file.open("rb") as opened:
                fcntl.flock(opened, fcntl.LOCK_UN)
                fcntl.lockf(opened, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True


def advice_on_adding(folder: Path) -> str:
    """What to do if the marker of `adding_runs` may have been left behind."""
    marker = _marker_for(folder / LOCK)
    return _advice_on(marker) if marker.exists() else ""


def _marker_for(lock: Path) -> Path:
    return lock.with_name(f"{lock.name}-held")


def _advice_on(marker: Path) -> str:
    return (
        f"This file system has no locks, so {marker} stands in for one. If no command is using "
        "the folder, delete that. Or else use a folder on a local disk."
    )


def adding_runs(folder: Path) -> AbstractContextManager[None]:
    """Be the only process that adds runs to the folder, or else raise `BadInput`."""
    return _locked(folder / LOCK, waits=False)


def writing_outputs(folder: Path) -> AbstractContextManager[None]:
    """Be the only process that writes the folder's report and tables. This waits for its turn."""
    return _locked(folder / f"{LOCK}-outputs", waits=True)


@contextmanager
def _locked(file: Path, waits: bool) -> Iterator[None]:
    file.touch()
    marker = None if has_locks(file) else _marker_for(file)
    lock = filelock.SoftFileLock(marker) if marker else filelock.FileLock(file)
    longest_wait = _SECONDS_FOR_A_MARKER if marker else math.inf
    try:
        lock.acquire(timeout=longest_wait if waits else 0)
    except filelock.Timeout:
        advice = f". {_advice_on(marker)}" if marker else ""
        raise BadInput(f"another process is writing to {file.parent}{advice}") from None
    try:
        yield
    finally:
        lock.release()
