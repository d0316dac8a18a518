"""A policy estimated from a player's late moves."""

from array import array
from bisect import bisect_right
from collections import defaultdict
from typing import Any

import numpy as np

from gathershare.envs.core.arrays import Array

_LATE_FROM, _RECENT_FROM = 0.8, 0.5
_ENOUGH_MOVES, _FEWEST_MOVES = 30, 5


class PolicyFromMoves:
    """How often one seat took each action at an observation, in the last fifth of the rounds.

    Exploring moves count like any others, since nothing tells them apart. So do the moves of
    evaluation episodes. For a rare observation we look further back, but never into the first
    half, when the learner knew little. If that still gives too few moves, all actions get the same
    probability, which is judged as no choice.
    """

    keeps_no_state = True

    def __init__(self, actions: int) -> None:
        self._action_count = actions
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
            return np.full(self._action_count, 1 / self._action_count)
        return np.bincount(actions, minlength=self._action_count) / len(actions)


def _key(observation: Any) -> bytes:
    return np.asarray(observation, np.float32 if np.ndim(observation) else np.int64).tobytes()
