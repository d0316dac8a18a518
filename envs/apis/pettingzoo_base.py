"""What the AEC and the parallel environment have in common."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from gathershare.envs.apis import rendering
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.horizon import in_two_steps
from gathershare.envs.core.one_game import Game
from gathershare.envs.rules import Rules, player_names, resolve

METADATA: dict[str, Any] = {
    "name": "gathering_sharing_v0",
    "render_modes": list(rendering.MODES),
    "render_fps": 2,
    "is_parallelizable": False,  # The order of the agents changes from round to round.
}


class View:
    """Settings, spaces, `state()` and `render()` of a PettingZoo environment."""

    _answers_are_steps = False

    def __init__(
        self,
        rules: Rules | None = None,
        *,
        horizon: str = "random",
        max_cycles: int | None = None,
        observation: str = "box",
        render_mode: str | None = None,
        _engine: Callable[..., Game] = Game,
        **fields: Any,
    ) -> None:
        """Give `rules`, or any of its fields as keywords.

        Args:
            horizon: "random" terminates with probability 1-γ after each round, so a learner must
                not discount. "fixed" truncates after `max_cycles` rounds (100 by default), and
                the learner discounts. `learner_discount` is the gamma to use.
            observation: "box" for a flat float32 vector, "index" for a `Discrete`.
            render_mode: "ansi", "human" or "rgb_array".
        """
        rules = resolve(rules, fields)
        self._game = _engine(rules, horizon, max_cycles, observation)
        if self._answers_are_steps:
            self._game.horizon = in_two_steps(rules, self._game.horizon)
        self.render_mode = rendering.checked(render_mode)
        self.metadata = dict(METADATA)
        self.possible_agents = player_names(rules)
        self.agents: list[str] = []
        self._seats = {name: seat for seat, name in enumerate(self.possible_agents)}
        self._splits = rules.splits
        self._no_rewards = dict.fromkeys(self.possible_agents, 0.0)
        self._no_endings = dict.fromkeys(self.possible_agents, False)
        observer = self._game.observer
        self.observation_spaces = {name: observer.space() for name in self.possible_agents}
        self.action_spaces: dict[str, spaces.Space[Any]] = {
            name: spaces.Discrete(self._splits) for name in self.possible_agents
        }
        size = 2 * rules.players + observer.stages - 1 + observer.remembered * observer.record_kinds
        self.state_space = spaces.Box(0, 1, (size,), np.float32)

    @property
    def rules(self) -> Rules:
        """The game being played."""
        return self._game.shown_rules

    @property
    def max_cycles(self) -> int:
        """The number of rounds after which a fixed horizon truncates."""
        return self._game.max_cycles

    @max_cycles.setter
    def max_cycles(self, rounds: int) -> None:
        self._game.max_cycles = rounds

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def state(self) -> Array:
        """The proposer (one-hot), everybody's health (0 to 1), an offer and records (one-hot)."""
        game = self._game
        n = len(self.possible_agents)
        game.require_started()
        state = np.zeros(self.state_space.shape, np.float32)
        state[game.proposer] = 1
        state[n : 2 * n] = np.divide(game.health, game.rules.health_levels - 1)
        if game.stage:
            state[2 * n + game.stage - 1] = 1
        first_record = 2 * n + game.observer.stages - 1
        for seat, record in enumerate(game.records):
            state[first_record + seat * game.observer.record_kinds + record] = 1
        return state

    def render(self) -> str | Array | None:
        """The game as text ("ansi") or as a picture ("rgb_array"). "human" prints the text."""
        return rendering.render(self._game, self.render_mode)

    def close(self) -> None:
        """Nothing is held open."""

    def _refuse_step(self) -> None:
        self._game.require_started()
        raise RuntimeError("the episode is over: call reset() first")
