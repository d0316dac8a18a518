"""`runs.sqlite`: every finished run of a run folder, with its policies and its learning curve.

A run is one row, written in a transaction, so a crash or a full disk leaves it whole or absent.
Records are JSON and arrays are compressed `.npy` data. Nothing is pickled. An `.npy` header
takes longer than a small array does, and a folder has few kinds of them, so they are kept.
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


@lru_cache(maxsize=16)
def _header(shape: tuple[int, ...], kind: str) -> bytes:
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        file, {"descr": kind, "fortran_order": False, "shape": shape}
    )
    return file.getvalue()


def pack(array: Array) -> bytes:
    """An array as it is stored."""
    return zlib.compress(_header(array.shape, array.dtype.str) + array.tobytes())


@lru_cache(maxsize=16)
def _layout(header: bytes) -> tuple[tuple[int, ...], bool, Any]:
    file = io.BytesIO(header)
    np.lib.format.read_magic(file)
    return np.lib.format.read_array_header_1_0(file)


def unpack(data: bytes) -> Array:
    """A stored array, which is read-only."""
    try:
        raw = zlib.decompress(data)
        start = raw.index(b"\n", 10) + 1  # The header's text begins at 10, and ends with its line.
        shape, by_columns, kind = _layout(raw[:start])
        array = np.frombuffer(raw, kind, offset=start).reshape(
            shape, order="F" if by_columns else "C"
        )
    except (zlib.error, ValueError, EOFError) as error:
        raise BadInput(f"an array in {FILE} is damaged: {error}") from error
    return array


class Result(NamedTuple):
    """One finished run. `policy` and `curve` are packed, and empty where there is none."""

    number: int
    record: dict[str, Any]
    policy: bytes = b""
    curve: bytes = b""


class Database:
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

    def add(self, runs: Iterable[Result]) -> None:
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

    def runs(self, first: int = 0) -> Iterator[Result]:
        """The runs from a number on, in order. A writer is never kept waiting for long."""
        query = "SELECT * FROM runs WHERE number >= ? ORDER BY number LIMIT 100"
        while True:
            with self._connection() as database:
                rows = database.execute(query, (first,)).fetchall()
            if not rows:
                return
            for number, record, policy, curve in rows:
                yield Result(number, json.loads(record), policy, curve)
            first = rows[-1][0] + 1

    def run(self, number: int) -> Result:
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
