"""Judging tables from many games together, as a sweep needs it.

In a small game nearly all of the solver's time is the cost of calling NumPy. So games that differ
only in the discount and the shares are *stacked*: they become one `States`, in which those have an
entry for each table. The solver's usual functions then do the same arithmetic for all at once, and
give the very same digits.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States
from gathershare.envs.theory.measures import Measures, measure, tables_at_once
from gathershare.envs.theory.values import DIRECT_LIMIT
from gathershare.envs.theory.verdict import Solved, Verdict, judge, solved


def judge_all(games: Sequence[States], tables: Sequence[Array]) -> list[Verdict]:
    """The verdict on each table, in the game that has the same place."""
    known: dict[int, Solved] = {}
    for places in _stackable(games):
        if len(places) > 1:
            parts = solved(_stack(games, places), np.array([tables[k] for k in places]))
            known |= zip(places, map(Solved._make, zip(*parts, strict=True)), strict=True)
    return [judge(games[k], table, known.get(k)) for k, table in enumerate(tables)]


def measure_all(games: Sequence[States], tables: Sequence[Array]) -> Measures:
    """`measure` of each table, in the game that has the same place. All have as many players."""
    found = np.empty((len(Measures._fields), len(tables), games[0].rules.players))
    for places in _stackable(games):
        found[:, places] = measure(_stack(games, places), np.array([tables[k] for k in places]))
    return Measures(*found)


def _stackable(games: Sequence[States]) -> Iterator[list[int]]:
    """The places of the games, in groups that can be stacked. A large game is solved alone."""
    keys = {states: _moves(states) for states in set(games)}
    groups = defaultdict(list)
    for place, states in enumerate(games):
        groups[keys[states]].append(place)
    for places in groups.values():
        first = games[places[0]]
        size = 1 if first.count > DIRECT_LIMIT else tables_at_once(first)
        for start in range(0, len(places), size):
            yield places[start : start + size]


def _moves(states: States) -> tuple[Any, ...]:
    """All that the solver reads of a game, except for what `_stack` stacks."""
    tables = states.dynamics
    numbers = tables.noise_prob, tables.recovery_prob, tables.scale, bool(states.preferences)
    arrays = states.chances, states.has_food, states.after, states.arrival, states.world_mixes
    return states.rules.shape, *numbers, *(array.tobytes() for array in arrays)


def _stack(games: Sequence[States], places: list[int]) -> States:
    if len(places) == 1:
        return games[places[0]]
    stack = copy(games[places[0]])
    stack.discount = np.array([games[k].discount for k in places])[:, None, None]
    stack.pay = np.array([games[k].pay for k in places])
    stack.reward = np.array([games[k].reward for k in places])
    return stack
