"""How far given policies are from equilibrium, exactly."""

from dataclasses import dataclass

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States, states_of
from gathershare.envs.rules import Rules, checked
from gathershare.envs.theory import policies as tables
from gathershare.envs.theory.closed_form import theory_generosity
from gathershare.envs.theory.phase import Phase, phase_of
from gathershare.envs.theory.policies import Policies
from gathershare.envs.theory.responses import best_response, improvable
from gathershare.envs.theory.values import from_start, generosity, state_values


@dataclass(frozen=True)
class Deviation:
    """Where one player would gain most by switching to its best response.

    `state` and `action` are in words. `gain` is counted from that state on.
    """

    player: int
    state: str
    action: str
    gain: float


@dataclass(frozen=True)
class Verdict:
    """Exact facts about one policy for each player.

    For the policies as given:
        values: each player's expected discounted return from the start.
        generosity: each player's probability of the equal split as a proposer with food.
        gains: what each player would gain from the start by a best response.
        nash_conv: the sum of `gains`.
        worst_gain: the largest gain of any player in any state.
        deviations: one for each player who can gain anywhere, the largest first.

    For their most likely actions:
        phase: whether nobody, some or everybody is generous.
        is_equilibrium: whether nobody can gain in any state (Markov perfect).
        holds_where_reachable: the same, leaving out states that no play can lead to, and that a
            learner therefore never sees. There are such states if a player never proposes, and
            often with graded health.
        matches_theory: whether they are an equilibrium in which just those players are generous
            whom the theory names. `None` where `theory_phase` is not known.
    """

    values: tuple[float, ...]
    generosity: tuple[float, ...]
    gains: tuple[float, ...]
    nash_conv: float
    worst_gain: float
    deviations: tuple[Deviation, ...]
    phase: Phase
    theory_phase: Phase | None
    is_equilibrium: bool
    holds_where_reachable: bool
    matches_theory: bool | None


def evaluate(rules: Rules, policies: Policies, observation: str = "box") -> Verdict:
    """Judge policies exactly, by dynamic programming.

    Args:
        policies: a list by seat, a dict by agent name, or one policy for all seats. A policy maps
            an observation to an action or to a vector of action probabilities; it must not sample.
        observation: the form that the policies read, "box" or "index".

    Raises:
        ValueError: for a policy that breaks that contract, or a game with too many states.
    """
    states = states_of(checked(rules))
    return judge(states, tables.tabulate(states, tables.by_seat(policies, rules), observation))


def judge(states: States, table: Array) -> Verdict:
    """The verdict on a policy table."""
    rules = states.rules
    values = state_values(states, table)
    start, shares = from_start(states, values), generosity(states, table)
    gains, deviations = [], []
    for seat in range(rules.players):
        response = best_response(states, table, seat, values)
        gains.append(max(0.0, from_start(states, response.values - values[:, [seat]]).item()))
        stage, state = map(int, np.unravel_index(response.gains.argmax(), response.gains.shape))
        if (gain := float(response.gains[stage, state])) > 0:
            where = tables.situation(states, stage, state)
            words = tables.in_words(rules, where, int(response.table[stage, state].argmax()))
            deviations.append(Deviation(seat, *words, gain))
    deviations.sort(key=lambda deviation: -deviation.gain)

    likely, likely_values, likely_shares = tables.most_likely(states, table), values, shares
    if not np.array_equal(likely, table):
        likely_values, likely_shares = state_values(states, likely), generosity(states, likely)
    faults = np.asarray(improvable(states, likely, likely_values).any(axis=0))
    is_equilibrium = not faults.any()
    theory = theory_generosity(rules)
    return Verdict(
        values=tuple(start.tolist()),
        generosity=tuple(shares.tolist()),
        gains=tuple(gains),
        nash_conv=sum(gains),
        worst_gain=deviations[0].gain if deviations else 0.0,
        deviations=tuple(deviations),
        phase=phase_of(likely_shares),
        theory_phase=None if theory is None else phase_of(theory),
        is_equilibrium=is_equilibrium,
        holds_where_reachable=is_equilibrium
        or not (faults[states.start[states.chances > 0]].any() or faults[states.reachable].any()),
        matches_theory=None if theory is None else is_equilibrium and theory == (*likely_shares,),
    )
