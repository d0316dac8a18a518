"""The temporary file in which several processes keep the same ledgers.

Every change is made under a lock, which the system frees when its holder dies. On Linux the file
has no name, so a killed run leaves nothing behind.
"""

import json
import os
import tempfile
import threading
import weakref
from pathlib import Path
from typing import Any

from filelock import lock_descriptor, unlock_descriptor  # `FileLock` is 50 times as slow.

Note = tuple[Any, ...]

# Where each number lies in a page, in bytes. Parts that are never written take no room on disk.
KEY = 0  # It tells one ledger's page from another's.
PLAYED = 8
COPIES = 16
_NOTES_SIZE = 24
_LOADS = 32  # How often each pickle of the ledger has been loaded.
_LOAD_COUNTERS = 1024
_NOTES = 2**14
PAGE_SIZE = 2**20

_OPEN_FILES = Path("/proc/self/fd")


class LedgerFile:
    """An open file, and the path by which other processes can open it."""

    def __init__(self, descriptor: int, path: str) -> None:
        self.descriptor = descriptor
        self.path = path
        self._thread_lock = threading.Lock()
        weakref.finalize(self, os.close, descriptor).atexit = False

    @classmethod
    def temporary(cls) -> "LedgerFile":
        """A new file, which lasts as long as this object."""
        file = cls(*tempfile.mkstemp(prefix="gathershare-budget-"))
        if _OPEN_FILES.is_dir():
            Path(file.path).unlink()
            file.path = str(_OPEN_FILES.resolve() / str(file.descriptor))
        else:
            weakref.finalize(file, _remove, Path(file.path), os.getpid())
        return file

    def reopened(self) -> "LedgerFile":
        """The same file with a lock of its own. A forked child would share its parent's."""
        path = _OPEN_FILES / str(self.descriptor) if _OPEN_FILES.is_dir() else self.path
        return LedgerFile(os.open(path, os.O_RDWR), self.path)

    def lock(self) -> None:
        """Wait until no other thread or process is using the file."""
        self._thread_lock.acquire()
        try:
            if not lock_descriptor(self.descriptor, blocking=False):  # The quick way comes first.
                lock_descriptor(self.descriptor, poll_interval=1e-5)
        except BaseException:
            self._thread_lock.release()
            raise

    def unlock(self) -> None:
        unlock_descriptor(self.descriptor)
        self._thread_lock.release()


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:  # A forked child must leave its parent's file alone.
        path.unlink(missing_ok=True)


class Page:
    """One ledger's part of a file. Inside `with page:`, nobody else can change it."""

    def __init__(self, file: LedgerFile, start: int) -> None:
        self.file = file
        self.start = start

    @classmethod
    def find(cls, path: str, start: int, key: int) -> "Page | None":
        """Another process's page, unless the path now leads nowhere or to another file."""
        try:
            if not Path(path).is_file():
                return None
            page = cls(LedgerFile(os.open(path, os.O_RDWR), path), start)
            return page if page.read(KEY) == key else None
        except OSError:
            return None

    def __enter__(self) -> "Page":
        self.file.lock()
        return self

    def __exit__(self, *error: object) -> None:
        self.file.unlock()

    def read(self, place: int) -> int:
        return int.from_bytes(os.pread(self.file.descriptor, 8, self.start + place))

    def write(self, place: int, number: int) -> None:
        os.pwrite(self.file.descriptor, int(number).to_bytes(8), self.start + place)

    def count_copy(self) -> int:
        """The number of a new fork or pickle: 1 for the first."""
        return self._add_one(COPIES)

    def count_load(self, copy: int) -> int:
        """How often the pickle with this number has now been loaded."""
        return self._add_one(_LOADS + 8 * (copy % _LOAD_COUNTERS))

    def merge_notes(self, notes: set[Note]) -> set[Note]:
        """Add these notes to the stored ones. Returns them all."""
        with self:
            stored = os.pread(self.file.descriptor, self.read(_NOTES_SIZE), self.start + _NOTES)
            merged = notes | {tuple(note) for note in json.loads(stored or "[]")}
            text = json.dumps(list(merged)).encode()
            os.pwrite(self.file.descriptor, text, self.start + _NOTES)
            self.write(_NOTES_SIZE, len(text))
        return merged

    def _add_one(self, place: int) -> int:
        with self:
            number = self.read(place) + 1
            self.write(place, number)
        return number
