"""One learner's learning curves, averaged over its games without keeping them all."""

from typing import NamedTuple

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.experiments.packing import unpack

_MOST_POINTS = 200


class Curves(NamedTuple):
    """[point] rounds, and [seed, point, column] means over the games."""

    rounds: Array
    distance: Array
    generosity: Array
    value: Array


class MeanCurve:
    """A function's runs need not share their checkpoints. Between two, a run stands still."""

    def __init__(self) -> None:
        self._sums: dict[tuple[int, int, bytes], Array] = {}
        self._runs: dict[int, int] = {}

    def add(self, seed: int, stored: bytes, players: int) -> None:
        """Count a run's curve."""
        curve = unpack(stored)
        key = seed, players, curve[:, 0].tobytes()
        self._sums[key] = self._sums.get(key, 0) + curve
        self._runs[seed] = self._runs.get(seed, 0) + 1

    def means(self, by_seat: bool) -> Curves | None:
        """From the first round at which every run has a point. Columns are seats, or their mean."""
        if not self._sums:
            return None
        marks = [np.frombuffer(rounds) for _, _, rounds in self._sums]
        rounds = np.unique(np.concatenate(marks))
        rounds = rounds[rounds >= max(own[0] for own in marks)]
        if len(rounds) > _MOST_POINTS:
            rounds = np.linspace(rounds[0], rounds[-1], _MOST_POINTS)
        totals: dict[int, Array] = {}
        for ((seed, players, _), curve), own in zip(self._sums.items(), marks, strict=True):
            points = curve[np.searchsorted(own, rounds, side="right") - 1]
            seats = points[:, 2 : 2 + 2 * players].reshape(len(rounds), 2, players)
            seats = seats if by_seat else seats.mean(axis=-1)
            has_regret = points.shape[1] > 2 + 2 * players
            distance = points[:, [-1 if has_regret else 1]]
            columns = np.hstack([distance, seats.reshape(len(rounds), -1)])
            totals[seed] = totals.get(seed, 0) + columns / self._runs[seed]
        means = np.array(list(totals.values()))
        return Curves(rounds, means[..., :1], *np.split(means[..., 1:], 2, axis=-1))
