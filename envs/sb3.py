"""The batched games as a stable-baselines3 `VecEnv`. Importing this module loads PyTorch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv as BaseVecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from gathershare.envs.apis.single_seat_vector import VectorEnv
from gathershare.envs.apis.view import View
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import Rules

__all__ = ["VecEnv"]


class VecEnv(View, BaseVecEnv):
    """`num_envs` copies of the single-seat environment, with the same settings.

    A truncated game reports `terminal_observation` and `TimeLimit.truncated`. SB3 bootstraps a
    time limit only when it finds both.
    """

    def __init__(self, num_envs: int, rules: Rules | None = None, **settings: Any) -> None:
        if "autoreset_mode" in settings:
            raise BadInput("an SB3 VecEnv always restarts in the same step: give no autoreset_mode")
        self._seed: Any = None
        # Same-step restarts are what SB3's own wrappers expect, so there is nothing to warn of.
        self._env = env = VectorEnv(num_envs, rules, _warns_of_wrappers=False, **settings)
        self._game = env._game
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def seed(self, seed: int | Sequence[int] | None = None) -> Sequence[int | None]:
        """Set the seed of the next `reset`: a number, or one for each game."""
        if isinstance(seed, Sequence | np.ndarray):
            self._seed = list(seed)
            return list(seed)
        seeds = super().seed(seed)
        self._seed = seeds[0]
        return seeds

    def get_images(self) -> Sequence[Array | None]:
        return self._env.render() if self.render_mode == "rgb_array" else [None] * self.num_envs

    def render(self, mode: str | None = None) -> Any:
        return self._env.render() if self.render_mode in ("ansi", "human") else super().render(mode)

    def reset(self) -> Array:
        observations, _ = self._env.reset(seed=self._seed)
        self._seed = None
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self._env.step(self._actions)
        done = terminated | truncated
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": cut} for cut in truncated.tolist()]
        for game in np.flatnonzero(done):
            infos[game]["terminal_observation"] = info["final_obs"][game]
        return observations, rewards.astype(np.float32), done, infos

    def close(self) -> None:
        self._env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in ("observation_space", "action_space"):  # One game's, not the batch's.
            attr_name = f"single_{attr_name}"
        return [getattr(self._env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise BadInput(f"cannot set {attr_name}: the games' settings are fixed at construction")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise BadInput(f"cannot call {method_name}: the games are arrays, not environments")

    def env_is_wrapped(self, wrapper_class: type[Any], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
