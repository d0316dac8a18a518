"""Why players are generous, and how players answer one selfish split. Both are exact."""

from dataclasses import dataclass, replace

import numpy as np

from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States, states_of
from gathershare.envs.rules import Rules, checked, stored_variant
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
    leaves_traces = states.rules.memory or _moves_change_the_world(states)
    if not leaves_traces and not states.observer.answered:
        return "need"  # There is no way to retaliate.
    memoryless = states_of(_without_memory(states.rules), states.preferences)
    lenient = accepting_table(memoryless, 0)
    offers = _mean_offers(states, table) if leaves_traces else table[0]
    lenient[0, memoryless.has_decision] = offers[memoryless.has_decision]
    for seat in generous:
        if generosity(memoryless, best_response(memoryless, lenient, seat).table)[seat] <= 0.5:
            return "reciprocity"
    return "need"


def _moves_change_the_world(states: States) -> bool:
    probs = states.dynamics.world_probs
    return states.observer.worlds > 1 and bool((probs != probs[:, :1]).any())


def _without_memory(rules: Rules) -> Rules:
    """The game with the same tables and no records, even if its variant reads `rules.memory`."""
    if not rules.memory:
        return rules
    variant = rules.variant and replace(stored_variant(rules), depends_on=())
    return replace(rules, memory=0, variant=variant)


def _mean_offers(states: States, table: Array) -> Array:
    """[S without records, split] what proposers do on average along the play.

    The mean is over all that can tell of earlier moves: the records, and a world that moves change.
    """
    observer, splits = states.observer, states.rules.splits
    visits = state_visits(states, table).reshape(observer.worlds, observer.histories, -1)
    visits[:, 0] += 1e-30  # Where play never comes, the records of the start decide.
    weights = visits * states.has_decision.reshape(visits.shape)
    counts = (weights[..., None] * table[0].reshape(*visits.shape, splits)).sum(axis=1)
    if _moves_change_the_world(states):
        counts[:] = counts.sum(axis=0)
    offers: Array = counts / counts.sum(axis=-1, keepdims=True).clip(min=1e-300)
    return offers.reshape(-1, splits)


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
