"""A variant's phase and its boundaries, from the list of its pure equilibria and no formula."""

from collections.abc import Callable, Collection, Mapping
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import States, states_of
from gathershare.envs.core.stored_variant import StoredVariant
from gathershare.envs.preferences import BySeat
from gathershare.envs.rules import Rules, stored_variant
from gathershare.envs.settings import PREFIX, settings_of, tabulated, with_settings
from gathershare.envs.theory import descriptions, equilibria
from gathershare.envs.theory.phase import MISFIT, NOT_A_GAME, UNKNOWN, Phase, Theory
from gathershare.envs.theory.policies import pure_table
from gathershare.envs.theory.responses import tolerance
from gathershare.envs.theory.values import food_from_start, generosity, state_values

_MOST_WORK_A_POINT = 2**20
"""A boundary takes hundreds of games, so each must be quick. This is in `listing_work`."""
_COARSEST = 16
"""A map solves a grid with at least this many steps a side, and more along its boundaries."""
_TABLES_AT_ONCE = 512


def can_list(rules: Rules, preferences: BySeat) -> bool:
    """Whether the game is small enough to try all its pure policies."""
    try:
        return equilibria.can_list_endings(states_of(rules, preferences))
    except BadInput:
        stored_variant(rules)  # A game may be too large, but a bad variant is an error.
        return False


def best_equilibrium(states: States) -> Theory:
    """The pure equilibrium with the most food. A tie goes to the one with more generous players."""
    actions = equilibria.stable_endings(states).argmax(axis=-1)
    if not len(actions):
        return Theory(no_pure_equilibrium=True)
    batches = np.split(actions, range(_TABLES_AT_ONCE, len(actions), _TABLES_AT_ONCE))
    measured = [_food_and_generosity(states, pure_table(states, batch)) for batch in batches]
    food, shares = map(np.concatenate, zip(*measured, strict=True))
    total, generous = food.sum(axis=1), (shares > 0.5).sum(axis=1)
    eats_most = total >= total.max() - tolerance(states, food)
    best = np.flatnonzero(eats_most & (generous == generous[eats_most].max()))
    # Of those that still tie, the one with the fewest rejections is described.
    first = min(best, key=lambda k: (np.count_nonzero(actions[k, 1:]), *shares[k]))
    table = pure_table(states, actions[first])
    return Theory(
        best=tuple(dict.fromkeys(map(tuple, shares[[first, *best]].tolist()))),
        contested=bool(generous[first] and (generous == 0).any()),
        misfit=descriptions.misfit(states, table),
        play=descriptions.play(states, table),
        values=tuple(food[first].tolist()),
    )


def _food_and_generosity(states: States, tables: Array) -> tuple[Array, Array]:
    food = food_from_start(states, tables, state_values(states, tables))
    return food, generosity(states, tables)


def can_map(rules: Rules, names: Collection[str], preferences: BySeat) -> bool:
    """Whether we can solve many games that differ from this one in the named real numbers."""
    settings = settings_of(rules)
    if not all(isinstance(settings.get(name), float) for name in names):
        return False
    if isinstance(rules.variant, StoredVariant) and not _tables_ignore(rules, names):
        return False
    if not can_list(rules, preferences):
        return False
    return equilibria.listing_work(states_of(rules, preferences)) <= _MOST_WORK_A_POINT


def _tables_ignore(rules: Rules, names: Collection[str]) -> bool:
    read = dict(stored_variant(rules).depends_on)
    return not any(name in read or name.startswith(PREFIX) for name in names)


def _solver_near(
    rules: Rules, names: Collection[str], preferences: BySeat
) -> Callable[..., Theory | None]:
    """A function from values of the named settings to that game's theory.

    It gives `None` for values that make no game, or one that is too large to list.
    """
    base = tabulated(rules) if _tables_ignore(rules, names) else rules

    def theory_at(*values: float) -> Theory | None:
        try:
            game = with_settings(base, dict(zip(names, map(float, values), strict=True)))
            states = states_of(game, preferences)
        except BadInput:
            return None
        return best_equilibrium(states) if equilibria.can_list_endings(states) else None

    return theory_at


def phases_by_discount(rules: Rules, discounts: Array, preferences: BySeat) -> Array:
    """The numbers of the phases. It stops at the first that is unknown, and leaves the rest so."""
    theory_at = _solver_near(rules, ["discount"], preferences)
    phases = np.full(len(discounts), UNKNOWN)
    for place, discount in enumerate(discounts):
        theory = theory_at(discount)
        if theory is None or theory.phase is None:
            break
        phases[place] = list(Phase).index(theory.phase)
    return phases


def phase_map(
    rules: Rules, fields: Mapping[str, Array], preferences: BySeat
) -> tuple[Array, Array]:
    """`selection.phase_map` for a variant. The fields must form a grid, with each axis in order."""
    grids = np.broadcast_arrays(*fields.values())
    theory_at = _solver_near(rules, list(fields), preferences)

    def solved(*index: int) -> tuple[int, bool]:
        theory = theory_at(*(grid[index] for grid in grids))
        if theory is None:
            return NOT_A_GAME, False
        if theory.phase is None:
            return UNKNOWN, False
        return MISFIT if theory.misfit else list(Phase).index(theory.phase), theory.contested

    found = _refined(grids[0].shape, cache(solved))
    return found[..., 0], found[..., 1] == 1


def _refined(shape: tuple[int, ...], solved: Callable[..., Any]) -> Array:
    """[..., 2] the answers on a grid. A small box whose corners agree is taken to agree inside."""
    found = np.zeros((*shape, 2), int)
    widest = [max(1, size // _COARSEST) for size in shape]
    boxes = [[(0, size - 1) for size in shape]]
    corners = set()
    while boxes:
        box = boxes.pop()
        own = set(product(*box))
        corners |= own
        answers = {solved(*corner) for corner in own}
        widths = [high - low for low, high in box]
        if len(answers) == 1 and all(np.less_equal(widths, widest)):
            found[tuple(slice(low, high + 1) for low, high in box)] = answers.pop()
        elif max(widths) > 1:
            boxes.extend(map(list, product(*(_halves(*side) for side in box))))
    for corner in corners:
        found[corner] = solved(*corner)
    return found


def _halves(low: int, high: int) -> list[tuple[int, int]]:
    middle = (low + high) // 2
    return [(low, middle), (middle, high)] if high - low > 1 else [(low, high)]
