"""The numbers of a verdict for many tables at once, as learning curves and cross-play need them."""

from typing import NamedTuple

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States
from gathershare.envs.theory.responses import best_response, improvable
from gathershare.envs.theory.values import (
    DIRECT_LIMIT,
    food_from_start,
    from_start,
    generosity,
    state_values,
)

_MOST_ENTRIES = 2**21


class Measures(NamedTuple):
    """[table, player] arrays, with the meanings that they have in a `Verdict`."""

    values: Array
    generosity: Array
    gains: Array


def measure(states: States, tables: Array) -> Measures:
    """Exact values, generosity and best-response gains of [table, stage, S, action] tables."""
    if states.count > DIRECT_LIMIT:
        parts = [[column[None] for column in _measured(states, table)] for table in tables]
    else:
        batch = tables_at_once(states)
        parts = [_measured(states, tables[k : k + batch]) for k in range(0, len(tables), batch)]
    return Measures(*map(np.concatenate, zip(*parts, strict=True)))


def tables_at_once(states: States) -> int:
    """How many tables of a small game may be solved together without taking much memory."""
    return max(1, _MOST_ENTRIES // (states.count * max(states.count, states.outcomes)))


def _measured(states: States, tables: Array) -> list[Array]:
    values = state_values(states, tables)
    gains = np.zeros((*tables.shape[:-3], states.rules.players))
    can_improve = improvable(states, tables, values).reshape(-1, *states.mover.shape).any(axis=0)
    for seat in np.unique(states.mover[can_improve]).tolist():  # The others best-respond already.
        best = best_response(states, tables, seat, values).values
        gains[..., [seat]] = from_start(states, best - values[..., [seat]]).clip(min=0)
    return [food_from_start(states, tables, values), generosity(states, tables), gains]
