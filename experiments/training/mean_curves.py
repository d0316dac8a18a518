"""One learner's learning curves, averaged over its games without keeping them all."""

from typing import NamedTuple

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.rules import Rules

_MOST_POINTS = 200


class Curves(NamedTuple):
    """[point] rounds, and [seed, point, side] means over the games.

    In self-play each seat is a side. With a partner there are two: the learner and its partner.
    `distance` is NashConv or regret, and has one side only.
    """

    rounds: Array
    distance: Array
    generosity: Array
    food: Array


class _Kind(NamedTuple):
    """What stored curves must share, so that they can be added up point by point."""

    seed: int
    players: int
    learners_seat: int | None
    rounds: bytes


class MeanCurve:
    """Runs need not share their checkpoints. Between two of its own, a run keeps its last point.

    Values grow with the discount, so they are averaged as food a round, (1 − γ) × value. If the
    games' discounts differ, the distance from equilibrium is scaled likewise.
    """

    def __init__(self, discounts_differ: bool, shows_regret: bool) -> None:
        self._discounts_differ = discounts_differ
        self._distance_column = -1 if shows_regret else 1
        self._sums: dict[_Kind, Array] = {}
        self._runs: dict[int, int] = {}
        self.most_points = 0

    def add(self, seed: int, stored: Array, rules: Rules, learners_seat: int | None) -> None:
        """Count a run's [point, column] curve, as a run folder keeps it."""
        players, per_round = rules.players, 1 - rules.discount
        curve = stored[:, 1 : 2 + 2 * players].copy()  # The distance, generosities and values.
        curve[:, 0] = stored[:, self._distance_column] * (
            per_round if self._discounts_differ else 1
        )
        curve[:, 1 + players :] *= per_round
        kind = _Kind(seed, players, learners_seat, stored[:, 0].tobytes())
        self._sums[kind] = self._sums.get(kind, 0) + curve
        self._runs[seed] = self._runs.get(seed, 0) + 1
        self.most_points = max(self.most_points, len(curve))

    def means(self, by_side: bool) -> Curves | None:
        """From the first round at which every run has a point. Without sides, players' means."""
        if not self._sums:
            return None
        checkpoints = [np.frombuffer(kind.rounds) for kind in self._sums]
        rounds = np.unique(np.concatenate(checkpoints))
        rounds = rounds[rounds >= max(own[0] for own in checkpoints)]
        if len(rounds) > _MOST_POINTS:
            rounds = np.linspace(rounds[0], rounds[-1], _MOST_POINTS)
        totals: dict[int, Array] = {}
        for (kind, curve), own in zip(self._sums.items(), checkpoints, strict=True):
            points = curve[np.searchsorted(own, rounds, side="right") - 1]
            seats = points[:, 1:].reshape(len(rounds), 2, kind.players)
            sides = _sides(seats, kind.learners_seat) if by_side else seats.mean(axis=-1)
            columns = np.hstack([points[:, :1], sides.reshape(len(rounds), -1)])
            totals[kind.seed] = totals.get(kind.seed, 0) + columns / self._runs[kind.seed]
        means = np.array(list(totals.values()))
        return Curves(rounds, means[..., :1], *np.split(means[..., 1:], 2, axis=-1))


def _sides(by_seat: Array, learners_seat: int | None) -> Array:
    """[..., side] from [..., seat] numbers."""
    if learners_seat is None:
        return by_seat
    partners = np.delete(by_seat, learners_seat, axis=-1).mean(axis=-1)
    return np.stack([by_seat[..., learners_seat], partners], axis=-1)
