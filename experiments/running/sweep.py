"""Training runs, in jobs that a worker can do without knowing anything else."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gathershare.envs.core.observations import Observer
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules
from gathershare.envs.theory.values import DIRECT_LIMIT
from gathershare.envs.theory.verdict import Verdict, judge
from gathershare.envs.views.arena import Arena
from gathershare.experiments.planning.experiment import Spec, seed_from
from gathershare.experiments.running.worker import Job
from gathershare.experiments.storing.archive import Run, pack

_JOB_SECONDS = 0.25
"""Roughly the most work that an interruption loses on each core, when runs are short."""


def run_seed(rules: Rules, algo: str, seed: int) -> int:
    """Each game, learner and seed has a stream of its own, whatever else is in the grid."""
    numbers = (rules.inequity, rules.discount, rules.abundance, rules.threshold, rules.noise)
    game = [f"{x:.12g}" for x in (*numbers, rules.recovery, *rules.chances)]
    return seed_from(game, rules.sharing, rules.splits, rules.health_levels, algo, seed)


def verdict_record(verdict: Verdict) -> dict[str, Any]:
    """The part of a verdict that a run folder keeps."""
    return {key: value for key, value in vars(verdict).items() if key != "deviations"}


@dataclass(frozen=True)
class Training(Job):
    """A few runs."""

    specs: tuple[Spec, ...]

    def run(self) -> list[Run]:
        judged: dict[tuple[Rules, bytes], Verdict] = {}
        return [_train(spec, judged) for spec in self.specs]

    def failed(self, reason: str) -> list[Run]:
        raise OSError(f"run {self.specs[0].number} could not be finished: {reason}.")


def _train(spec: Spec, judged: dict[tuple[Rules, bytes], Verdict]) -> Run:
    rules, curve = spec.rules, []
    arena, seed = Arena(rules, spec.rounds), run_seed(rules, spec.algo, spec.seed)
    for table in spec.learner.learn(arena, seed, spec.checkpoints):
        key = rules, table.tobytes()
        if key not in judged:  # Greedy learners pass through the same few tables again and again.
            judged[key] = judge(states_of(rules), table)
        verdict = judged[key]
        curve.append([arena.played, verdict.nash_conv, *verdict.generosity, *verdict.values])
    record = {
        "rules": vars(rules),
        "algo": spec.algo,
        "seed": spec.seed,
        "rounds": spec.rounds,
        "rounds_played": arena.played,
        **verdict_record(verdict),
    }
    return Run(spec.number, record, pack(table), pack(np.array(curve)))


def jobs(specs: Iterable[Spec]) -> Iterator[Training]:
    """The runs, in jobs long enough to be worth sending."""
    batch, seconds = [], 0.0
    for spec in specs:
        batch.append(spec)
        seconds += 0.001 + spec.rounds / spec.learner.rounds_a_second
        if seconds >= _JOB_SECONDS or Observer(spec.rules).states > DIRECT_LIMIT:
            yield Training(tuple(batch))
            batch, seconds = [], 0.0
    if batch:
        yield Training(tuple(batch))
