"""One Gymnasium environment for all seats, as EPyMARL and the MARL book's code expect it."""

from collections.abc import Sequence
from typing import Any

import gymnasium
from gymnasium import spaces

from gathershare.envs.apis.pettingzoo_envs import ParallelGatheringSharing
from gathershare.envs.apis.view import GymnasiumView
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import Rules


class AllSeatsEnv(GymnasiumView, gymnasium.Env[tuple[Any, ...], Any]):
    """The parallel environment with `Tuple` spaces. It takes the same arguments.

    A step takes one action for each seat. It gives a tuple of observations, a list of rewards, and
    one `terminated` and one `truncated` for all.
    """

    _answers_are_steps = True

    def __init__(self, rules: Rules | None = None, **settings: Any) -> None:
        self._parallel = parallel = ParallelGatheringSharing(rules, **settings)
        self._game = parallel._game
        self.n_agents = len(parallel.possible_agents)
        self.observation_space = spaces.Tuple(parallel.observation_spaces.values())
        self.action_space = spaces.Tuple(parallel.action_spaces.values())
        self.state_space = parallel.state_space
        self.render_mode = parallel.render_mode

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[tuple[Any, ...], dict[str, Any]]:
        observations, _ = self._parallel.reset(seed)
        self._follow_games_rng()
        return tuple(observations.values()), {}

    def step(  # type: ignore[override]  # Gymnasium has one reward, and we have one a seat.
        self, actions: Sequence[Any]
    ) -> tuple[tuple[Any, ...], list[float], bool, bool, dict[str, Any]]:
        game = self._game
        is_list = isinstance(actions, Sequence) or getattr(actions, "ndim", 0) > 0
        if not is_list or len(actions) != self.n_agents:
            raise BadInput(f"a step needs a list of {self.n_agents} actions, one for each seat")
        observations, rewards, *_ = self._parallel.step(dict(zip(game.names, actions, strict=True)))
        seen = tuple(observations.values())
        return seen, list(rewards.values()), game.terminated, game.truncated, {}

    def state(self) -> Array:
        """The whole state, for a centralised critic, as the parallel environment gives it."""
        return self._parallel.state()

    def render(self) -> Any:
        return self._parallel.render()
