"""Thousands of games a step, in NumPy."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from gathershare.envs.apis.view import View
from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.horizon import in_two_steps
from gathershare.envs.core.many_games import Games
from gathershare.envs.rules import Rules, resolve


class Info(Mapping[str, Array]):
    """A step's info. Observations are slow to make, so they are made only when asked for."""

    def __init__(self, final: Callable[[], Array]) -> None:
        self._final = final

    @cached_property
    def _entries(self) -> dict[str, Array]:
        return {"final_obs": self._final()}

    def __getitem__(self, key: str) -> Array:
        return self._entries[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


class BatchedEnv(View):
    """The parallel environment for many games at once. A game that ends restarts in that step.

    Observations, actions and rewards are arrays indexed [game, seat]. Ultimatum games keep in
    step with one another: all offer, then all answer.

    Attributes:
        games, players: the number of games, and of seats in each.
        observation_space, action_space: those of one player in one game.
    """

    _game: Games
    _answers_are_steps = True

    def __init__(
        self,
        games: int,
        rules: Rules | None = None,
        *,
        horizon: str = "random",
        max_cycles: int | None = None,
        observation: str = "box",
        _engine: Callable[..., Games] = Games,
        **fields: Any,
    ) -> None:
        rules = resolve(rules, fields)
        self._game = _engine(games, rules, horizon, max_cycles, observation)
        self._game.horizon = in_two_steps(rules, self._game.horizon)
        self.games, self.players = self._game.count, rules.players
        self.observation_space = self._game.observer.space()
        self.action_space: spaces.Space[Any] = spaces.Discrete(rules.splits)
        self._first_seats = np.arange(self.games) * rules.players

    def reset(self, seed: int | None = None) -> tuple[Array, dict[str, Array]]:
        """Start every game. Returns the observations and an empty info."""
        self._game.reset(seed)
        return self._game.observe(), {}

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, Info]:
        """Returns observations, rewards, [games] terminated, [games] truncated, and an info.

        `info["final_obs"]` holds the observations from before any restart. Bootstrap a truncated
        game from those.
        """
        games, shape = self._game, (self.games, self.players)
        games.require_started()
        actions = validation.actions(actions, shape, games.rules.splits)
        if games.offers is not None:
            answers = actions.take(self._first_seats + 1 - games.proposer)
            rewards, terminated, truncated = games.settle(answers)
        else:
            games.propose(actions.take(self._first_seats + games.proposer))
            if games.answered and games.offers is not None:
                seen = games.observe_later(games.offers + 1)
                going = np.zeros(self.games, bool)
                return seen(), np.zeros(shape), going, going.copy(), Info(seen)
            rewards, terminated, truncated = games.settle()
        final = games.observe_later()
        games.restart(terminated | truncated)
        return games.observe(), rewards, terminated, truncated, Info(final)
