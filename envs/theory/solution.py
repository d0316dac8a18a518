"""A game's equilibria and its phase."""

from dataclasses import dataclass, field

import numpy as np

from gathershare.envs.core import checks
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import States, states_of
from gathershare.envs.rules import Rules, checked
from gathershare.envs.theory import closed_form, equilibria
from gathershare.envs.theory.phase import Phase, phase_of
from gathershare.envs.theory.policies import TablePolicy, pure_table, seated
from gathershare.envs.theory.values import acceptance, from_start, generosity, state_values


@dataclass(frozen=True)
class Equilibrium:
    """A verified Markov perfect equilibrium.

    Attributes:
        generosity: each player's probability of the equal split as a proposer with food.
        values: each player's value from the start.
        phase: `None` for a mixed equilibrium.
        rejects: whether a responder turns down any offer.
        policies: one for each seat.
    """

    generosity: tuple[float, ...]
    values: tuple[float, ...]
    phase: Phase | None
    rejects: bool
    policies: tuple[TablePolicy, ...] = field(repr=False, compare=False)


@dataclass(frozen=True)
class Solution:
    """What is known about a game.

    Attributes:
        phase: that of the equilibrium which pays most. `None` with more than two health levels or
            with memory, where no theory says which that is.
        generosity: who is generous in it; `None` likewise.
        equilibria: the theory's first, then the other pure ones from the best-paying down, then
            the mixed one of a two-player game.
        complete: whether every pure equilibrium is listed. If not, a search found these.
        phase_changes: the discount at which each phase after selfishness begins; `None` likewise.
        reciprocity_from: with memory, the least discount at which retaliation can hold generosity
            from the start, and 1 if none can. `None` unless it is a two-player dictator game
            with two health levels.
    """

    phase: Phase | None
    generosity: tuple[float, ...] | None
    equilibria: tuple[Equilibrium, ...]
    complete: bool
    phase_changes: dict[Phase, float] | None
    reciprocity_from: float | None = None


def solve(rules: Rules, *, seed: int = 0) -> Solution:
    """Find a game's equilibria. `seed` draws the starts of a search, in a game that needs one.

    Raises:
        ValueError: for a game with too many states.
    """
    states = states_of(checked(rules))
    checks.integer("seed", seed, 0)
    tables, complete = equilibria.find_pure(states, seed)
    theory = closed_form.theory_generosity(rules)
    found = [_described(states, table) for table in tables]
    found.sort(key=lambda e: (e.generosity != theory, e.rejects, -sum(e.values)))
    if theory is not None and rules.players == 2:
        mixed = closed_form.mixed_equilibrium(rules)
        if mixed:
            table = mixing(states, mixed)
            if equilibria.is_equilibrium(states, table):
                found.append(_described(states, table))
    return Solution(
        phase=None if theory is None else phase_of(theory),
        generosity=theory,
        equilibria=tuple(found),
        complete=complete,
        phase_changes=closed_form.phase_changes(rules),
        reciprocity_from=closed_form.reciprocity_from(rules) if rules.memory else None,
    )


def equilibrium_policy(rules: Rules) -> TablePolicy:
    """The policy, for every seat, of the first equilibrium that `solve` lists."""
    found = solve(rules).equilibria
    if not found:
        raise BadInput("no pure equilibrium of this game was found; name another policy")
    return TablePolicy(rules, found[0].policies[0].table)


def mixing(states: States, shares: Array | tuple[float, ...]) -> Array:
    """The tables in which players split equally with [..., n] probabilities, else most unequally.

    Responders accept.
    """
    equal = np.where(states.has_food, np.asarray(shares, float)[..., states.proposer], 1)
    table = pure_table(states, np.zeros((*equal.shape[:-1], 1, 1), np.intp))
    table[..., 0, :, 0] = equal
    table[..., 0, :, -1] = 1 - equal
    return table


def _described(states: States, table: Array) -> Equilibrium:
    shares = tuple(generosity(states, table).tolist())
    return Equilibrium(
        generosity=shares,
        values=tuple(from_start(states, state_values(states, table)).tolist()),
        phase=phase_of(shares) if table.max(axis=-1).min() == 1 else None,
        rejects=bool(acceptance(states, table).min() < 1),
        policies=tuple(seated(states.rules, table)),
    )
