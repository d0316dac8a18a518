"""A partner who learns in another arena, and is met through its recent behaviour.

All that a learner meets of its partner is how likely each action is at each observation. So each
of two training loops plays its own games for a short *turn*, beside a table of the other's recent
frequencies of actions. Then they swap what has changed in those tables, and go on.
"""

import math
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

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
        self._actions = actions
        self._weights = np.zeros((rows, actions))

    def add(self, moves: Array) -> tuple[Array, Array]:
        """Count moves, each `row * actions + action`. Returns their rows and new frequencies."""
        rows, actions = np.divmod(moves, self._actions)
        changed = np.flatnonzero(np.bincount(rows))
        cells = np.searchsorted(changed, rows) * self._actions + actions
        taken = np.bincount(cells, minlength=len(changed) * self._actions)
        taken = taken.reshape(-1, self._actions)
        visits = taken.sum(axis=1, keepdims=True)
        kept = np.exp(visits / -RECENT_MOVES)
        weights = kept * self._weights[changed] + (1 - kept) * taken / visits
        self._weights[changed] = weights
        return changed, weights / weights.sum(axis=1, keepdims=True)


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
        self._actions = actions = states.rules.splits
        self._states = states.count
        self.seats = seats
        self.others = np.full((*states.mover.shape, actions), 1 / actions)
        self.longest = 0
        self.seconds_waited = 0.0
        self._swap = swap
        self._own = RecentBehaviour(states.mover.size, actions)
        self._moves: list[int] = []
        self._most_rounds = budget // _FEWEST_TURNS
        self._steps = 0
        self._turn_start = 0
        self._catch_up_to = 0.0
        self._lock = threading.Lock()  # A learner may step its games in several threads.

    def note_move(self, stage: int, state: int, action: int) -> None:
        """This side has moved."""
        self._moves.append((stage * self._states + state) * self._actions + action)

    def note_moves(self, stages: Array, states: Array, actions: Array) -> None:
        """`note_move` for many games."""
        self._moves += ((stages * self._states + states) * self._actions + actions).tolist()

    def end_step(self, played: int) -> None:
        """A round is over, in one game or in many, and `played` in all. That may end the turn."""
        self._steps += 1
        length = played - self._turn_start
        if length < TURN_ROUNDS or (self._steps < _TURN_STEPS and length < self._most_rounds):
            return
        self.longest = max(self.longest, length)
        self._turn_start = played
        self._steps = 0
        if played >= self._catch_up_to:
            self._report(played)

    def finish(self) -> None:
        """Wait until the other side has finished too."""
        self._report(math.inf)

    def _report(self, played: float) -> None:
        """Swap reports until the other side has played at least as many rounds."""
        with self._lock:
            moves, self._moves = self._moves, []
            report = Report(played, *self._own.add(np.array(moves, np.intp)))
            rows = self.others.reshape(-1, self._actions)
            start = time.monotonic()
            while True:
                answer = self._swap(report)
                rows[answer.rows] = answer.frequencies
                if answer.played >= played:
                    break
            self.seconds_waited += time.monotonic() - start
            self._catch_up_to = answer.played if answer.played < math.inf else 0
