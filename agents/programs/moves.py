"""A policy estimated from a player's late moves."""

from array import array
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np

from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.policies import one_hot
from gathershare.envs.theory.tabulation import FEW_QUERIES

UNREAD = "unread_decisions"
_LATE_FROM = 0.8
_RECENT_FROM = 0.5
_ENOUGH_MOVES = 30
_FEWEST_MOVES = 5


class PolicyFromMoves:
    """How often one seat took each action at an observation, in the last fifth of the rounds.

    Exploring moves count like any others, since nothing tells them apart. So do the moves of
    evaluation episodes. For a rare observation we look further back, but never into the first
    half, when the learner knew little. If that still gives too few moves, the decision is
    *unread*, and gets the `guess`: the same probability for all actions, which counts as undecided.
    """

    keeps_no_state = True

    def __init__(self, actions: int) -> None:
        self.guess = np.full(actions, 1 / actions)
        self._rounds: dict[bytes, array[int]] = defaultdict(lambda: array("q"))
        self._actions: dict[bytes, array[int]] = defaultdict(lambda: array("i"))
        self._played = 0

    def add(self, played: int, observation: Any, action: int) -> None:
        """Note a move, and the number of rounds that had been played by then."""
        key = _key(observation)
        self._rounds[key].append(played)
        self._actions[key].append(action)
        self._played = played

    def __call__(self, observation: Any) -> Array:
        key = _key(observation)
        rounds = self._rounds[key]
        first = min(bisect_right(rounds, _LATE_FROM * self._played), len(rounds) - _ENOUGH_MOVES)
        first = max(first, bisect_right(rounds, _RECENT_FROM * self._played))
        actions = self._actions[key][first:]
        if len(actions) < _FEWEST_MOVES:
            return self.guess
        return np.bincount(actions, minlength=len(self.guess)) / len(actions)


def unread_decisions(
    arena: Arena, policies: Mapping[str, PolicyFromMoves], table: Array
) -> dict[str, int]:
    """For a run's record: how many decisions that play can reach are unread, in each of its seats.

    `table` is that of the policies. Its unread rows are those that change with the guess. An even
    row alone would not show that, as a program may have taken each action equally often.
    """
    states = states_of(rules_of(arena))
    others = {name: copy(policy) for name, policy in policies.items()}
    for policy in others.values():
        policy.guess = one_hot(0, states.rules.splits)
    is_unread = (table != arena.table_of(others, FEW_QUERIES)).any(axis=-1)
    movers = states.mover[is_unread & states.reachable].tolist()
    return {f"{UNREAD}_{seat}": movers.count(seat) for seat in arena.seats}


def _key(observation: Any) -> bytes:
    return np.asarray(observation, np.float32 if np.ndim(observation) else np.int64).tobytes()
