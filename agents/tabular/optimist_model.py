"""What one `Optimist` player has seen, and the action values that follow from it."""

import numpy as np

from gathershare.agents.tabular.compiled import cached
from gathershare.envs.core.arrays import Array

_MOST_WAITING = 200_000


class WorldModel:
    """Counts of steps. A *move* is an (observation, action), and a *case* a (move, signal)."""

    def __init__(self, observations: int, actions: int, discount: float) -> None:
        self.observations, self.actions, self.discount = observations, actions, discount
        # One column for each kind of step: move, reward, other signal, next observation or -1.
        self._kinds, self._counts = np.zeros((4, 0)), np.zeros(0)
        self._fresh, self._expected = np.zeros(0), np.zeros(0)
        self._waiting: list[Array] = []
        self._waiting_steps = 0

    def record(
        self,
        seen: Array,
        action: Array,
        reward: Array,
        after: Array,
        ended: Array,
        signal: Array | None,
    ) -> None:
        """Note one step in each of many games. `signal` is any signal besides the reward."""
        move = seen * self.actions + action
        other = np.zeros(len(seen)) if signal is None else signal
        self._waiting.append(np.array([move, reward, other, np.where(ended, -1, after)]))
        self._waiting_steps += len(seen)
        if self._waiting_steps > _MOST_WAITING:
            self._count()

    def end_period(self, expect_again: bool) -> None:
        """With `expect_again`, this period's signals replace the older ones of the same moves."""
        self._count()
        if expect_again:
            move = self._kinds[0]
            played = np.isin(move, move[self._fresh > 0])
            self._expected = np.where(played, self._fresh, self._expected)
        self._fresh = np.zeros_like(self._fresh)

    def plan(self) -> Array:
        """[observation, action] values under the model; minus infinity for a move never made."""
        self._count()
        q = np.full(self.observations * self.actions, -np.inf)
        if len(self._counts):
            move, reward, _, after = self._kinds
            first = np.flatnonzero(_starts(self._kinds[:3]))
            sizes = np.diff(first, append=len(move))
            chance = self._counts / np.repeat(np.add.reduceat(self._counts, first), sizes)
            cases = (
                move[first].astype(np.intp),
                reward[first],
                np.add.reduceat(self._expected, first),
            )
            steps = np.append(first, len(move)), after.astype(np.intp), chance
            _iterate(q, self.actions, self.discount, cases, steps)
        return q.reshape(-1, self.actions)

    def _count(self) -> None:
        if not self._waiting:
            return
        kinds = np.hstack([self._kinds, *self._waiting])
        order = np.lexsort(kinds[::-1])
        first = np.flatnonzero(_starts(kinds[:, order]))

        def merged(old: Array, each: float) -> Array:
            return np.add.reduceat(np.append(old, np.full(self._waiting_steps, each))[order], first)

        self._counts, self._fresh = merged(self._counts, 1), merged(self._fresh, 1)
        self._kinds, self._expected = kinds[:, order[first]], merged(self._expected, 0)
        self._waiting, self._waiting_steps = [], 0


def _starts(columns: Array) -> Array:
    """Whether each column differs from the one before."""
    return np.append(True, (columns[:, 1:] != columns[:, :-1]).any(axis=0))


@cached
def _iterate(
    q: Array,
    actions: int,
    discount: float,
    cases: tuple[Array, Array, Array],
    steps: tuple[Array, Array, Array],
) -> None:
    """Value iteration. A move is worth the mean of its expected cases, or else its best case."""
    (move, reward, expected), (bounds, after, chance) = cases, steps
    values = np.zeros(len(q) // actions + 1)  # The last, which stays 0, follows an ending.
    for _ in range(1_000_000):
        best, total, weight, change = -np.inf, 0.0, 0.0, 0.0
        for case in range(len(move)):
            worth = reward[case]
            for step in range(bounds[case], bounds[case + 1]):
                worth += discount * chance[step] * values[after[step]]
            best = max(best, worth)
            total = total + expected[case] * worth
            weight += expected[case]
            if case + 1 == len(move) or move[case + 1] != move[case]:
                q[move[case]] = total / weight if weight else best
                best, total, weight = -np.inf, 0.0, 0.0
                seen = move[case] // actions
                if case + 1 == len(move) or move[case + 1] // actions != seen:
                    value = q[seen * actions : (seen + 1) * actions].max()
                    change = max(change, abs(value - values[seen]) / (abs(value) + 1e-300))
                    values[seen] = value
        if change <= 1e-7 * (1 - discount):
            return
