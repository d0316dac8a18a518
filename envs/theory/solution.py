"""A game's equilibria and its phase."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.dynamics import is_papers_game
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import States, states_of
from gathershare.envs.preferences import preferences_by_seat
from gathershare.envs.rules import Rules, checked, stored_variant
from gathershare.envs.theory import closed_form, descriptions, equilibria, selection
from gathershare.envs.theory.display import ShownAsTable, columns_of, fields_of, one_line
from gathershare.envs.theory.phase import Phase, phase_of
from gathershare.envs.theory.policies import TablePolicy, seated
from gathershare.envs.theory.values import acceptance, food_from_start, generosity, state_values


@dataclass(frozen=True, repr=False)
class Equilibrium:
    """A verified Markov perfect equilibrium.

    Attributes:
        generosity: each player's probability of the equal split as a proposer with food.
        values: each player's expected discounted food from the start.
        phase: `None` for a mixed equilibrium.
        rejects: whether a responder turns down any offer.
        policies: one for each seat.
    """

    generosity: tuple[float, ...]
    values: tuple[float, ...]
    phase: Phase | None
    rejects: bool
    policies: tuple[TablePolicy, ...] = field(compare=False)

    def __repr__(self) -> str:
        return one_line(self, "phase", "generosity", "values", "rejects")

    @property
    def play(self) -> tuple[str, ...]:
        """What the players most likely do wherever play comes, in short sentences."""
        policy = self.policies[0]
        return descriptions.play(states_of(policy.rules), policy.table)


@dataclass(frozen=True, repr=False)
class Solution(ShownAsTable):
    """What is known about a game.

    Attributes:
        phase: that of the pure equilibrium in which the players eat most. It is `None` where that
            is not known, and where the game has no pure equilibrium. Without a variant it is not
            known with more than two health levels or with memory; with one, in a game that is
            too large to try all pure policies.
        generosity: who is generous in it; `None` likewise.
        equilibria: the theory's first, then the other pure ones from the best-paying down, then
            the mixed one of a plain two-player game.
        complete: whether every pure equilibrium is listed. If not, a search found these.
        phase_changes: the discount at which each phase after selfishness begins. It is `None`
            likewise, and where a higher discount can make the players less generous.
        reciprocity_from: with memory, the least discount at which retaliation can hold generosity
            from the start, and 1 if none can. `None` unless it is a plain two-player dictator game
            with two health levels.
        no_pure_equilibrium: whether all pure policies were tried, and none is an equilibrium.
        misfit: in a variant, why `phase` does not describe the best equilibrium, such as players
            who are generous in one world only. Its `play` says what they do. `None` if it does.
    """

    phase: Phase | None
    generosity: tuple[float, ...] | None
    equilibria: tuple[Equilibrium, ...]
    complete: bool
    phase_changes: dict[Phase, float] | None
    reciprocity_from: float | None = None
    no_pure_equilibrium: bool = False
    misfit: str | None = None

    def _shown(self) -> tuple[Any, ...]:
        table = {"phase": [found.phase or "mixed" for found in self.equilibria]}
        table |= columns_of(self.equilibria, "generosity", "values", "rejects")
        facts = fields_of(self, "phase", "complete")
        if self.no_pure_equilibrium:
            facts["phase"] = "none, since no pure equilibrium exists"
        if self.misfit:
            facts["phase"] = f"{self.phase} on the whole, but {self.misfit}"
            facts["in the first"] = "; ".join(self.equilibria[0].play)
        facts |= {f"{phase} from discount": x for phase, x in (self.phase_changes or {}).items()}
        if self.reciprocity_from is not None:
            facts["reciprocity_from"] = self.reciprocity_from
        return f"Equilibria found: {len(self.equilibria)}", table, facts


def solve(
    rules: Rules,
    *,
    seed: int = 0,
    preferences: Any = (),
    altruism: Any = None,
    envy: Any = None,
    guilt: Any = None,
) -> Solution:
    """Find a game's equilibria.

    Args:
        seed: draws the starting points of a search, in a game that needs one.
        preferences: a `Preferences` for all seats, a list by seat, or a dict by agent name. The
            equilibria are then those of the rewards that the players feel. Values stay food.
        altruism, envy, guilt: the same, one weight at a time: `envy=2`, or by seat `envy=[2, 0]`.

    Raises:
        ValueError: for a game with too many states.
    """
    felt = preferences_by_seat(
        checked(rules), preferences, altruism=altruism, envy=envy, guilt=guilt
    )
    states = states_of(rules, felt)
    validation.integer("seed", seed, 0)
    found, complete = equilibria_of(states, seed)
    theory = selection.theory_of(rules, felt)
    plain = _without_idle_variant(rules)
    for_changes = plain if selection.has_closed_form(plain, felt) else rules
    return Solution(
        phase=theory.phase,
        generosity=theory.generosity,
        equilibria=tuple(found),
        complete=complete,
        phase_changes=selection.phase_changes(for_changes, felt),
        reciprocity_from=closed_form.reciprocity_from(plain) if rules.memory and not felt else None,
        no_pure_equilibrium=theory.no_pure_equilibrium or (complete and not found),
        misfit=theory.misfit,
    )


def _without_idle_variant(rules: Rules) -> Rules:
    """The paper's game, if the variant changes nothing at any discount. Otherwise `rules`."""
    if rules.variant is None or "discount" in dict(stored_variant(rules).depends_on):
        return rules
    return replace(rules, variant=None) if is_papers_game(rules) else rules


def equilibria_of(states: States, seed: int) -> tuple[list[Equilibrium], bool]:
    """Those of a `Solution`, in its order, and whether they are complete."""
    plain, felt = _without_idle_variant(states.rules), states.preferences
    tables, complete = equilibria.find_pure(states, seed)
    theory = selection.theory_of(states.rules, felt)

    def place(found: Equilibrium) -> tuple[Any, ...]:
        if plain.variant is None:
            # The plain ultimatum's equilibria with rejections are mere ties, so they go last.
            is_tie = found.rejects and not felt
            return found.generosity != theory.generosity, is_tie, -sum(found.values)
        gap = math.dist(found.values, theory.values) if theory.values else math.inf
        is_best = gap <= 1e-7 * states.dynamics.scale and found.play == theory.play
        return not is_best, -sum(found.values), found.rejects

    found = sorted((_described(states, table) for table in tables), key=place)
    has_formula = selection.has_closed_form(plain, felt) and plain.players == 2
    if has_formula and (mixed := closed_form.mixed_equilibrium(plain)):
        table = mixing(states, mixed)
        if equilibria.is_equilibrium(states, table):
            found.append(_described(states, table))
    return found, complete


def equilibrium_policy(rules: Rules, *, preferences: Any = ()) -> TablePolicy:
    """The policy, for every seat, of the first equilibrium that `solve` lists."""
    found, _ = equilibria_of(states_of(checked(rules), preferences_by_seat(rules, preferences)), 0)
    if not found:
        raise BadInput("no pure equilibrium of this game was found; name another policy")
    return TablePolicy(rules, found[0].policies[0].table)


def mixing(states: States, shares: Array | tuple[float, ...]) -> Array:
    """The tables in which players split equally with [..., n] probabilities, else most unequally.

    Responders accept.
    """
    equal = np.where(states.has_decision, np.asarray(shares, float)[..., states.proposer], 1)
    table = equilibria.accepting_table(states, np.zeros(equal.shape, np.intp))
    table[..., 0, :, 0] = equal
    table[..., 0, :, -1] = 1 - equal
    return table


def _described(states: States, table: Array) -> Equilibrium:
    shares = tuple(generosity(states, table).tolist())
    return Equilibrium(
        generosity=shares,
        values=tuple(food_from_start(states, table, state_values(states, table)).tolist()),
        phase=phase_of(shares) if table.max(axis=-1).min() == 1 else None,
        rejects=bool((acceptance(states, table)[states.has_decision] < 1).any()),
        policies=tuple(seated(states.rules, table)),
    )
