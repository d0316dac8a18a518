"""The one verdict on a run, which every headline, table, figure and CSV file goes by.

A record answers two questions. Are the run's most likely actions right (`matches_theory`,
`is_equilibrium`, `is_best_response`)? And is it sure of them (`undecided`)? The verdict puts the
two together.
"""

import math
from collections.abc import Mapping
from enum import StrEnum
from functools import lru_cache
from typing import Any

from gathershare.envs.core.states import states_of
from gathershare.envs.preferences import BySeat
from gathershare.envs.rules import Rules
from gathershare.envs.theory.policies import most_likely, with_seat
from gathershare.envs.theory.selection import theory_of
from gathershare.envs.theory.solution import equilibria_of
from gathershare.envs.theory.verdict import is_undecided, judge
from gathershare.experiments.judging.ceilings import ceiling_of
from gathershare.experiments.packing import unpack
from gathershare.experiments.plan import Task

ROUNDING_ERROR = 1e-9
_NEAR_CEILING = 0.1
"""In a game without a pure equilibrium, a commitment must come within this share of the best."""

Record = Mapping[str, Any]


class RunVerdict(StrEnum):
    """How a run ended. `docs/how-to/training.md` explains each."""

    MATCH = "match"
    EQUILIBRIUM = "equilibrium"
    ANOTHER_EQUILIBRIUM = "another equilibrium"
    MIXED_EQUILIBRIUM = "mixed equilibrium"
    WHERE_PLAY_GOES = "equilibrium where play goes"
    BEST_RESPONSE = "best response"
    COMMITMENT = "commitment"
    PARTNERS_COMMITMENT = "partner's commitment"
    UNDECIDED = "right but undecided"
    UNREAD = "partly unread"
    MISS = "miss"
    FAILED = "failed"


def is_alone(task: Task) -> bool:
    """Whether the partner is fixed, so that only the learner's own play is judged."""
    return task.partner is not None and not task.partner.learns


def gains_nothing(task: Task, record: Record) -> bool:
    """Whether nobody who is judged could gain by leaving its policy, as that policy is given."""
    return _is_nothing(task, record["regret" if is_alone(task) else "worst_gain"])


def _is_nothing(task: Task, gain: float) -> bool:
    return gain < ROUNDING_ERROR * task.rules.abundance


def _counts(undecided: bool, nothing_to_gain: bool) -> bool:
    """An undecided policy may be right by luck. It counts only if its actions are equally good."""
    return nothing_to_gain or not undecided


def is_firm(task: Task, record: Record, policy: bytes) -> bool:
    """Whether the verdicts on a run's most likely actions count as its own."""
    undecided, nothing_to_gain = record["undecided"], gains_nothing(task, record)
    if task.partner and task.partner.learns and not nothing_to_gain:
        # The record speaks of the learner alone, but an equilibrium takes both.
        undecided = is_undecided(states_of(task.rules), unpack(policy))
    return _counts(undecided, nothing_to_gain)


def responds_firmly(task: Task, record: Record) -> bool:
    """Whether the learner's own policy counts as a best response to its partner."""
    counts = _counts(record["undecided"], _is_nothing(task, record["regret"]))
    return counts and record["is_best_response"]


def run_verdict(
    task: Task, preferences: BySeat, record: Record, policy: bytes
) -> RunVerdict | None:
    """The verdict on a run with this record and packed policy. A skipped run has none."""
    if record.get("skipped"):
        return None
    if record.get("failure"):
        return RunVerdict.FAILED
    if record.get("unread_decisions") and not is_firm(task, record, policy):
        return RunVerdict.UNREAD
    if is_alone(task):
        found = RunVerdict.BEST_RESPONSE if record["is_best_response"] else None
    else:
        found = _equilibrium(task, preferences, record)
    if found:
        return found if is_firm(task, record, policy) else RunVerdict.UNDECIDED
    if task.partner and task.partner.learns and not preferences and task.rules.players == 2:
        seat = task.partner.learners_seat
        if _has_committed(task, record, policy, seat):
            return RunVerdict.COMMITMENT
        if _has_committed(task, record, policy, 1 - seat):
            return RunVerdict.PARTNERS_COMMITMENT
    return RunVerdict.MISS


def _equilibrium(task: Task, preferences: BySeat, record: Record) -> RunVerdict | None:
    """The kind of equilibrium that the policies are, if they are one."""
    if record["matches_theory"]:
        return RunVerdict.MATCH
    if record["is_equilibrium"]:
        if record["matches_theory"] is None:
            return RunVerdict.EQUILIBRIUM
        if _differs_only_for_bystanders(task, preferences, record):
            return RunVerdict.WHERE_PLAY_GOES
        return RunVerdict.ANOTHER_EQUILIBRIUM
    if gains_nothing(task, record):
        return RunVerdict.MIXED_EQUILIBRIUM
    return RunVerdict.WHERE_PLAY_GOES if record["holds_where_reachable"] else None


def _differs_only_for_bystanders(task: Task, preferences: BySeat, record: Record) -> bool:
    """Whether the players who ever propose share as the theory says, although others do not."""
    proposers = [seat for seat, chance in enumerate(task.rules.chances) if chance > 0]
    return len(proposers) < task.rules.players and any(
        all(abs(record["generosity"][seat] - best[seat]) < 0.5 for seat in proposers)
        for best in theory_of(task.rules, preferences).best
    )


def _has_committed(task: Task, record: Record, policy: bytes, leader: int) -> bool:
    """Whether a player earns more than in any equilibrium, from one who best responds to it.

    As elsewhere, the other's most likely actions must be the best response. The leader must earn
    that much beside those too, and not only from the other's slips.
    """
    rules, other = task.rules, 1 - leader
    least_value = _value_to_beat(rules, leader) + ROUNDING_ERROR * rules.abundance
    if record["values"][leader] <= least_value:
        return False
    states, table = states_of(rules), unpack(policy)
    answered = judge(states, with_seat(states, most_likely(states, table), table, other))
    return _is_nothing(task, answered.gains[other]) and answered.values[leader] > least_value


@lru_cache(maxsize=256)
def _value_to_beat(rules: Rules, seat: int) -> float:
    """A player's value in its best pure equilibrium. That is far quicker to find than a ceiling."""
    equilibria, _ = equilibria_of(states_of(rules), seed=0)
    if values := [found.values[seat] for found in equilibria if found.phase]:
        return max(values)
    best = ceiling_of(rules, seat)
    if best is None:
        return math.inf
    return (best.ceiling - _NEAR_CEILING * abs(best.ceiling)) / (1 - rules.discount)
