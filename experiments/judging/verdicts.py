"""From the policies that learners ended with to the results that a folder keeps."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from gathershare.agents.learner import Checkpoints
from gathershare.agents.programs.moves import UNREAD
from gathershare.envs.arena.arena import Arena
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States, states_of
from gathershare.envs.theory.measures import measure
from gathershare.envs.theory.verdict import Verdict, judge
from gathershare.experiments.judging import scoring
from gathershare.experiments.packing import pack
from gathershare.experiments.plan import Result, Run, Task

_NOT_STORED = ("deviations", "welfare", "equality")  # The last two follow from the values.


def _record(run: Run, **outcome: Any) -> dict[str, Any]:
    task = {"task": run.task.id} if run.task.is_scored else {}
    which = {"algo": run.learner.name, "seed": run.seed, "rounds": run.rounds}
    return {"rules": vars(run.task.rules), **task, **which, **outcome}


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
    """The results of finished runs. Those on one task are judged together, as policies repeat."""
    results = []
    finished = zip(runs, arenas, histories, strict=True)
    for _, same in groupby(finished, lambda one: (one[0].task, one[0].judged_preferences)):
        played = [(r, a, h.rounds, a.as_played(h.tables)) for r, a, h in same]
        first = played[0][0]
        cache = _CachedJudge(first.task, states_of(first.task.rules, first.judged_preferences))
        finals = [cache.final(tables[-1]) for *_, tables in played]
        if first.checkpoints:
            cache.measure(np.concatenate([tables for *_, tables in played]))
        for (run, arena, rounds, tables), (verdict, policy) in zip(played, finals, strict=True):
            record = _record(run, **_play_record(run, arena), **verdict)
            if _scores_zero_unplayed(run) and not arena.played:
                record |= scoring.ZERO._asdict()
            curve = pack(cache.curve(rounds, tables)) if run.checkpoints else b""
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


class _CachedJudge:
    """Judges the policy tables of one task, and each distinct table only once."""

    def __init__(self, task: Task, states: States) -> None:
        self.task = task
        self.states = states
        self._points: dict[bytes, list[float]] = {}
        self._finals: dict[bytes, tuple[dict[str, Any], bytes]] = {}

    def final(self, table: Array) -> tuple[dict[str, Any], bytes]:
        """The record of the verdict and of any score, and the packed table."""
        key = table.tobytes()
        if key not in self._finals:
            verdict = judge(self.states, table)
            record = verdict_record(self.task, self.states, table, verdict)
            if self.task.is_scored:
                record |= scoring.score(self.task, table, verdict)._asdict()
            self._finals[key] = record, pack(table)
            self._points[key] = [*verdict.generosity, *verdict.values, *verdict.gains]
        return self._finals[key]

    def measure(self, tables: Array) -> None:
        """Work out what a curve needs of these tables, all at once."""
        distinct = {table.tobytes(): table for table in tables}
        if new := {key: table for key, table in distinct.items() if key not in self._points}:
            found = measure(self.states, np.array(list(new.values())))
            points = np.hstack([found.generosity, found.values, found.gains]).tolist()
            self._points |= zip(new, points, strict=True)

    def curve(self, rounds: list[int], tables: Array) -> Array:
        """A row for each checkpoint. Its columns are the round, NashConv, each seat's generosity,
        each seat's value and, against a partner, the learner's regret."""
        points = [self._points[table.tobytes()] for table in tables]
        if len(rounds) > 1 and rounds[-2] == rounds[-1] and (tables[-2] == tables[-1]).all():
            del points[-2]  # A function's last yield was its result.
            rounds = rounds[:-1]
        players = self.task.rules.players
        partner = self.task.partner
        rows = []
        for played, point in zip(rounds, points, strict=True):
            gains = point[-players:]
            regret = [gains[partner.learners_seat]] if partner else []
            rows.append([played, sum(gains), *point[:-players], *regret])
        return np.array(rows)
