"""Independent PPO: one stable-baselines3 model for each seat, all learning from the same games.

The training loop is in `ppo_loop`, so that PyTorch loads only when needed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from gathershare.agents.deep.ppo_settings import PpoSettings
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.checks import require_extra
from gathershare.envs.views.arena import Arena


@dataclass(frozen=True)
class Ppo(PpoSettings):
    """Independent PPO on stable-baselines3."""

    rounds_a_second: ClassVar[float] = 5e4

    def require_installed(self) -> None:
        require_extra("stable_baselines3", "ppo", "PPO")

    def learn(self, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
        self.require_installed()
        from gathershare.agents.deep.ppo_loop import learn

        return learn(self, arena, seed, checkpoints)
