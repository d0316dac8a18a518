"""A partner who learns in another arena, and is met through its recent behaviour.

All that a learner meets of its partner is how likely each action is at each observation. So each
of two training loops plays its own games for a short *turn*, beside a table of the other's recent
frequencies of actions. Then they swap what has changed in those tables, and go on.
"""

import math
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States

TURN_ROUNDS = 100
RECENT_MOVES = 30
"""A move's weight in a frequency falls to 1/e over this many later moves at its observation."""
_TURN_STEPS = 10
"""A loop that steps many games at once would else spend most of its time on swapping."""
_FEWEST_TURNS = 200
"""But it gets no more than one step a turn, if it would else have fewer turns than this."""


class Report(NamedTuple):
    """What one side tells the other: how far it has got, and the rows of its table that changed.

    `played` is infinite once it has finished training. A row is `stage * S + state`.
    """

    played: float
    rows: Array
    frequencies: Array


class RecentBehaviour:
    """How often each action was taken lately, in each row of a policy table."""

    def __init__(self, rows: int, actions: int) -> None:
        self._counts = np.zeros((rows, actions))

    def add(self, rows: Array, actions: Array) -> tuple[Array, Array]:
        """Count the moves of one turn. Returns the rows that changed, and their frequencies."""
        choices = self._counts.shape[1]
        changed, places, visits = np.unique(rows, return_inverse=True, return_counts=True)
        taken = np.bincount(places * choices + actions, minlength=len(changed) * choices)
        new = taken.reshape(-1, choices) / visits[:, None]
        kept = np.exp(-visits / RECENT_MOVES)[:, None]
        self._counts[changed] = counts = kept * self._counts[changed] + (1 - kept) * new
        return changed, counts / counts.sum(axis=1, keepdims=True)


class Turns:
    """One side's turns. `swap` sends a report to the other side, and waits for that side's.

    Whoever has played fewer rounds goes next, and both go if they are level. That depends on
    nothing but the rounds, so a seed repeats however fast either side is.

    Attributes:
        seats: those that this side plays.
        others: the policy table of the other side's recent behaviour. It changes in place. Where
            that side has not moved yet, all actions are equally likely.
        longest: the rounds of the longest turn, without those played to catch up.
        seconds_waited: the time spent in `swap`.
    """

    def __init__(
        self, states: States, seats: list[int], budget: int, swap: Callable[[Report], Report]
    ) -> None:
        actions = states.rules.splits
        self.others = np.full((*states.mover.shape, actions), 1 / actions)
        self.seats = seats
        self.longest = 0
        self.seconds_waited = 0.0
        self._swap = swap
        self._states = states.count
        self._is_own = np.isin(states.mover, seats).ravel()
        self._is_answered = states.observer.answered
        self._own = RecentBehaviour(len(self._is_own), actions)
        self._most_rounds = budget // _FEWEST_TURNS
        self._steps: list[tuple[Any, Any, Any]] = []
        self._played = self._turn_start = 0
        self._catch_up_to = 0.0
        self._lock = threading.Lock()

    def count(self, rounds: int, states: Any, splits: Any, answers: Any) -> None:
        """Note one game's round, or arrays of many games' rounds. This may end the turn."""
        with self._lock:
            self._steps.append((states, splits, answers))
            self._played += rounds
            length = self._played - self._turn_start
            if length < TURN_ROUNDS:
                return
            if len(self._steps) < _TURN_STEPS and length < self._most_rounds:
                return
            self.longest = max(self.longest, length)
            self._turn_start = self._played
            if self._played >= self._catch_up_to:
                self._end_turn(self._played)

    def finish(self) -> None:
        """Wait until the other side has finished too."""
        self._end_turn(math.inf)

    def _end_turn(self, played: float) -> None:
        report = Report(played, *self._own.add(*self._own_moves()))
        rows = self.others.reshape(-1, self.others.shape[-1])
        start = time.monotonic()
        while True:
            answer = self._swap(report)
            rows[answer.rows] = answer.frequencies
            if answer.played >= played:
                break
        self._catch_up_to = answer.played if answer.played < math.inf else 0
        self.seconds_waited += time.monotonic() - start

    def _own_moves(self) -> tuple[Array, Array]:
        """The rows and actions of this side's moves since the last report."""
        states, splits, answers = _columns(self._steps)
        self._steps.clear()
        rows, actions = states, splits
        if self._is_answered:
            rows = np.concatenate([states, (1 + splits) * self._states + states])
            actions = np.concatenate([splits, answers])
        is_own = self._is_own[rows]
        return rows[is_own], actions[is_own]


def _columns(steps: list[tuple[Any, Any, Any]]) -> Array:
    """[3, rounds] from steps that each hold three numbers, or three arrays."""
    singles = [step for step in steps if not isinstance(step[0], np.ndarray)]
    batches = [np.array(step) for step in steps if isinstance(step[0], np.ndarray)]
    return np.hstack([np.array(singles, np.intp).reshape(-1, 3).T, *batches])
