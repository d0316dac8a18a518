"""`runs.sqlite`: the plan of a run folder, and the result of every finished run.

Each change is one transaction, so a crash or a full disk leaves it whole or absent.
"""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from gathershare.envs.arena.perturbation import Perturbation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.preferences import Preferences
from gathershare.envs.rules import Rules
from gathershare.experiments.packing import pack, unpack
from gathershare.experiments.plan import Learner, Partner, Plan, Result, Task
from gathershare.experiments.storing import locks

DATABASE_VERSION = 3
FILE = "runs.sqlite"
MANIFEST = "run.json"
_WAIT_SECONDS = 60
_TABLES = (
    "plan (description TEXT, runs BLOB)",
    "runs (number INTEGER PRIMARY KEY, record TEXT, policy BLOB, curve BLOB)",
)


class Database:
    """The database of one folder."""

    def __init__(self, folder: Path) -> None:
        self.path = folder.absolute() / FILE
        self._has_locks = locks.has_locks(folder / MANIFEST)

    def plan(self, earlier: bool = False) -> Plan | None:
        """The stored plan or, if `earlier`, the finished one that it grew from, if there is one."""
        with self._connection() as database:
            if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'plan'").fetchone():
                return None
            query = "SELECT description, runs FROM plan ORDER BY rowid LIMIT 1 OFFSET ?"
            row = database.execute(query, (earlier,)).fetchone()
        try:
            return None if earlier and not row else _plan_from(json.loads(row[0]), row[1])
        except (ValueError, LookupError, TypeError) as error:
            raise BadInput(f"the plan in {self.path} is damaged: {error}") from error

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
        plans = [(json.dumps(_described(one)), pack(one.table)) for one in (plan, earlier) if one]
        with self._connection(create=True) as database, database:
            database.execute("BEGIN IMMEDIATE")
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
        with self._connection() as database:
            return _revision(database)

    def add(self, results: Iterable[Result]) -> None:
        """Store all of these results, or none."""
        rows = [(one.number, json.dumps(one.record), one.policy, one.curve) for one in results]
        with self._connection() as database, database:
            database.executemany("INSERT INTO runs VALUES (?, ?, ?, ?)", rows)

    def numbers(self) -> set[int]:
        """Which runs have a result."""
        with self._connection() as database:
            return _numbers(database)

    def results(self, first: int, revision: int) -> Iterator[Result]:
        """The results from a number on, in order. A writer is never kept waiting for long."""
        query = "SELECT * FROM runs WHERE number >= ? ORDER BY number LIMIT 100"
        while True:
            with self._connection() as database:
                rows = database.execute(query, (first,)).fetchall()
                if _revision(database) != revision:
                    raise OSError(f"{self.path.parent} grew while it was being read: try again.")
            if not rows:
                return
            for number, record, policy, curve in rows:
                yield Result(number, json.loads(record), policy, curve)
            first = rows[-1][0] + 1

    @contextmanager
    def _connection(self, create: bool = False) -> Iterator[sqlite3.Connection]:
        if not create and not self.path.is_file():
            raise BadInput(f"{self.path.parent} is not a run folder: it has no {FILE}")
        # SQLite's "dotfile" locking makes a folder beside the database, as a marker.
        place = self.path if self._has_locks else f"{self.path.as_uri()}?vfs=unix-dotfile"
        try:
            opened = sqlite3.connect(place, timeout=_WAIT_SECONDS, uri=not self._has_locks)
            with closing(opened) as database:
                (version,) = database.execute("PRAGMA user_version").fetchone()
                require_known(self.path, version, DATABASE_VERSION)
                yield database
        except sqlite3.OperationalError as error:
            advice = "" if self._has_locks else f". {locks.advice_on(Path(f'{self.path}.lock'))}"
            raise OSError(f"{self.path}: {error}{advice}") from error
        except sqlite3.DatabaseError as error:
            raise BadInput(f"{self.path} is damaged: {error}") from error


def require_known(path: Path, version: int, latest: int) -> None:
    """Refuse a file from a later release."""
    if version > latest:
        raise BadInput(
            f"{path} has format version {version}, and this gathershare reads up to "
            f"{latest}: upgrade gathershare"
        )


def _numbers(database: sqlite3.Connection) -> set[int]:
    return {number for (number,) in database.execute("SELECT number FROM runs")}


def _revision(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA application_id").fetchone()[0])


def _renumber(database: sqlite3.Connection, numbers: Mapping[int, int]) -> None:
    dropped = [(number,) for number in _numbers(database) if number not in numbers]
    database.executemany("DELETE FROM runs WHERE number = ?", dropped)
    # By way of negative numbers, so that no two results have the same one on the way.
    moves = [(-1 - new, old) for old, new in numbers.items() if new != old]
    database.executemany("UPDATE runs SET number = ? WHERE number = ?", moves)
    database.execute("UPDATE runs SET number = -1 - number WHERE number < 0")
    database.execute(f"PRAGMA application_id = {_revision(database) + 1}")


def _fields(thing: Any, *without: str) -> dict[str, Any]:
    return {f.name: getattr(thing, f.name) for f in fields(thing) if f.name not in without}


def _described(plan: Plan) -> dict[str, Any]:
    """A plan as JSON data, without its table of runs and without anything that is code."""

    def learner(one: Learner) -> dict[str, Any]:
        return _fields(one, "algorithm") | {"preferences": asdict(one.preferences)}

    def partner(one: Partner) -> dict[str, Any]:
        return _fields(one, "policy") | {"learner": one.learner and place[one.learner]}

    def task(one: Task) -> dict[str, Any]:
        return _fields(one, "stranger", "perturbation") | {
            "rules": vars(one.rules),
            "partner": one.partner and partner(one.partner),
            "wrapper": one.perturbation and asdict(one.perturbation),
        }

    place = {one: k for k, one in enumerate(plan.everybody)}
    return _fields(plan, "table") | {
        "tasks": list(map(task, plan.tasks)),
        "learners": list(map(learner, plan.learners)),
        "partners": list(map(learner, plan.everybody[len(plan.learners) :])),
    }


def _plan_from(description: dict[str, Any], table: bytes) -> Plan:
    """The reverse of `_described`."""

    def learner(one: dict[str, Any]) -> Learner:
        one["preferences"] = Preferences(**one["preferences"])
        return Learner(**one)

    def partner(one: dict[str, Any]) -> Partner:
        if one["learner"] is not None:
            one["learner"] = everybody[one["learner"]]
        return Partner(**one)

    def perturbation(one: dict[str, Any]) -> Perturbation:
        one |= {name: tuple(value) for name, value in one.items() if isinstance(value, list)}
        return Perturbation(**one)

    def task(one: dict[str, Any]) -> Task:
        one["rules"] = Rules(**one["rules"])
        one["partner"] = one["partner"] and partner(one["partner"])
        stored = one.pop("wrapper")  # The format's name for it.
        one["perturbation"] = stored and perturbation(stored)
        one.setdefault("group", one["id"].partition("/")[0])  # Format 3 had these two in the id.
        one.setdefault("seed_name", one["id"].rstrip("ab"))
        return Task(**one)

    learners = list(map(learner, description.pop("learners")))
    everybody = [*learners, *map(learner, description.pop("partners"))]
    tasks = list(map(task, description.pop("tasks")))
    return Plan(**description, tasks=tasks, learners=learners, table=unpack(table))
