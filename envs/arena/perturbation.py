"""What stands between a learner and its game in some tasks of the benchmark and the check."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.preferences import BySeat, Preferences


@dataclass(frozen=True)
class Perturbation:
    """Changes what a learner sees of a game. Only `altruism` and `edits` change right answers.

    Attributes:
        reward_scale: every reward that the learner sees is multiplied by this.
        reward_noise: before that, each gets uniform noise with mean 0 and this half-width.
        splits: the split that each action stands for, in a dictator game. Empty for its own.
        max_cycles: every fixed horizon is cut to at most this many rounds.
        hides_rules: whether the learner is refused `env.rules`.
        altruism: each seat's, in place of any preferences of the learner's own.
        edits: further changes that only `check` makes; see `edited_games`.
    """

    reward_scale: float = 1.0
    reward_noise: float = 0.0
    splits: tuple[int, ...] = ()
    # These are left out of the repr, which stored suites hold without them.
    max_cycles: int | None = field(default=None, repr=False)
    hides_rules: bool = field(default=True, repr=False)
    altruism: tuple[float, ...] = field(default=(), repr=False)
    edits: tuple[str, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        """A run folder gives these back as lists."""
        vars(self).update(altruism=tuple(self.altruism), edits=tuple(self.edits))

    @property
    def preferences(self) -> BySeat:
        """The seats' preferences, or `()` if the task sets none."""
        return tuple(map(Preferences, self.altruism))

    @property
    def changes_play(self) -> bool:
        """Whether it changes rewards or actions."""
        return self.changes_rewards or bool(self.splits)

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
