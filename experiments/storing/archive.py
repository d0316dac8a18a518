"""`runs.sqlite`: every finished run of a run folder, with its policies and its learning curve.

A run is one row, written in a transaction, so a crash or a full disk leaves it whole or absent.
Records are JSON and arrays are compressed `.npy` data. Nothing is pickled.
"""

import io
import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput

DATABASE_VERSION = 1
FILE = "runs.sqlite"


def pack(array: Array) -> bytes:
    """An array as it is stored."""
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return zlib.compress(buffer.getvalue())


@lru_cache(maxsize=4)  # The seeds of a game often have the same one.
def unpack(data: bytes) -> Array:
    """A stored array. Do not change it."""
    try:
        array: Array = np.load(io.BytesIO(zlib.decompress(data)), allow_pickle=False)
    except (zlib.error, ValueError, EOFError) as error:
        raise BadInput(f"an array in {FILE} is damaged: {error}") from error
    return array


class Run(NamedTuple):
    """One finished run. `policy` and `curve` are packed, and empty where there is none."""

    number: int
    record: dict[str, Any]
    policy: bytes = b""
    curve: bytes = b""


class Archive:
    """The runs of one folder."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE

    def create(self) -> None:
        """Make the file, unless it is there."""
        with self._connection(create=True) as database:
            database.executescript(
                f"BEGIN; PRAGMA user_version = {DATABASE_VERSION}; CREATE TABLE IF NOT EXISTS runs "
                "(number INTEGER PRIMARY KEY, record TEXT, policy BLOB, curve BLOB); COMMIT;"
            )

    def add(self, runs: Iterable[Run]) -> None:
        """Store all of these runs, or none."""
        rows = [(run.number, json.dumps(run.record), run.policy, run.curve) for run in runs]
        with self._connection() as database, database:
            database.executemany("INSERT INTO runs VALUES (?, ?, ?, ?)", rows)

    def renumber(
        self,
        numbers: Sequence[int],
        records: Mapping[int, dict[str, Any]],
        dropped: Iterable[int],
        stamp: int,
    ) -> None:
        """In one transaction: replace some records, drop some runs, and give run k `numbers[k]`."""
        with self._connection() as database, database:
            database.execute("BEGIN IMMEDIATE")
            changed = [(json.dumps(record), number) for number, record in records.items()]
            database.executemany("UPDATE runs SET record = ? WHERE number = ?", changed)
            database.executemany("DELETE FROM runs WHERE number = ?", [(k,) for k in dropped])
            # By way of negative numbers, so that no two runs have the same one on the way.
            moves = [(-1 - new, old) for old, new in enumerate(numbers) if new != old]
            database.executemany("UPDATE runs SET number = ? WHERE number = ?", moves)
            database.execute("UPDATE runs SET number = -1 - number WHERE number < 0")
            database.execute(f"PRAGMA application_id = {stamp:d}")

    def stamp(self) -> int:
        """The stamp of the last `renumber`, or 0."""
        with self._connection() as database:
            return int(database.execute("PRAGMA application_id").fetchone()[0])

    def numbers(self) -> set[int]:
        """Which runs are finished."""
        with self._connection() as database:
            return {number for (number,) in database.execute("SELECT number FROM runs")}

    def runs(self, first: int = 0) -> Iterator[Run]:
        """The runs from a number on, in order. A writer is never kept waiting for long."""
        query = "SELECT * FROM runs WHERE number >= ? ORDER BY number LIMIT 100"
        while True:
            with self._connection() as database:
                rows = database.execute(query, (first,)).fetchall()
            if not rows:
                return
            for number, record, policy, curve in rows:
                yield Run(number, json.loads(record), policy, curve)
            first = rows[-1][0] + 1

    def run(self, number: int) -> Run:
        """One run."""
        found = next(self.runs(number), None)
        if found is None or found.number != number:
            raise BadInput(f"{self.path.parent} has no finished run number {number}")
        return found

    @contextmanager
    def _connection(self, create: bool = False) -> Iterator[sqlite3.Connection]:
        if not create and not self.path.is_file():
            raise BadInput(f"{self.path.parent} is not a run folder: it has no {FILE}")
        try:
            with closing(sqlite3.connect(self.path, timeout=60)) as database:
                (version,) = database.execute("PRAGMA user_version").fetchone()
                require_known(self.path, version, DATABASE_VERSION)
                yield database
        except sqlite3.OperationalError as error:
            raise OSError(f"{self.path}: {error}") from error
        except sqlite3.DatabaseError as error:
            raise BadInput(f"{self.path} is damaged: {error}") from error


def require_known(path: Path, version: int, latest: int) -> None:
    """Refuse a file from a later release."""
    if version > latest:
        raise BadInput(
            f"{path} has format version {version}, and this gathershare reads up to "
            f"{latest}: upgrade gathershare"
        )
