"""Why players are generous, and how players answer one selfish split. Both are exact."""

from dataclasses import dataclass, replace

import numpy as np

from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States, states_of
from gathershare.envs.rules import Rules, checked
from gathershare.envs.theory.equilibria import accepting_table
from gathershare.envs.theory.policies import Policies, by_seat, one_hot
from gathershare.envs.theory.responses import best_response
from gathershare.envs.theory.tabulation import tabulate
from gathershare.envs.theory.values import generosity, outcome_probs, state_visits


def held_by(states: States, table: Array, generous: list[int]) -> str:
    """Why these seats are generous in a table from which nobody gains by deviating.

    It is "need" if each would stay generous against partners who never retaliate, and else
    "reciprocity".
    """
    if not states.rules.memory and not states.observer.answered:
        return "need"  # There is no way to retaliate.
    memoryless = states_of(replace(states.rules, memory=0), states.preferences)
    lenient = accepting_table(memoryless, 0)
    lenient[0] = _mean_offers(states, table, memoryless.count) if states.rules.memory else table[0]
    for seat in generous:
        if generosity(memoryless, best_response(memoryless, lenient, seat).table)[seat] <= 0.5:
            return "reciprocity"
    return "need"


def _mean_offers(states: States, table: Array, positions: int) -> Array:
    """[position, split] what proposers do on average along the play, whatever the records are."""
    visits = state_visits(states, table)
    visits[:positions] += 1e-30  # Where play never comes, the records of the start decide.
    counts = (visits[:, None] * table[0]).reshape(-1, positions, states.rules.splits).sum(axis=0)
    offers: Array = counts / counts.sum(axis=-1, keepdims=True)
    return offers


@dataclass(frozen=True)
class Aftermath:
    """Play after one forced selfish split, in round 0. Each field is indexed [round][seat].

    Attributes:
        generosity: the probability of the equal split, given that the seat proposes with food in
            that round. `None` where it cannot.
        pay: the expected share, not discounted.
        usual_generosity, usual_pay: the same if nobody had been forced.
    """

    generosity: tuple[tuple[float | None, ...], ...]
    pay: tuple[tuple[float, ...], ...]
    usual_generosity: tuple[tuple[float | None, ...], ...]
    usual_pay: tuple[tuple[float, ...], ...]


def aftermath(
    rules: Rules, policies: Policies, observation: str = "box", *, seat: int = 0, rounds: int = 12
) -> Aftermath:
    """The exact response when `seat` proposes first, and is made to split as unequally as it can.

    The other arguments are those of `evaluate`.
    """
    states = states_of(checked(rules))
    seat = validation.integer("seat", seat, 0, rules.players - 1)
    rounds = validation.integer("rounds", rounds, 1, 10_000)
    table = tabulate(states, by_seat(policies, rules), observation)
    forced = table.copy()
    forced[0, states.start[seat]] = one_hot(rules.splits - 1, rules.splits)
    return Aftermath(
        *_by_round(states, forced, table, seat, rounds),
        *_by_round(states, table, table, seat, rounds),
    )


def _by_round(
    states: States, first: Array, later: Array, seat: int, rounds: int
) -> tuple[tuple[tuple[float | None, ...], ...], tuple[tuple[float, ...], ...]]:
    """Generosity and pay by round, when the first round is played by a table of its own."""
    mass = one_hot(states.start[seat], states.count)
    shares = []
    pay = []
    for table in [first] + [later] * (rounds - 1):
        turns = np.bincount(states.proposer, mass * states.has_food)
        equal = np.bincount(states.proposer, mass * states.has_food * table[0, :, 0])
        shares.append(tuple(float(e / t) if t else None for e, t in zip(equal, turns, strict=True)))
        outcomes = mass[:, None] * outcome_probs(states, table)
        pay.append(tuple(np.einsum("so,soi->i", outcomes, states.pay).tolist()))
        mass = states.arrivals(outcomes)
    return tuple(shares), tuple(pay)
