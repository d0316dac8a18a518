"""The count of an arena's rounds, which all of its copies share, in any process on this machine.

A ledger starts as a plain number in memory. Only when its process forks, or it is pickled, does it
move to a page of a temporary file, where the copies can reach it too.
"""

import os
import sys
import weakref
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from gathershare.envs.arena.ledger_file import KEY, PAGE_SIZE, PLAYED, LedgerFile, Note, Page
from gathershare.envs.core.errors import BadInput, BudgetSpent

_LEDGERS: "weakref.WeakSet[Ledger]" = weakref.WeakSet()
_PICKLED: "weakref.WeakValueDictionary[int, Ledger]" = weakref.WeakValueDictionary()


class Ticket(NamedTuple):
    """All that another process needs to join a ledger. `copy` numbers the tickets."""

    key: int
    budget: int
    path: str
    start: int
    copy: int


class Ledger:
    """The rounds played out of a budget, and notes on how they were played.

    Attributes:
        key: a random number that the ledger and its copies have in common.
        last_count: the rounds played when this process last looked.
        copy: empty in the original. Each copy in another process has numbers of its own here.
    """

    def __init__(self, budget: int) -> None:
        self.budget = budget
        self.key = int.from_bytes(os.urandom(8))
        self.last_count = 0
        self.copy: tuple[int, ...] = ()
        self._notes: set[Note] = set()
        self._is_shared = False
        self._page: Page | None = None
        self._next_fork = 0
        _LEDGERS.add(self)

    def played(self) -> int:
        """The rounds that all processes have played."""
        if self._is_shared:
            with self._shared() as page:
                self.last_count = page.read(PLAYED)
        return self.last_count

    def spend(self, rounds: int) -> None:
        """Count rounds that are about to be played, or raise `BudgetSpent` and count none."""
        if not self._is_shared:
            if self.last_count + rounds > self.budget:
                raise self._refusal(rounds)
            self.last_count += rounds
            return
        with self._shared() as page:
            self.last_count = page.read(PLAYED)
            if self.last_count + rounds > self.budget:
                raise self._refusal(rounds)
            self.last_count += rounds
            page.write(PLAYED, self.last_count)

    def _refusal(self, rounds: int) -> BudgetSpent:
        return BudgetSpent(
            f"the budget is {self.budget:,} rounds: {self.last_count:,} were played, "
            f"and {rounds:,} more were asked for"
        )

    def notes(self) -> set[Note]:
        """What all processes have noted."""
        if self._is_shared:
            self._notes = self._shared().merge_notes(self._notes)
        return self._notes

    def note(self, note: Note) -> None:
        """Keep a tuple of numbers and strings."""
        if note not in self._notes:
            self._notes.add(note)
            self.notes()

    def _shared(self) -> Page:
        # Refusing sooner would not do: a `multiprocessing.Pool` hangs on a task it cannot unpickle.
        if self._page is None:
            raise BadInput(
                "this copy of make_env cannot count its rounds. That needs Linux or macOS, a "
                "temporary folder with file locks (set TMPDIR to a local disk), and the original "
                "still alive on this machine; in one process, use make_env('batched', games=...)"
            )
        return self._page

    # The rest of this file carries a ledger into another process: by a pickle, or by a fork.

    def ticket(self) -> Ticket:
        """Prepare for a copy in another process."""
        _move_to_a_file([self])
        page = self._page
        if page is None:
            return Ticket(self.key, self.budget, path="", start=0, copy=1)
        return Ticket(self.key, self.budget, page.file.path, page.start, page.count_copy())

    @classmethod
    def join(cls, ticket: Ticket) -> "Ledger":
        """The ledger that gave a ticket, in another process."""
        ledger = cls(ticket.budget)
        ledger.key = ticket.key
        ledger._is_shared = True
        ledger._page = page = Page.find(ticket.path, ticket.start, ticket.key)
        # One pickle may be loaded by many processes, which must not all get the same numbers.
        ledger.copy = ticket.copy, page.count_load(ticket.copy) if page else 1
        return ledger

    def __reduce__(self) -> tuple[Any, ...]:
        _PICKLED[self.key] = self
        return _unpickled, (self.ticket(),)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Ledger":
        return self


def _unpickled(ticket: Ticket) -> Ledger:
    """The ledger that was pickled or, in another process, that process's one copy of it."""
    ledger = _PICKLED.get(ticket.key)
    if ledger is None:
        ledger = _PICKLED[ticket.key] = Ledger.join(ticket)
    return ledger


def _move_to_a_file(ledgers: Iterable[Ledger]) -> None:
    """Give each ledger that is not shared yet a page, all in one new file."""
    private = [ledger for ledger in ledgers if not ledger._is_shared]
    if not private or sys.platform == "win32":
        return
    with suppress(OSError):  # With no file or no locks the originals play on, and copies refuse.
        file = LedgerFile.temporary()
        for number, ledger in enumerate(private):
            page = Page(file, number * PAGE_SIZE)
            page.write(KEY, ledger.key)
            page.write(PLAYED, ledger.last_count)
            page.merge_notes(ledger._notes)
            ledger._page = page
            ledger._is_shared = True


def _before_fork() -> None:
    _move_to_a_file(_LEDGERS)
    for ledger in _LEDGERS:
        ledger._next_fork = ledger._page.count_copy() if ledger._page else 1


def _in_forked_child() -> None:
    reopened = cache(LedgerFile.reopened)  # Many ledgers may be in one file.
    for ledger in _LEDGERS:
        inherited = ledger._page
        ledger.copy = (ledger._next_fork,)
        ledger._is_shared = True
        ledger._page = None
        if inherited:
            with suppress(OSError):
                ledger._page = Page(reopened(inherited.file), inherited.start)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_forked_child)
