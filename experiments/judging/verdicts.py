"""From the policies that learners ended with to the results that a folder keeps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gathershare.agents.learner import Checkpoints
from gathershare.agents.programs.moves import UNREAD
from gathershare.envs.arena.arena import Arena
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States, states_of
from gathershare.envs.settings import settings_of
from gathershare.envs.theory.stacks import judge_all, measure_all
from gathershare.envs.theory.verdict import Verdict
from gathershare.experiments.judging import scoring
from gathershare.experiments.packing import pack
from gathershare.experiments.plan import Result, Run, Task

_NOT_STORED = ("deviations", "welfare", "equality")  # The last two follow from the values.


def _record(run: Run, **outcome: Any) -> dict[str, Any]:
    task = {"task": run.task.id} if run.task.is_scored else {}
    which = {"algo": run.learner.name, "seed": run.seed, "rounds": run.rounds}
    return {"rules": settings_of(run.task.rules), **task, **which, **outcome}


def failed(run: Run, reason: str, **more: Any) -> Result:
    """The result of a run that gave no policies."""
    score = scoring.ZERO._asdict() if run.task.is_scored else {}
    return Result(run.number, _record(run, failure=reason, **score, **more))


def skipped(run: Run) -> Result:
    """The result of a run that was not done, because it could not change any score."""
    return Result(run.number, _record(run, failure=None, skipped=True, solved=None, score=None))


def verdict_record(task: Task, states: States, table: Array, verdict: Verdict) -> dict[str, Any]:
    """What is stored of the verdict on a run's final policies."""
    record = {key: value for key, value in vars(verdict).items() if key not in _NOT_STORED}
    if task.partner is not None:
        seat = task.partner.learners_seat
        record |= scoring.against_partner(states, seat, table, verdict)._asdict()
    return record


def judged(
    runs: Sequence[Run], arenas: Sequence[Arena], histories: Sequence[Checkpoints]
) -> list[Result]:
    """The results of a job's runs. Policies often repeat, so each is judged only once in a game."""
    distinct = _DistinctTables()
    numbers = [
        distinct.add(run, arena.as_played(history.tables))
        for run, arena, history in zip(runs, arenas, histories, strict=True)
    ]
    last = sorted({own[-1] for own in numbers})
    verdicts = dict(zip(last, judge_all(*distinct.games_and_tables(last)), strict=True))
    finals = {k: _final(distinct.entries[k], verdict) for k, verdict in verdicts.items()}
    points = _points(distinct, verdicts) if runs[0].checkpoints else None

    results = []
    for run, arena, history, own in zip(runs, arenas, histories, numbers, strict=True):
        verdict, policy = finals[own[-1]]
        record = _record(run, **_play_record(run, arena), **verdict)
        if _scores_zero_unplayed(run) and not arena.played:
            record |= scoring.ZERO._asdict()
        curve = b"" if points is None else pack(_curve(run, history.rounds, own, points))
        results.append(Result(run.number, record, policy, curve))
    return results


def _play_record(run: Run, arena: Arena) -> dict[str, Any]:
    """How a run was played. `uses` are the kinds of environment that its learner made."""
    record: dict[str, Any] = {"rounds_played": arena.played, "rounds_declared": arena.declared}
    record["failure"] = None
    if run.task.is_scored:
        record["uses"] = [use._asdict() for use in arena.uses]
    record |= arena.record()
    if by_seat := [count for key, count in record.items() if key.startswith(UNREAD)]:
        record[UNREAD] = sum(by_seat)
    return record


def _scores_zero_unplayed(run: Run) -> bool:
    """Where the rules are hidden, a right answer without play can only be a guess."""
    perturbation = run.task.perturbation
    return perturbation is not None and perturbation.hides_rules and not run.learner.given_rules


class _Entry(NamedTuple):
    task: Task
    states: States
    table: Array


class _DistinctTables:
    """Numbers the tables that some runs had. In one task, equal tables get one number."""

    def __init__(self) -> None:
        self.entries: list[_Entry] = []
        self._by_task: dict[Any, tuple[States, dict[bytes, int]]] = {}

    def add(self, run: Run, tables: Array) -> list[int]:
        """The numbers of a run's tables. If it keeps no learning curve, only the last counts."""
        task = run.task
        key = task, run.judged_preferences
        if (known := self._by_task.get(key)) is None:
            known = self._by_task[key] = states_of(task.rules, run.judged_preferences), {}
        states, number_of = known
        numbers = []
        for table in tables if run.checkpoints else tables[-1:]:
            number = number_of.setdefault(table.tobytes(), len(self.entries))
            if number == len(self.entries):
                self.entries.append(_Entry(task, states, table))
            numbers.append(number)
        return numbers

    def games_and_tables(self, numbers: list[int]) -> tuple[list[States], list[Array]]:
        chosen = [self.entries[number] for number in numbers]
        return [entry.states for entry in chosen], [entry.table for entry in chosen]


def _final(entry: _Entry, verdict: Verdict) -> tuple[dict[str, Any], bytes]:
    """The record of the verdict and of any score, and the packed table."""
    task, states, table = entry
    record = verdict_record(task, states, table, verdict)
    if task.is_scored:
        record |= scoring.score(task, table, verdict)._asdict()
    return record, pack(table)


def _points(distinct: _DistinctTables, verdicts: dict[int, Verdict]) -> Array:
    """For each table: NashConv, and then every seat's generosity, value and gain."""
    rows = {k: (one.generosity, one.values, one.gains) for k, one in verdicts.items()}
    if rest := [k for k in range(len(distinct.entries)) if k not in verdicts]:
        found = measure_all(*distinct.games_and_tables(rest))
        columns = found.generosity.tolist(), found.values.tolist(), found.gains.tolist()
        rows |= zip(rest, zip(*columns, strict=True), strict=True)
    in_order = (rows[k] for k in range(len(rows)))
    return np.array([[sum(gains), *shares, *values, *gains] for shares, values, gains in in_order])


def _curve(run: Run, rounds: list[int], numbers: list[int], points: Array) -> Array:
    """A row for each checkpoint. Its columns are the round, NashConv, each seat's generosity, each
    seat's value and, against a partner, the learner's regret."""
    if len(rounds) > 1 and (rounds[-2], numbers[-2]) == (rounds[-1], numbers[-1]):
        rounds, numbers = rounds[:-1], numbers[:-1]  # A function's last yield was its result.
    first_gain = 1 + 2 * run.task.rules.players
    own = points.take(numbers, axis=0)
    columns = [np.array(rounds), own[:, :first_gain]]
    if run.task.partner:
        columns.append(own[:, first_gain + run.task.partner.learners_seat])
    return np.column_stack(columns)
