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
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from gathershare.envs.core.errors import BadInput, BudgetSpent

if sys.platform != "win32":
    import fcntl

Note = tuple[Any, ...]

# Where each part lies in a ledger's section of the file. Parts that are never written take no room.
_KEY, _PLAYED, _COPIES, _NOTES_SIZE, _LOADS, _NOTES, _SECTION = 0, 16, 24, 32, 40, 2**14, 2**20
_LOAD_COUNTERS = 1024
_OPEN_FILES = "/proc/{pid}/fd"
_LEDGERS: "weakref.WeakSet[Ledger]" = weakref.WeakSet()
# Each file is opened only once, because closing any descriptor frees the process's lock on it.
_FILES: "weakref.WeakValueDictionary[tuple[int, int], _File]" = weakref.WeakValueDictionary()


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
        self.thread_lock = threading.Lock()
        _FILES[_identity(os.fstat(descriptor))] = self
        weakref.finalize(self, os.close, descriptor).atexit = False

    @classmethod
    def temporary(cls) -> "_File":
        descriptor, path = tempfile.mkstemp(prefix="gathershare-budget-")
        open_files = Path(_OPEN_FILES.format(pid=os.getpid()))
        if open_files.is_dir():
            Path(path).unlink()
            return cls(descriptor, str(open_files / str(descriptor)))
        file = cls(descriptor, path)
        weakref.finalize(file, _remove, path, os.getpid())
        return file

    def __enter__(self) -> None:
        self.thread_lock.acquire()
        try:
            fcntl.lockf(self.descriptor, fcntl.LOCK_EX)
        except BaseException:
            self.thread_lock.release()
            raise

    def __exit__(self, *error: object) -> None:
        fcntl.lockf(self.descriptor, fcntl.LOCK_UN)
        self.thread_lock.release()


class _Unreachable(_File):
    """Stands in for a file that could not be made or opened, and refuses every use.

    Raising sooner would not do: a `multiprocessing.Pool` hangs on a task that it cannot unpickle.
    """

    def __init__(self) -> None:
        self.path = ""

    def __enter__(self) -> None:
        raise BadInput(
            "this copy of make_env cannot count its rounds. That needs a temporary file, Linux or "
            "macOS, and the original still alive on the same machine; for speed in one process, "
            "use make_env('batched', games=...)"
        )


def _open(ticket: Ticket) -> _File:
    """The file that a ticket names, unless its path now leads nowhere or to another file."""
    with suppress(OSError):
        if Path(ticket.path).is_file():
            file = _FILES.get(_identity(Path(ticket.path).stat()))
            file = file or _File(os.open(ticket.path, os.O_RDWR), ticket.path)
            if os.pread(file.descriptor, len(ticket.key), ticket.start + _KEY) == ticket.key:
                return file
    return _Unreachable()


def _identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:
        Path(path).unlink(missing_ok=True)


class Ledger:
    """The rounds played out of a budget, and notes on how they were played.

    Attributes:
        last_count: the rounds played when this process last looked.
        copy: empty in the original. Each copy in another process has numbers of its own here.
    """

    def __init__(self, budget: int) -> None:
        self.budget = budget
        self.key = os.urandom(16)
        self.last_count = 0
        self.copy: tuple[int, ...] = ()
        self._notes: set[Note] = set()
        self._file: _File | None = None
        self._start = 0
        self._next_fork = 0
        _LEDGERS.add(self)

    def played(self) -> int:
        """The rounds that all processes have played."""
        if self._file is not None:
            with self._file:
                self.last_count = self._read_number(_PLAYED)
        return self.last_count

    def spend(self, rounds: int) -> None:
        """Count rounds that are about to be played, or raise `BudgetSpent` and count none."""
        if self._file is None:
            if self.last_count + rounds > self.budget:
                raise self._refusal(rounds)
            self.last_count += rounds
            return
        with self._file:
            self.last_count = self._read_number(_PLAYED)
            if self.last_count + rounds > self.budget:
                raise self._refusal(rounds)
            self.last_count += rounds
            self._write_number(_PLAYED, self.last_count)

    def _refusal(self, rounds: int) -> BudgetSpent:
        return BudgetSpent(
            f"the budget is {self.budget:,} rounds: {self.last_count:,} were played, "
            f"and {rounds:,} more were asked for"
        )

    def notes(self) -> set[Note]:
        """What all processes have noted."""
        if self._file is not None:
            with self._file:
                self._read_notes()
        return self._notes

    def note(self, note: Note) -> None:
        """Keep a tuple of numbers and strings."""
        if note in self._notes:
            return
        self._notes.add(note)
        if self._file is not None:
            with self._file:
                self._read_notes()
                self._write_notes()

    def ticket(self) -> Ticket:
        """Prepare for a copy in another process."""
        _share([self])
        path = self._file.path if self._file else ""
        return Ticket(self.key, self.budget, path, self._start, self._take(_COPIES))

    @classmethod
    def join(cls, ticket: Ticket) -> "Ledger":
        """The ledger that gave a ticket, in another process."""
        ledger = cls(ticket.budget)
        ledger.key, ledger._file, ledger._start = ticket.key, _open(ticket), ticket.start
        # One pickle may be loaded by many processes, which must not all get the same numbers.
        loads = ledger._take(_LOADS + 8 * (ticket.copy % _LOAD_COUNTERS))
        ledger.copy = ticket.copy, loads
        return ledger

    def _move_into(self, file: _File, start: int) -> None:
        self._file, self._start = file, start
        self._write(_KEY, self.key)
        self._write_number(_PLAYED, self.last_count)
        self._write_notes()

    def _take(self, counter: int) -> int:
        """The next number from a counter in the file, starting at 1."""
        if self._file is None or isinstance(self._file, _Unreachable):
            return 1
        with self._file:
            number = self._read_number(counter) + 1
            self._write_number(counter, number)
        return number

    def _read_notes(self) -> None:
        text = self._read(_NOTES, self._read_number(_NOTES_SIZE))
        self._notes.update(map(tuple, json.loads(text or "[]")))

    def _write_notes(self) -> None:
        text = json.dumps(list(self._notes)).encode()
        self._write(_NOTES, text)
        self._write_number(_NOTES_SIZE, len(text))

    def _read_number(self, place: int) -> int:
        return int.from_bytes(self._read(place, 8), "little")

    def _write_number(self, place: int, number: int) -> None:
        self._write(place, int(number).to_bytes(8, "little"))

    def _read(self, place: int, size: int) -> bytes:
        assert self._file is not None
        return os.pread(self._file.descriptor, size, self._start + place)

    def _write(self, place: int, data: bytes) -> None:
        assert self._file is not None
        os.pwrite(self._file.descriptor, data, self._start + place)


def _share(ledgers: Sequence[Ledger]) -> None:
    """Move those ledgers that are in no file yet into one new file, if one can be made."""
    private = [ledger for ledger in ledgers if ledger._file is None]
    if not private or sys.platform == "win32":
        return
    try:
        file = _File.temporary()
        for section, ledger in enumerate(private):
            ledger._move_into(file, section * _SECTION)
    except OSError:  # The originals play on, and their copies refuse to.
        for ledger in private:
            ledger._file = None


def _before_fork() -> None:
    ledgers = list(_LEDGERS)
    _share(ledgers)
    for ledger in ledgers:
        ledger._next_fork = ledger._take(_COPIES)


def _in_forked_child() -> None:
    for ledger in _LEDGERS:
        ledger.copy = (ledger._next_fork,)
        ledger._file = ledger._file or _Unreachable()
        ledger._file.thread_lock = threading.Lock()  # A thread that held it was not copied.


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_forked_child)
