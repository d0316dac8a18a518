"""Yardsticks: PettingZoo environments that do nothing but return a fresh observation."""

from typing import Any

import numpy as np
from pettingzoo.utils.env import AECEnv, ParallelEnv

_NAMES = ["player_0", "player_1"]


class EmptyAec(AECEnv[str, Any, Any]):
    """The two agents take turns for ever."""

    def __init__(self) -> None:
        self.possible_agents = _NAMES

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        self.agents, self.agent_selection = _NAMES[:], _NAMES[0]
        self._cumulative_rewards = dict.fromkeys(_NAMES, 0.0)
        self.terminations = self.truncations = dict.fromkeys(_NAMES, False)
        self.infos = {name: {} for name in _NAMES}

    def observe(self, agent: str) -> Any:
        return np.zeros(5, np.float32)

    def step(self, action: Any) -> None:
        self.agent_selection = _NAMES[self.agent_selection == _NAMES[0]]


class EmptyParallel(ParallelEnv[str, Any, Any]):
    """Every returned dict is new, as in ours."""

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        self.agents = _NAMES[:]

    def step(self, actions: dict[str, Any]) -> Any:
        first, second = _NAMES
        return (
            {first: np.zeros(5, np.float32), second: np.zeros(5, np.float32)},
            {first: 0.0, second: 0.0},
            {first: False, second: False},
            {first: False, second: False},
            {first: {}, second: {}},
        )
