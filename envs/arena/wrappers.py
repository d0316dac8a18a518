"""Wrappers, each of which changes one thing about what a learner meets in an arena."""

from typing import Any, NamedTuple

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States
from gathershare.envs.preferences import BySeat, felt_rewards
from gathershare.envs.theory.policies import Policy


class Outcome(NamedTuple):
    """What a learner is told of a round. In many games, each part has one row for each game."""

    proposer: Any
    rewards: Array  # By seat.
    terminated: Any
    truncated: Any


class Wrapper:
    """A wrapper that changes nothing. Override the methods for the one thing that yours changes.

    A wrapper serves every kind of environment. Its `game` is an `ArenaGame`, whose values are NumPy
    scalars, or an `ArenaGames`, whose values are arrays with one row for each game. Every game has
    its own shallow copy of each wrapper, so a wrapper may keep that game's state in attributes.
    """

    def options(self, api: str, options: dict[str, Any]) -> dict[str, Any]:
        """The keywords with which an environment is made."""
        return options

    def environment(self, api: str, env: Any) -> None:
        """An environment has been made."""

    def restarts(self, game: Any, done: Any) -> Any:
        """Whether a finished game goes back to the start. If not, it goes on where it stopped."""
        return done

    def start(self, game: Any, started: Any) -> None:
        """An episode has begun, in the games where `started` is true."""

    def observation(self, game: Any, seen: Any) -> Any:
        """What is shown in place of an observation, which must not be changed in place."""
        return seen

    def split(self, game: Any, split: Any) -> Any:
        """The split that a proposer's action stands for."""
        return split

    def outcome(self, game: Any, outcome: Outcome) -> Outcome:
        """What is shown in place of a round's outcome."""
        return outcome

    def policies(self, by_seat: dict[int, Policy]) -> dict[int, Policy]:
        """The policies that are judged in place of those which the learner returned."""
        return by_seat

    def table(self, states: States, table: Array) -> Array:
        """A table of the learner's actions, as a table of the game's."""
        return table

    def record(self) -> dict[str, Any]:
        """What this wrapper adds to the run's record."""
        return {}


def overrides(wrappers: list[Wrapper], *methods: str) -> bool:
    """Whether any of the wrappers has its own version of one of these methods.

    A game skips the others, since a learner waits on every call.
    """
    return any(
        getattr(type(wrapper), method) is not getattr(Wrapper, method)
        for wrapper in wrappers
        for method in methods
    )


class FeltRewards(Wrapper):
    """The rewards are what players with social preferences feel, not their food."""

    def __init__(self, preferences: BySeat) -> None:
        self._preferences = preferences
        self._of_one_game: dict[bytes, Array] = {}  # A game has few different rounds.

    def outcome(self, game: Any, outcome: Outcome) -> Outcome:
        proposer, shares, terminated, truncated = outcome
        if np.ndim(shares) > 1:
            return Outcome(proposer, felt_rewards(shares, self._preferences), terminated, truncated)
        key = shares.tobytes()
        if key not in self._of_one_game:
            self._of_one_game[key] = felt_rewards(shares, self._preferences)
        return Outcome(proposer, self._of_one_game[key], terminated, truncated)
