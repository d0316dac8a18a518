"""What a player sees: its seat, the proposer, the health that matters, and a pending offer.

With two health levels only the proposer's health matters; with more, everybody's. These are the
*tracked* healths. A *state* numbers (proposer, tracked healths); a *stage* is 0 before an offer
and 1 + k while offer k awaits its answer.

The box form is, in order: the seat and the proposer, one-hot; the tracked healths, from 0 to 1;
and in the ultimatum the offer's inequality k/(K-1), then -1 while an offer is pending (both 0
otherwise). No other entry is ever negative, so a policy can spot an offer in any game.
The index form is (stage * states + state) * players + seat.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from gathershare.envs.core import checks
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.sharing import SHARING
from gathershare.envs.rules import Rules, checked

FORMS = ("box", "index")


class Situation(NamedTuple):
    """An observation in plain terms.

    `health` holds the proposer's level alone in a game with two health levels, and everybody's,
    by seat, in a game with more. `offer` is the split that awaits an answer, or `None`.
    """

    seat: int
    proposer: int
    health: tuple[int, ...]
    offer: int | None


def stage_of(offer: int | None) -> int:
    """The stage at which this offer, or none, awaits an answer."""
    return 0 if offer is None else offer + 1


class Observer:
    """Writes and reads the observations of one game, in one form."""

    def __init__(self, rules: Rules, form: str = "box") -> None:
        self.form = checks.choice("observation", form, FORMS)
        self.players, self.splits, self.levels = rules.players, rules.splits, rules.health_levels
        self.answered = SHARING[rules.sharing].answered
        self.tracked = 1 if self.levels == 2 else self.players
        self.stages = 1 + self.splits if self.answered else 1
        self.states: int = self.players * self.levels**self.tracked
        self.indices = self.stages * self.states * self.players
        self.size = 2 * self.players + self.tracked + 2 * self.answered
        if form == "index" and self.indices > 2**62:
            raise BadInput(
                f"{self.players} players with {self.levels} health levels have too many states "
                "for observation='index'; use observation='box'"
            )

    def space(self) -> spaces.Space[Any]:
        """A new space object for these observations."""
        if self.form == "index":
            return spaces.Discrete(self.indices)
        low = np.zeros(self.size, np.float32)
        if self.answered:
            low[-1] = -1
        return spaces.Box(low, np.ones(self.size, np.float32))

    def state(self, proposer: Any, health: Any) -> Any:
        """The state's number. `health` runs over the tracked healths, as numbers or arrays."""
        for level in health:
            proposer = proposer * self.levels + level
        return proposer

    def one(self, seat: int, proposer: int, health: Sequence[int], stage: int) -> Any:
        """One observation, from the tracked healths."""
        n = self.players
        if self.form == "index":
            return np.int64((stage * self.states + self.state(proposer, health)) * n + seat)
        box = np.zeros(self.size, np.float32)
        box[seat] = box[n + proposer] = 1
        for place, level in enumerate(health, 2 * n):
            box[place] = level / (self.levels - 1)
        if stage:
            box[-2] = (stage - 1) / (self.splits - 1)
            box[-1] = -1
        return box

    def many(self, proposer: Array, health: Array, stage: Array) -> Array:
        """[games, seat, ...] observations, from [games], [tracked, games] and [games] arrays."""
        n = self.players
        if self.form == "index":
            rows: Array = (stage * self.states + self.state(proposer, health)) * n
            return rows[:, None] + np.arange(n)
        box = np.zeros((len(proposer), n, self.size), np.float32)
        box[:, np.arange(n), np.arange(n)] = 1
        box[np.arange(len(proposer)), :, n + proposer] = 1
        box[:, :, 2 * n : 2 * n + self.tracked] = (health.T / (self.levels - 1))[:, None]
        if self.answered:
            box[:, :, -2] = (np.maximum(stage - 1, 0) / (self.splits - 1))[:, None]
            box[:, :, -1] = np.where(stage > 0, -1, 0)[:, None]
        return box

    def unpack(self, state: Any) -> tuple[Any, list[Any]]:
        """The proposer and the tracked healths of a state, or of an array of states."""
        health: list[Any] = []
        for _ in range(self.tracked):
            state, level = divmod(state, self.levels)
            health.insert(0, level)
        return state, health

    def read(self, observation: Any) -> Situation:
        """What an observation of either form says."""
        array, n = np.asarray(observation), self.players
        if array.size == 1 and array.dtype.kind in "iu" and 0 <= array.item() < self.indices:
            row, seat = divmod(array.item(), n)
            stage, state = divmod(row, self.states)
            proposer, health = self.unpack(state)
            return Situation(seat, proposer, tuple(health), stage - 1 if stage else None)
        if array.shape == (self.size,):
            box = array.tolist()
            if box[:n].count(1) == 1 and box[n : 2 * n].count(1) == 1:
                levels = [round(x * (self.levels - 1)) for x in box[2 * n : 2 * n + self.tracked]]
                offer = round(box[-2] * (self.splits - 1)) if box[-1] < 0 else None
                return Situation(box.index(1), box.index(1, n) - n, tuple(levels), offer)
        raise BadInput(f"{checks.shown(observation)} is not an observation of this game")


def read_observation(rules: Rules, observation: Any) -> Situation:
    """The seat, proposer, health and offer in an observation of either form."""
    return Observer(checked(rules)).read(observation)
