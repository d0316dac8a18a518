"""The mark of one run: whether its policies solve the task, and how cleanly."""

from functools import cache
from typing import NamedTuple

import numpy as np

from gathershare.agents import Fixed
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.policies import Policy, by_seat, most_likely, pure_table
from gathershare.envs.theory.responses import improvable
from gathershare.envs.theory.tabulation import tabulate
from gathershare.envs.theory.values import state_values
from gathershare.envs.theory.verdict import Verdict, judge
from gathershare.experiments.planning.tasks import Task


class Mark(NamedTuple):
    """`score` is 0 for an unsolved task, and else 1 - regret / the regret of random play."""

    table: Array
    verdict: Verdict
    solved: bool
    score: float


def partners(task: Task) -> dict[int, Policy]:
    """The task's scripted seats."""
    return {} if task.partner is None else by_seat(task.partner, task.rules, without=0)


def _with_partner(task: Task, table: Array) -> Array:
    if task.partner is None:
        return table
    states = states_of(task.rules)
    return np.where((states.mover == 0)[..., None], table, tabulate(states, partners(task)))


def _regret(task: Task, verdict: Verdict) -> float:
    return verdict.nash_conv if task.partner is None else verdict.gains[0]


@cache
def _random_regret(task: Task) -> float:
    states = states_of(task.rules)
    uniform = np.where(states.has_food[:, None], 1 / task.rules.splits, pure_table(states, 0))
    return _regret(task, judge(states, _with_partner(task, uniform)))


def mark(task: Task, learned: Array) -> Mark:
    """Judge a learner's table."""
    states, table = states_of(task.rules), _with_partner(task, learned)
    verdict = judge(states, table)
    if task.partner is not None:
        likely = _with_partner(task, most_likely(states, learned))
        solved = not improvable(states, likely, state_values(states, likely))[
            states.mover == 0
        ].any()
    elif task.group == "selection":
        solved = bool(verdict.matches_theory)
    else:
        solved = verdict.holds_where_reachable
    clean = max(0.0, 1 - _regret(task, verdict) / _random_regret(task))
    return Mark(table, verdict, solved, solved * clean)


@cache
def blind_marks(task: Task) -> tuple[bool, bool]:
    """Whether the task is solved by always splitting equally, and by never doing so."""
    states = states_of(task.rules)
    equal, unequal = (
        mark(task, tabulate(states, by_seat(Fixed(generosity), task.rules))).solved
        for generosity in (1.0, 0.0)
    )
    return equal, unequal
