"""Independent PPO: one stable-baselines3 model for each seat, all learning from the same games.

The training loop is in `ppo_loop`, so that PyTorch loads only when needed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from typing import ClassVar

from gathershare.agents.deep.ppo_settings import PpoSettings
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.views.arena import Arena


def require_sb3() -> None:
    """Raise `ValueError` unless the `ppo` extra is installed."""
    if find_spec("stable_baselines3") is None:
        raise BadInput(
            'PPO needs stable-baselines3: run pip install ".[ppo]" in the gathershare checkout'
        )


@dataclass(frozen=True)
class Ppo(PpoSettings):
    """Independent PPO on stable-baselines3."""

    rounds_a_second: ClassVar[float] = 5e4

    def require_installed(self) -> None:
        require_sb3()

    def learn(self, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
        self.require_installed()
        from gathershare.agents.deep.ppo_loop import learn

        return learn(self, arena, seed, checkpoints)
