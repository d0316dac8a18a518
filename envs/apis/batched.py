"""Thousands of games a step, in NumPy."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from gathershare.envs.core import horizon, validation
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


class BatchedEnv:
    """The parallel environment for many games at once. A game that ends restarts in that step.

    Observations, actions and rewards are arrays indexed [game, seat]. Ultimatum games keep in
    step with one another: all offer, then all answer.

    Attributes:
        games, players: the number of games, and of seats in each.
        steps_per_round: 1 for the dictator game, 2 for the ultimatum.
        learner_discount: the gamma for a learner that discounts once per step.
        observation_space, action_space: those of one player in one game.
    """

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
        self._games = _engine(games, rules, horizon, max_cycles, observation)
        self._games.horizon = in_two_steps(rules, self._games.horizon)
        self.games, self.players = self._games.count, rules.players
        self.steps_per_round = self._games.observer.steps_per_round
        self.observation_space = self._games.observer.space()
        self.action_space: spaces.Space[Any] = spaces.Discrete(rules.splits)
        self._first_seats = np.arange(self.games) * rules.players

    @property
    def rules(self) -> Rules:
        """The game being played."""
        return self._games.shown_rules

    @property
    def learner_discount(self) -> float:
        games = self._games
        return horizon.learner_discount(games.rules, games.horizon, self.steps_per_round)

    def reset(self, seed: int | None = None) -> tuple[Array, dict[str, Array]]:
        """Start every game. Returns the observations and an empty info."""
        self._games.reset(seed)
        return self._games.observe(), {}

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, Info]:
        """Returns observations, rewards, [games] terminated, [games] truncated, and an info.

        `info["final_obs"]` holds the observations from before any restart. Bootstrap a truncated
        game from those.
        """
        games, shape = self._games, (self.games, self.players)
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
