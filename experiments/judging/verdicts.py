"""From what learners ended in to the records and curves that a folder keeps."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from gathershare.agents.learner import Checkpoints
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States, states_of
from gathershare.envs.theory.measures import measure
from gathershare.envs.theory.verdict import Verdict, judge
from gathershare.envs.views.arena import Arena, setup_of
from gathershare.experiments.judging import scoring
from gathershare.experiments.planning.experiment import Run
from gathershare.experiments.storing.database import Result, pack


def _record(spec: Run, **outcome: Any) -> dict[str, Any]:
    task = {"task": spec.task.id} if spec.task.id else {}
    which = {"algo": spec.entrant.name, "seed": spec.seed, "rounds": spec.rounds}
    return {"rules": vars(spec.task.rules), **task, **which, **outcome}


def failed(spec: Run, reason: str, **more: Any) -> Result:
    """A run that gave no policies."""
    mark = {"solved": False, "score": 0.0} if spec.task.id else {}
    return Result(spec.number, _record(spec, failure=reason, **mark, **more))


def outcome(spec: Run, table: Array, verdict: Verdict, played: int) -> dict[str, Any]:
    """All that is kept of the verdict on a run's final table."""
    kept = {key: value for key, value in vars(verdict).items() if key != "deviations"}
    if spec.task.partner is not None:
        kept |= scoring.against_partner(spec.task, table, verdict)._asdict()
    if spec.task.id:
        earned = played > 0 or spec.entrant.given_rules or spec.task.wrapper is None
        mark = scoring.mark(spec.task, table, verdict) if earned else scoring.UNPLAYED
        kept |= mark._asdict()
    return kept


def judged(
    specs: Sequence[Run], arenas: Sequence[Arena], histories: Sequence[Checkpoints]
) -> list[Result]:
    """The finished runs. Those on one task are judged together, as they repeat a few tables."""
    runs = []
    for task, same in groupby(zip(specs, arenas, histories, strict=True), lambda run: run[0].task):
        states = states_of(task.rules)
        known = _Known()
        played = [(s, a, c.rounds, setup_of(a).as_played(c.tables)) for s, a, c in same]
        ends = [known.final(states, tables[-1]) for *_, tables in played]
        if specs[0].checkpoints:
            known.measure(states, np.concatenate([tables for *_, tables in played]))
        for (spec, arena, rounds, tables), (verdict, packed) in zip(played, ends, strict=True):
            record = _record(
                spec,
                rounds_played=arena.played,
                rounds_declared=arena.declared,
                failure=None,
                **outcome(spec, tables[-1], verdict, arena.played),
            )
            curve = pack(known.curve(spec, rounds, tables)) if spec.checkpoints else b""
            runs.append(Result(spec.number, record, packed, curve))
    return runs


class _Known:
    """What has been worked out about the tables of one game."""

    def __init__(self) -> None:
        self._points: dict[bytes, list[float]] = {}
        self._verdicts: dict[bytes, tuple[Verdict, bytes]] = {}

    def final(self, states: States, table: Array) -> tuple[Verdict, bytes]:
        key = table.tobytes()
        if key not in self._verdicts:
            verdict = judge(states, table)
            self._verdicts[key] = verdict, pack(table)
            self._points[key] = [*verdict.generosity, *verdict.values, *verdict.gains]
        return self._verdicts[key]

    def measure(self, states: States, tables: Array) -> None:
        distinct = {table.tobytes(): table for table in tables}
        if new := {key: table for key, table in distinct.items() if key not in self._points}:
            found = measure(states, np.array(list(new.values())))
            points = np.hstack([found.generosity, found.values, found.gains]).tolist()
            self._points |= zip(new, points, strict=True)

    def curve(self, spec: Run, rounds: list[int], tables: Array) -> Array:
        """[checkpoint, column] the round, NashConv, generosity and value by seat and, against a
        partner, the learner's regret."""
        points = [self._points[table.tobytes()] for table in tables]
        if len(rounds) > 1 and rounds[-2] == rounds[-1] and (tables[-2] == tables[-1]).all():
            del points[-2]  # A function's last yield was its result.
            rounds = rounds[:-1]
        players, partner, rows = spec.task.rules.players, spec.task.partner, []
        for played, point in zip(rounds, points, strict=True):
            gains = point[-players:]
            regret = [gains[partner.learners_seat]] if partner else []
            rows.append([played, sum(gains), *point[:-players], *regret])
        return np.array(rows)
