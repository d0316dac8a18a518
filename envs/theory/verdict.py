"""How far given policies are from equilibrium, exactly."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States, states_of
from gathershare.envs.preferences import preferences_by_seat
from gathershare.envs.rules import Rules, checked
from gathershare.envs.theory import policies as tables
from gathershare.envs.theory.display import ShownAsTable, fields_of, one_line
from gathershare.envs.theory.phase import Phase, phase_of
from gathershare.envs.theory.policies import Policies
from gathershare.envs.theory.reciprocity import held_by
from gathershare.envs.theory.responses import best_response, gains_from_start, improvable, tolerance
from gathershare.envs.theory.selection import theory_of
from gathershare.envs.theory.tabulation import tabulate
from gathershare.envs.theory.values import food_from_start, generosity, state_values

DECIDED_FROM = 0.75


@dataclass(frozen=True)
class Deviation:
    """Where one player would gain most by switching to its best response.

    `state` and `action` are in words. `gain` is counted from that state on.
    """

    player: int
    state: str
    action: str
    gain: float

    def __repr__(self) -> str:
        return one_line(self, "player", "state", "action", "gain")


@dataclass(frozen=True, repr=False)
class Verdict(ShownAsTable):
    """Exact facts about one policy for each player.

    With social preferences, gains and equilibria are in the rewards that the players feel, while
    `values`, `welfare` and `equality` stay food.

    For the policies as given:
        values: each player's expected discounted food from the start.
        welfare: the food that all players together eat in a round: (1 - γ) × the sum of `values`.
        equality: 1 minus the Gini coefficient of `values`. It is 1 if all eat the same, and 1/n
            if one of n players eats everything. Where values are negative, the coefficient is
            taken against their sizes, so that it stays between those two.
        generosity: each player's probability of the equal split as a proposer with food.
        gains: what each player would gain from the start by a best response.
        nash_conv: the sum of `gains`.
        worst_gain: the largest gain of any player in any state.
        deviations: one for each player who can gain anywhere, the largest first.
        undecided: whether some decision that play can reach takes its most likely action less
            than three times in four. The verdicts below may then be right by chance.

    For their most likely actions:
        phase: whether nobody, some or everybody is generous.
        is_equilibrium: whether nobody can gain in any state (Markov perfect).
        holds_where_reachable: the same, leaving out states that no play can lead to, and that a
            learner therefore never sees. There are such states if a player never proposes, and
            often with graded health.
        matches_theory: whether they are an equilibrium in which just those players are generous
            whom the theory names. `None` where `theory_phase` is not known.
        is_nash: whether nobody can gain from the start. Unlike `is_equilibrium`, this allows a
            threat that its maker would rather not carry out.
        held_by: why they are generous: "need" if that would pay even against partners who never
            retaliate, else "reciprocity". `None` unless they are Nash and somebody is generous.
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
    is_nash: bool | None = None
    held_by: str | None = None
    undecided: bool = False
    welfare: float | None = None
    equality: float | None = None

    def _shown(self) -> tuple[Any, ...]:
        seats = {
            "seat": range(len(self.values)),
            **fields_of(self, "values", "generosity", "gains"),
        }
        facts = fields_of(self, "nash_conv", "undecided", "theory_phase")
        for name in ("phase", "is_equilibrium"):
            facts[f"{name}, by the likeliest actions"] = getattr(self, name)
        if self.deviations:
            seat, state, action, _ = astuple(self.deviations[0])
            facts[f"worst_gain, if player_{seat} were to {action} {state}"] = self.worst_gain
        return "Exact verdict", seats, facts


def welfare_and_equality(values: Sequence[float], discount: float) -> tuple[float, float]:
    """The `welfare` and `equality` of a `Verdict` with these values."""
    size = sum(map(abs, values))
    gaps = sum(abs(own - other) for own in values for other in values)
    gini = gaps / (2 * len(values) * size) if size > 0 else 0.0
    return (1 - discount) * sum(values), 1 - gini


def evaluate(
    rules: Rules,
    policies: Policies,
    observation: str = "box",
    *,
    preferences: Any = (),
    altruism: Any = None,
    envy: Any = None,
    guilt: Any = None,
) -> Verdict:
    """Judge policies exactly, by dynamic programming.

    Args:
        policies: a list by seat, a dict by agent name, or one policy for all seats. A policy maps
            an observation to an action or to a vector of action probabilities; it must neither
            sample nor remember. `estimate` judges those that do.
        observation: the form that the policies read, "box" or "index".
        preferences, altruism, envy, guilt: the players' social preferences, as for `solve`.

    Raises:
        ValueError: for a policy that breaks that contract, or a game with too many states.
    """
    felt = preferences_by_seat(
        checked(rules), preferences, altruism=altruism, envy=envy, guilt=guilt
    )
    states = states_of(rules, felt)
    return judge(states, tabulate(states, tables.by_seat(policies, rules), observation))


class Solved(NamedTuple):
    """What every verdict starts from. `solved` gives it for one table, or for many at once."""

    values: Array  # [..., S, player]
    food: Array  # [..., player] from the start
    shares: Array  # [..., player] of equal splits
    can_improve: Array  # [..., stage, S]


def solved(states: States, table: Array) -> Solved:
    """The values of a table, and where a player could do better."""
    values = state_values(states, table)
    food = food_from_start(states, table, values)
    return Solved(values, food, generosity(states, table), improvable(states, table, values))


def judge(states: States, table: Array, known: Solved | None = None) -> Verdict:
    """The verdict on a policy table. `known` is what `solved` gives, if that is known already."""
    rules = states.rules
    values, food_by_seat, shares, can_improve = known or solved(states, table)
    food = tuple(food_by_seat.tolist())
    welfare, equality = welfare_and_equality(food, rules.discount)
    gains = [0.0] * rules.players
    deviations = []
    for seat in sorted(set(states.mover[can_improve].tolist())):  # The others best-respond already.
        response = best_response(states, table, seat, values)
        gains[seat] = gains_from_start(states, response, values, seat)
        stage, state = map(int, np.unravel_index(response.gains.argmax(), response.gains.shape))
        if (gain := float(response.gains[stage, state])) > 0:
            where = tables.situation(states, stage, state)
            words = tables.in_words(rules, where, int(response.table[stage, state].argmax()))
            deviations.append(Deviation(seat, *words, gain))
    deviations.sort(key=lambda deviation: -deviation.gain)

    likely = tables.most_likely(states, table)
    likely_values = values
    likely_shares = shares
    is_pure = np.array_equal(likely, table)
    if not is_pure:
        likely_values = state_values(states, likely)
        likely_shares = generosity(states, likely)
        can_improve = improvable(states, likely, likely_values)
    is_equilibrium = not can_improve.any()
    fails_at_once = bool(can_improve[0, states.start[states.chances > 0]].any())
    is_nash = is_equilibrium or not (
        fails_at_once or _anybody_gains(states, likely, likely_values, gains if is_pure else None)
    )
    generous = np.flatnonzero(likely_shares > 0.5).tolist()
    theory = theory_of(rules, states.preferences)
    return Verdict(
        values=food,
        generosity=tuple(shares.tolist()),
        gains=tuple(gains),
        nash_conv=sum(gains),
        worst_gain=deviations[0].gain if deviations else 0.0,
        deviations=tuple(deviations),
        phase=phase_of(likely_shares),
        theory_phase=theory.phase,
        is_equilibrium=is_equilibrium,
        holds_where_reachable=is_equilibrium
        or not (fails_at_once or can_improve[:, states.reachable].any()),
        matches_theory=is_equilibrium and theory.names(likely_shares) if theory.best else None,
        is_nash=is_nash,
        held_by=held_by(states, likely, generous) if is_nash and generous else None,
        undecided=not is_pure and is_undecided(states, table),
        welfare=welfare,
        equality=equality,
    )


def _anybody_gains(states: States, table: Array, values: Array, gains: list[float] | None) -> bool:
    """Whether anybody gains from the start. `gains` are the table's, if they are known already."""
    each = gains or (
        gains_from_start(states, best_response(states, table, seat, values), values, seat)
        for seat in range(states.rules.players)
    )
    return any(gain > tolerance(states, values) for gain in each)


def is_undecided(states: States, table: Array) -> bool:
    """Whether some decision that play can reach is far from sure of its most likely action."""
    # Actions with the same effect add up.
    likeliest = np.take_along_axis(states.alike, table.argmax(axis=-1)[..., None], axis=-1)
    confidence = (table * (states.alike == likeliest)).sum(axis=-1)
    unsure = (confidence < DECIDED_FROM).any(axis=0)
    return bool(unsure.any() and unsure[states.reachable].any())
