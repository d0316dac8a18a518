"""What stands between a learner and its game in the harder tasks of the benchmark."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gathershare.envs.core.arrays import Array


@dataclass(frozen=True)
class Wrapper:
    """A game in disguise does not show its rules. It has the same right answers as without.

    Attributes:
        reward_scale: every reward that the learner sees is multiplied by this.
        reward_noise: before that, each gets uniform noise with mean 0 and this half-width.
        splits: the split that each action stands for, in a dictator game. Empty for its own.
    """

    reward_scale: float = 1.0
    reward_noise: float = 0.0
    splits: tuple[int, ...] = ()

    @cached_property
    def changes_rewards(self) -> bool:
        """Whether the learner sees anything but its share."""
        return (self.reward_scale, self.reward_noise) != (1, 0)

    def reward(self, share: Any, draw: Any) -> Any:
        """What the learner sees of a share, given a uniform draw. Takes arrays too."""
        return self.reward_scale * (share + self.reward_noise * (2 * draw - 1))

    def split(self, action: Any) -> Any:
        """The split that an action stands for. Takes arrays too."""
        return np.take(self.splits, action) if self.splits else action

    def by_split(self, by_action: Array) -> Array:
        """[..., split] from [..., action] probabilities."""
        return by_action[..., np.argsort(self.splits)] if self.splits else by_action
