"""Independent PPO: one stable-baselines3 model for each seat, all learning from the same games.

The settings live here and the training loop in `ppo_loop`, so that PyTorch loads only when needed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from typing import ClassVar

from gathershare.agents.learner import Learner, setting
from gathershare.envs.arena import Arena
from gathershare.envs.arrays import Array


def require_sb3() -> None:
    """Raise `ValueError` unless the `ppo` extra is installed."""
    if find_spec("stable_baselines3") is None:
        raise ValueError(
            'PPO needs stable-baselines3: run pip install ".[ppo]" in the gathershare checkout'
        )


@dataclass(frozen=True)
class Ppo(Learner):
    """Independent PPO.

    Attributes:
        games, rollout_rounds: one update learns from this many games for this many rounds each.
        epochs, minibatches: the passes over a rollout, and the parts of each pass.
        hidden: the width of the one hidden layer of the policy, and of the value network.
        learning_rate: Adam's, at the start. It falls linearly to zero.
        gae_lambda: a low one leans on the critic, which is poor in a rare proposer's states.
        entropy_start, entropy_end: the entropy bonus, which falls geometrically. It keeps both
            offers in play until the responder has learned to answer each.
        max_cycles: the time limit of an episode, at which the value is bootstrapped.
    """

    rounds_a_second: ClassVar[float] = 5e4

    games: int = 256
    rollout_rounds: int = 16
    epochs: int = 4
    minibatches: int = 2
    hidden: int = 16
    learning_rate: float = setting(0.01, "(0, inf)")
    gae_lambda: float = setting(0.9, "[0, 1]")
    clip_range: float = setting(0.2, "(0, inf)")
    entropy_start: float = setting(0.1, "(0, inf)")
    entropy_end: float = setting(0.003, "(0, inf)")
    max_cycles: int = 100

    def require_installed(self) -> None:
        require_sb3()

    def learn(self, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
        self.require_installed()
        from gathershare.agents.ppo_loop import learn

        return learn(self, arena, seed, checkpoints)
