"""`runs.sqlite`: the plan of a run folder, and the result of every finished run.

Each change is one transaction, so a crash or a full disk leaves it whole or absent.
"""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from gathershare.envs.core.errors import BadInput
from gathershare.experiments.packing import pack
from gathershare.experiments.plan import Plan, Result
from gathershare.experiments.storing import locks, plan_json
from gathershare.experiments.storing.connections import SqliteFile

DATABASE_VERSION = 4
FILE = "runs.sqlite"
MANIFEST = "run.json"
_TABLES = (
    "plan (description TEXT, runs BLOB)",
    "runs (number INTEGER PRIMARY KEY, record TEXT, policy BLOB, curve BLOB)",
)
# A read is kept short, so that it fits between two writes.
_RESULTS_AT_ONCE = 100
_NUMBERS_AT_ONCE = 5_000


class StoredPlan(NamedTuple):
    """A plan as it is stored: its JSON, its packed table of runs, and the database's version."""

    description: str
    runs: bytes
    version: int


class Database:
    """The database of one folder. Only the holder of `locks.adding_runs` may change it."""

    def __init__(self, folder: Path) -> None:
        self.path = folder.absolute() / FILE
        self.file = SqliteFile(self.path, locks.has_locks(folder / MANIFEST))

    @property
    def is_empty(self) -> bool:
        """Whether nothing was ever stored."""
        return not self.path.exists() or not self.path.stat().st_size

    def plan(self, earlier: bool = False) -> StoredPlan | None:
        """The stored plan or, if `earlier`, the finished one that it grew from, if there is one."""
        tables, _ = self._select("SELECT name FROM sqlite_master")
        if not tables:
            raise self.file.damaged("it holds nothing")
        if ("plan",) not in tables:
            return None
        rows, _ = self._select(
            "SELECT description, runs, user_version FROM plan, pragma_user_version "
            "ORDER BY plan.rowid LIMIT 1 OFFSET ?",
            earlier,
        )
        return StoredPlan(*rows[0]) if rows else None

    def set_plan(
        self,
        plan: Plan,
        earlier: Plan | None,
        numbers: Mapping[int, int],
        records: Mapping[int, dict[str, Any]],
    ) -> None:
        """Store a plan, and any finished plan that it grows from, in place of the others.

        Args:
            numbers: the new number of each stored result that is to be kept. The rest are dropped.
            records: new records for some results, by their old numbers.
        """
        plans = [
            (json.dumps(plan_json.described(one)), pack(one.table))
            for one in (plan, earlier)
            if one
        ]
        with self.file.transaction() as database:
            database.execute(f"PRAGMA user_version = {DATABASE_VERSION}")
            for table in _TABLES:
                database.execute(f"CREATE TABLE IF NOT EXISTS {table}")
            database.execute("DELETE FROM plan")
            database.executemany("INSERT INTO plan VALUES (?, ?)", plans)
            changed = [(json.dumps(record), number) for number, record in records.items()]
            database.executemany("UPDATE runs SET record = ? WHERE number = ?", changed)
            _renumber(database, numbers)

    def revision(self) -> int:
        """How often a plan has been stored. The runs' numbers can change each time."""
        _, revision = self._select("SELECT 1")
        return revision

    def add(self, results: Iterable[Result]) -> None:
        """Store all of these results, or none."""
        rows = [(one.number, json.dumps(one.record), one.policy, one.curve) for one in results]
        with self.file.transaction() as database:
            database.executemany("INSERT INTO runs VALUES (?, ?, ?, ?)", rows)

    def numbers(self) -> set[int]:
        """Which runs have a result."""
        return {number for (number,) in self._runs("number", 0, self.revision(), _NUMBERS_AT_ONCE)}

    def results(self, first: int, revision: int) -> Iterator[Result]:
        """The results from a number on, in order."""
        for number, text, policy, curve in self._runs("*", first, revision, _RESULTS_AT_ONCE):
            try:
                record = json.loads(text)
            except (ValueError, TypeError) as error:
                raise self.file.damaged(f"the record of run {number} is not JSON") from error
            yield Result(number, record, policy, curve)

    def curves(self, first: int, revision: int) -> Iterator[tuple[int, bytes]]:
        """The number and the packed curve of each result from a number on, in order."""
        return self._runs("number, curve", first, revision, _RESULTS_AT_ONCE)

    def _runs(self, columns: str, first: int, revision: int, at_once: int) -> Iterator[Any]:
        query = f"SELECT {columns} FROM runs WHERE number >= ? ORDER BY number LIMIT {at_once}"
        while True:
            rows, revision_now = self._select(query, first)
            if revision_now != revision:
                raise OSError(f"{self.path.parent} grew while it was being read: try again.")
            if not rows:
                return
            yield from rows
            first = rows[-1][0] + 1

    def _select(self, query: str, *values: Any) -> tuple[list[Any], int]:
        """The rows of a query, and the revision that they are from."""

        def select(database: sqlite3.Connection) -> tuple[list[Any], int]:
            (version,) = database.execute("PRAGMA user_version").fetchone()
            require_known(self.path, version, DATABASE_VERSION)
            return database.execute(query, values).fetchall(), _revision(database)

        if not self.path.is_file():
            raise BadInput(f"{self.path.parent} is not a run folder: it has no {FILE}")
        return self.file.read(select)


def require_known(path: Path, version: int, latest: int) -> None:
    """Refuse a file from a later release."""
    if version > latest:
        raise BadInput(
            f"{path} has format version {version}, and this gathershare reads up to "
            f"{latest}: upgrade gathershare"
        )


def _revision(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA application_id").fetchone()[0])


def _renumber(database: sqlite3.Connection, numbers: Mapping[int, int]) -> None:
    stored = database.execute("SELECT number FROM runs").fetchall()
    dropped = [(number,) for (number,) in stored if number not in numbers]
    database.executemany("DELETE FROM runs WHERE number = ?", dropped)
    # By way of negative numbers, so that no two results have the same one on the way.
    moves = [(-1 - new, old) for old, new in numbers.items() if new != old]
    database.executemany("UPDATE runs SET number = ? WHERE number = ?", moves)
    database.execute("UPDATE runs SET number = -1 - number WHERE number < 0")
    database.execute(f"PRAGMA application_id = {_revision(database) + 1}")
