"""The count of an arena's rounds, which all of its copies share, in any process on this machine.

A ledger starts as two plain attributes. Only when its process forks, or it is pickled, does it move
into a temporary file, where every change is made under a lock. The system frees such a lock when
its holder dies, and on Linux the file has no name, so a killed run leaves nothing behind.
"""

import json
import os
import sys
import tempfile
import threading
import weakref
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from filelock import lock_descriptor, unlock_descriptor  # `FileLock` is 50 times as slow.

from gathershare.envs.core.errors import BadInput, BudgetSpent

Note = tuple[Any, ...]

# Where each part lies in a ledger's section of the file. Parts that are never written take no room.
_KEY, _PLAYED, _COPIES, _NOTES_SIZE, _LOADS, _NOTES, _SECTION = 0, 8, 16, 24, 32, 2**14, 2**20
_LOAD_COUNTERS = 1024
_OPEN_FILES = Path("/proc/self/fd")
_LEDGERS: "weakref.WeakSet[Ledger]" = weakref.WeakSet()


class Ticket(NamedTuple):
    """All that another process needs to join a ledger. `copy` numbers the tickets."""

    key: bytes
    budget: int
    path: str
    start: int
    copy: int


class _File:
    """An open file of ledgers. Inside `with`, no other thread or process is using it."""

    def __init__(self, descriptor: int, path: str) -> None:
        self.descriptor, self.path = descriptor, path
        self._thread_lock = threading.Lock()
        weakref.finalize(self, os.close, descriptor).atexit = False

    @classmethod
    def temporary(cls) -> "_File":
        file = cls(*tempfile.mkstemp(prefix="gathershare-budget-"))
        name, owner = Path(file.path), os.getpid()
        remove = weakref.finalize(file, lambda: name.unlink(True) if os.getpid() == owner else None)
        if _OPEN_FILES.is_dir():
            remove()
            file.path = str(_OPEN_FILES.resolve() / str(file.descriptor))
        return file

    def reopened(self) -> "_File":
        path = _OPEN_FILES / str(self.descriptor) if _OPEN_FILES.is_dir() else self.path
        return _File(os.open(path, os.O_RDWR), self.path)

    def __enter__(self) -> "_File":
        self._thread_lock.acquire()
        try:
            if not lock_descriptor(self.descriptor, blocking=False):  # The quick way comes first.
                lock_descriptor(self.descriptor, poll_interval=1e-5)
        except BaseException:
            self._thread_lock.release()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        unlock_descriptor(self.descriptor)
        self._thread_lock.release()

    def read(self, place: int) -> int:
        return int.from_bytes(os.pread(self.descriptor, 8, place))

    def write(self, place: int, number: int) -> None:
        os.pwrite(self.descriptor, int(number).to_bytes(8), place)


class Ledger:
    """The rounds played out of a budget, and notes on how they were played.

    Attributes:
        last_count: the rounds played when this process last looked.
        copy: empty in the original. Each copy in another process has numbers of its own here.
    """

    def __init__(self, budget: int) -> None:
        self.budget = budget
        self.key = os.urandom(8)
        self.last_count = 0
        self.copy: tuple[int, ...] = ()
        self._notes: set[Note] = set()
        self._file: _File | None = None
        self._start = self._next_fork = 0
        _LEDGERS.add(self)

    def played(self) -> int:
        """The rounds that all processes have played."""
        if self._file or self.copy:
            with self._shared() as file:
                self.last_count = file.read(self._start + _PLAYED)
        return self.last_count

    def spend(self, rounds: int) -> None:
        """Count rounds that are about to be played, or raise `BudgetSpent` and count none."""
        if not (self._file or self.copy):
            if self.last_count + rounds > self.budget:
                raise self._refusal(rounds)
            self.last_count += rounds
            return
        with self._shared() as file:
            self.last_count = file.read(self._start + _PLAYED)
            if self.last_count + rounds > self.budget:
                raise self._refusal(rounds)
            self.last_count += rounds
            file.write(self._start + _PLAYED, self.last_count)

    def _refusal(self, rounds: int) -> BudgetSpent:
        return BudgetSpent(
            f"the budget is {self.budget:,} rounds: {self.last_count:,} were played, "
            f"and {rounds:,} more were asked for"
        )

    def notes(self) -> set[Note]:
        """What all processes have noted."""
        if self._file or self.copy:
            self._merge_notes(self._shared())
        return self._notes

    def note(self, note: Note) -> None:
        """Keep a tuple of numbers and strings."""
        if note not in self._notes:
            self._notes.add(note)
            self.notes()

    def ticket(self) -> Ticket:
        """Prepare for a copy in another process."""
        _share([self])
        path = self._file.path if self._file else ""
        return Ticket(self.key, self.budget, path, self._start, self._next_number(_COPIES))

    @classmethod
    def join(cls, ticket: Ticket) -> "Ledger":
        """The ledger that gave a ticket, in another process."""
        ledger = cls(ticket.budget)
        ledger.key, ledger._start = ticket.key, ticket.start
        with suppress(OSError):  # The path may now lead nowhere, or to another file.
            if Path(ticket.path).is_file():
                file = _File(os.open(ticket.path, os.O_RDWR), ticket.path)
                if file.read(ticket.start + _KEY) == int.from_bytes(ticket.key):
                    ledger._file = file
        # One pickle may be loaded by many processes, which must not all get the same numbers.
        ledger.copy = ticket.copy, ledger._next_number(_LOADS + 8 * (ticket.copy % _LOAD_COUNTERS))
        return ledger

    def _shared(self) -> _File:
        # Refusing sooner would not do: a `multiprocessing.Pool` hangs on a task it cannot unpickle.
        if not self._file:
            raise BadInput(
                "this copy of make_env cannot count its rounds. That needs Linux or macOS, a "
                "temporary folder with file locks (set TMPDIR to a local disk), and the original "
                "still alive on this machine; in one process, use make_env('batched', games=...)"
            )
        return self._file

    def _next_number(self, counter: int) -> int:
        if not (file := self._file):
            return 1
        with file:
            number = file.read(self._start + counter) + 1
            file.write(self._start + counter, number)
        return number

    def _merge_notes(self, file: _File) -> None:
        size, start = self._start + _NOTES_SIZE, self._start + _NOTES
        with file:
            stored = os.pread(file.descriptor, file.read(size), start)
            self._notes.update(map(tuple, json.loads(stored or "[]")))
            file.write(size, os.pwrite(file.descriptor, json.dumps([*self._notes]).encode(), start))


def _share(ledgers: Iterable[Ledger]) -> None:
    """Move the originals that are in no file yet into one new file."""
    private = [ledger for ledger in ledgers if not ledger._file and not ledger.copy]
    if not private or sys.platform == "win32":
        return
    with suppress(OSError):  # With no file or no locks the originals play on, and copies refuse.
        file = _File.temporary()
        for section, ledger in enumerate(private):
            ledger._start = section * _SECTION
            file.write(ledger._start + _KEY, int.from_bytes(ledger.key))
            file.write(ledger._start + _PLAYED, ledger.last_count)
            ledger._merge_notes(file)
            ledger._file = file


def _before_fork() -> None:
    _share(_LEDGERS)
    for ledger in _LEDGERS:
        ledger._next_fork = ledger._next_number(_COPIES)


def _in_forked_child() -> None:
    reopened = cache(_File.reopened)  # An inherited file would share the parent's hold of the lock.
    for ledger in _LEDGERS:
        inherited, ledger._file = ledger._file, None
        ledger.copy = (ledger._next_fork,)
        with suppress(OSError):
            ledger._file = inherited and reopened(inherited)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_forked_child)
