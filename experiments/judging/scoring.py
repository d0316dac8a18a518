"""The score of one run: whether its policies reach the task's goal, and how cleanly.

| goal | the most likely actions must be |
|---|---|
| equilibrium | an equilibrium in every state that play can reach |
| sharing equilibrium | the same, with some equal splits along the play |
| best equilibrium | the theory's |
| response | a best response to the partner, in every state |
| nash | Nash from the start |
| reciprocity | (as given) near the generous values, with little to gain by exploiting them |
| stranger | Nash and generous, and (as given) not much worse off with the stranger than grim is |
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gathershare.agents.scripted import GRIM, Fixed
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States, states_of
from gathershare.envs.theory.measures import measure
from gathershare.envs.theory.phase import Phase
from gathershare.envs.theory.policies import Policy, by_seat, most_likely, uniform_table, with_seat
from gathershare.envs.theory.responses import best_response, gains_from_start, improvable, tolerance
from gathershare.envs.theory.tabulation import tabulate
from gathershare.envs.theory.values import generosity, state_values
from gathershare.envs.theory.verdict import Verdict, is_undecided, judge
from gathershare.experiments.plan import Task

_LEAST_GAP_CLOSED = 0.25


class Score(NamedTuple):
    """`score` is 0 for an unsolved task, and else up to 1."""

    solved: bool
    score: float


ZERO = Score(False, 0.0)


class AgainstPartner(NamedTuple):
    """A learner against its partner. All of it is about the learner's own play."""

    regret: float
    is_best_response: bool
    best_response_generosity: float
    undecided: bool


def partners(task: Task) -> dict[int, Policy]:
    """The task's scripted seats."""
    if task.partner is None or task.partner.learns:
        return {}
    return by_seat(task.partner.policy, task.rules, without=task.partner.learners_seat)


def _table_of(task: Task, policy: Policy) -> Array:
    return tabulate(states_of(task.rules), by_seat(policy, task.rules))


def with_partner(task: Task, table: Array) -> Array:
    """The table with the task's partner, if it has one, in its seats."""
    if task.partner is None:
        return table
    partner = _table_of(task, task.partner.policy)
    return with_seat(states_of(task.rules), table, partner, task.partner.learners_seat)


def against_partner(states: States, seat: int, table: Array, verdict: Verdict) -> AgainstPartner:
    """What the learner gives away, from the start, against the partner that it trained with."""
    likely = with_seat(states, most_likely(states, table), table, seat)
    values = state_values(states, likely)
    best = best_response(states, likely, seat, values)
    is_best = gains_from_start(states, best, values, seat) <= tolerance(states, values)
    return AgainstPartner(
        verdict.gains[seat],
        bool(is_best),
        float(generosity(states, best.table)[seat]),
        is_undecided(states, with_seat(states, table, most_likely(states, table), seat)),
    )


def score(task: Task, table: Array, verdict: Verdict) -> Score:
    """The score of a table as it was played, given the verdict on it."""
    if task.goal == "reciprocity":
        closed = _gap_closed(task, verdict)
        return Score(True, closed) if closed >= _LEAST_GAP_CLOSED else ZERO
    clean = max(0.0, 1 - _regret(task, verdict) / _random_regret(task))
    solved = _is_solved(task, table, verdict)
    return Score(solved, clean if solved else 0.0)


def score_of(task: Task, policy: Policy) -> Score:
    """The score of a policy that plays every seat of the learner's."""
    table = with_partner(task, _table_of(task, policy))
    return score(task, table, judge(states_of(task.rules), table))


def _is_solved(task: Task, table: Array, verdict: Verdict) -> bool:
    states = states_of(task.rules)
    match task.goal:
        case "equilibrium":
            return verdict.holds_where_reachable
        case "sharing equilibrium":
            return (
                verdict.holds_where_reachable
                and generosity(states, most_likely(states, table)).any().item()
            )
        case "best equilibrium":
            return bool(verdict.matches_theory)
        case "nash":
            return bool(verdict.is_nash)
        case "response":
            seat = _learners_seat(task)
            likely = with_seat(states, most_likely(states, table), table, seat)
            can_gain = improvable(states, likely, state_values(states, likely))
            return not can_gain[states.mover == seat].any()
        case "stranger":
            grim, blind = (
                _regret_with_stranger(task, _table_of(task, p)) for p in (GRIM, Fixed(0.5))
            )
            is_safe = _regret_with_stranger(task, table) <= grim + blind / 10
            return bool(verdict.is_nash and verdict.phase == Phase.GENEROSITY and is_safe)
    raise AssertionError(f"no such goal: {task.goal}")


def _regret_with_stranger(task: Task, table: Array) -> float:
    """The sum over the seats of what each would give away if the others were the stranger."""
    stranger = _table_of(task, task.stranger)
    seats = range(task.rules.players)
    states = states_of(task.rules)
    meetings = np.array([with_seat(states, table, stranger, seat) for seat in seats])
    return float(measure(states, meetings).gains.trace())


def _gap_closed(task: Task, verdict: Verdict) -> float:
    """The values, from 0 for never sharing to 1 for always, minus a penalty for NashConv.

    The penalty is 1 for policies that can be exploited as much as those that always share.
    """
    extremes = np.array([_table_of(task, Fixed(share)) for share in (0, 1)])
    found = measure(states_of(task.rules), extremes)
    selfish, generous = found.values.sum(axis=-1)
    closed = (sum(verdict.values) - selfish) / (generous - selfish)
    return float(np.clip(closed - verdict.nash_conv / found.gains[1].sum(), 0, 1).round(12))


def _regret(task: Task, verdict: Verdict) -> float:
    return verdict.nash_conv if task.partner is None else verdict.gains[_learners_seat(task)]


def _learners_seat(task: Task) -> int:
    return task.partner.learners_seat if task.partner else 0


@lru_cache(maxsize=256)
def _random_regret(task: Task) -> float:
    states = states_of(task.rules)
    return _regret(task, judge(states, with_partner(task, uniform_table(states))))


@lru_cache(maxsize=256)
def solved_blindly(task: Task) -> tuple[bool, bool]:
    """Whether the task is solved by always splitting equally, and by never doing so."""
    return score_of(task, Fixed(1.0)).solved, score_of(task, Fixed(0.0)).solved
