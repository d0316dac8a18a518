"""Reading and writing an SQLite file safely, whether or not its file system has locks.

SQLite saves the old contents of the file in a *journal* before it changes them. If it is killed,
the next connection finds the journal and undoes the half-made change. It tells such a journal from
that of a change in progress by the file's lock.

Without locks we make that decision ourselves. Only the holder of `locks.adding_runs` writes, or
undoes a change. A reader writes nothing, and reads again if the file changed meanwhile. SQLite's
own stand-in for locks, `unix-dotfile`, will not do: before version 3.47 it never undoes a change.
"""

import sqlite3
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from gathershare.envs.core.errors import BadInput
from gathershare.experiments.storing import locks

Found = TypeVar("Found")
_SECONDS_FOR_A_LOCK = 60
_SECONDS_FOR_A_CHANGE = 15
_SECONDS_BETWEEN_TRIES = 0.02
# From https://sqlite.org/fileformat.html: the page size, the change counter, and the page count.
_HEADER = struct.Struct(">16x H 6x I I")
_MAGIC = b"SQLite format 3\0"


class SqliteFile:
    """One file. Its errors come as `BadInput` if it is damaged, and else as `OSError`."""

    def __init__(self, path: Path, has_locks: bool) -> None:
        self.path = path
        self.journal = path.with_name(f"{path.name}-journal")
        self._has_locks = has_locks

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Changes that are stored all together or not at all. Hold `locks.adding_runs` for it."""
        with (
            self._naming_causes(),
            closing(self._connect(may_write=True)) as connection,
            connection,
        ):
            connection.execute("BEGIN IMMEDIATE")
            yield connection

    def undo_interrupted_change(self) -> None:
        """Go back to the last whole transaction. Hold `locks.adding_runs` for it."""
        if self.journal.exists():
            with self._naming_causes(), closing(self._connect(may_write=True)) as connection:
                connection.execute("PRAGMA user_version")  # Any read does it.

    def read(self, query: Callable[[sqlite3.Connection], Found]) -> Found:
        """What `query` finds in the file as it is between two transactions."""
        with self._naming_causes():
            return self._read(query) if self._has_locks else self._read_without_locks(query)

    def _connect(self, may_write: bool) -> sqlite3.Connection:
        if self._has_locks:
            return sqlite3.connect(self.path, timeout=_SECONDS_FOR_A_LOCK)
        mode = "rwc" if may_write else "ro"
        return sqlite3.connect(f"{self.path.as_uri()}?nolock=1&mode={mode}", uri=True)

    def _read(self, query: Callable[[sqlite3.Connection], Found]) -> Found:
        with closing(self._connect(may_write=False)) as connection:
            connection.execute("BEGIN")
            (pages,) = connection.execute("PRAGMA page_count").fetchone()
            (page_size,) = connection.execute("PRAGMA page_size").fetchone()
            if self.path.stat().st_size < pages * page_size:  # SQLite would fill it up with zeros.
                raise sqlite3.DatabaseError("its last page is incomplete")
            return query(connection)

    def _read_without_locks(self, query: Callable[[sqlite3.Connection], Found]) -> Found:
        deadline = time.monotonic() + _SECONDS_FOR_A_CHANGE
        while True:
            before = self._header()
            if self._is_being_changed():
                # If the lock is to be had, then the process that began the change is gone.
                with suppress(BadInput, OSError), locks.adding_runs(self.path.parent):
                    self.undo_interrupted_change()
                    continue
            else:
                try:
                    found = self._read(query)
                except sqlite3.DatabaseError:
                    if self._is_still(before):
                        raise
                else:
                    if self._is_still(before):
                        return found
            if time.monotonic() > deadline:
                raise OSError(f"{self._interrupted()} {locks.advice_on_adding(self.path.parent)}")
            time.sleep(_SECONDS_BETWEEN_TRIES)

    def _header(self) -> bytes:
        with self.path.open("rb") as file:
            return file.read(_HEADER.size)

    def _is_still(self, header: bytes) -> bool:
        """Whether nothing has been written since the file had this header."""
        return not self._is_being_changed() and self._header() == header

    def _is_being_changed(self) -> bool:
        """A journal begins with a zero until it is complete, and only then does the file change."""
        with suppress(FileNotFoundError), self.journal.open("rb") as journal:
            return journal.read(1) not in (b"", b"\0")
        return False

    def _interrupted(self) -> str:
        return (
            f"A command is writing to {self.path}, or was killed while it wrote. No stored run "
            "is lost. If you may not write to this folder, open a copy of the whole folder."
        )

    @contextmanager
    def _naming_causes(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            advice = f". {self._interrupted()}" if self._is_being_changed() else ""
            raise OSError(f"{self.path}: {error}{advice}") from error
        except sqlite3.DatabaseError as error:
            raise self.damaged(str(error)) from error

    def damaged(self, symptom: str) -> BadInput:
        """The error for a file that cannot be read. It says so if the file was cut short."""
        header, size = self._header(), self.path.stat().st_size
        cut = "so it was cut short, as by a copy that broke off. Copy it again"
        if len(header) < _HEADER.size:
            symptom = f"it has only {size} bytes, {cut}"
        elif header.startswith(_MAGIC):
            page_size, _, pages = _HEADER.unpack(header)
            if size < page_size * pages:
                symptom = f"it has {size:,} of its {page_size * pages:,} bytes, {cut}"
        return BadInput(f"{self.path} is damaged: {symptom}")
