"""What stands between a learner and its game in some tasks of the benchmark and the check."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gathershare.envs.arena.wrappers import Outcome, Wrapper
from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.horizon import DEFAULT_CYCLES
from gathershare.envs.core.states import States
from gathershare.envs.preferences import BySeat, Preferences
from gathershare.envs.theory.policies import pure_table


@dataclass(frozen=True)
class Perturbation:
    """Changes what a learner sees of a game. Only `altruism` and `edits` change right answers.

    This is the data that a run folder stores, and that compiled learners read. Environments apply
    it through its `wrappers`.

    Attributes:
        reward_scale: every reward that the learner sees is multiplied by this.
        reward_noise: before that, each gets uniform noise with mean 0 and this half-width.
        splits: the split that each action stands for, in a dictator game. Empty for its own.
        max_cycles: every fixed horizon is cut to at most this many rounds.
        hides_rules: whether the learner is refused `env.rules`.
        altruism: each seat's, in place of any preferences of the learner's own.
        edits: the names of further wrappers, which `check` supplies in a subclass.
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

    def wrappers(self) -> list[Wrapper]:
        """New wrappers that make these changes, but for `altruism`."""
        if self.edits:
            raise BadInput(f"only gathershare check can play the edits {', '.join(self.edits)}")
        wrappers: list[Wrapper] = []
        if self.max_cycles:
            wrappers.append(TimeLimit(self.max_cycles))
        if self.changes_rewards:
            wrappers.append(PerturbedRewards(self))
        if self.splits:
            wrappers.append(ShuffledSplits(self))
        return wrappers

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
        if not self.splits:
            return action
        return self.splits[action] if isinstance(action, int) else np.take(self.splits, action)


@dataclass
class TimeLimit(Wrapper):
    """Cuts every fixed horizon to at most this many rounds."""

    rounds: int

    def options(self, api: str, options: dict[str, Any]) -> dict[str, Any]:
        if options.get("horizon") != "fixed":
            return options
        asked = validation.integer("max_cycles", options.get("max_cycles", DEFAULT_CYCLES), 1)
        return options | {"max_cycles": min(asked, self.rounds)}

    def outcome(self, game: Any, outcome: Outcome) -> Outcome:
        """The learner may have raised `env.max_cycles` since the environment was made."""
        if game.horizon != "fixed":
            return outcome
        is_cut = (game.rounds >= self.rounds) & ~outcome.terminated
        return outcome._replace(truncated=outcome.truncated | is_cut)


@dataclass
class PerturbedRewards(Wrapper):
    """Adds noise to every reward, and scales it."""

    perturbation: Perturbation

    def options(self, api: str, options: dict[str, Any]) -> dict[str, Any]:
        if "render_mode" in options:
            raise BadInput("this task scales its rewards or adds noise, which rendering would undo")
        return options

    def outcome(self, game: Any, outcome: Outcome) -> Outcome:
        draws = game.task_rng.random(outcome.rewards.shape)
        return outcome._replace(rewards=self.perturbation.reward(outcome.rewards, draws))


@dataclass
class ShuffledSplits(Wrapper):
    """Each action of a dictator stands for another split than its own."""

    perturbation: Perturbation

    def split(self, game: Any, split: Any) -> Any:
        return self.perturbation.split(split)

    def table(self, states: States, table: Array) -> Array:
        by_split = table[..., np.argsort(self.perturbation.splits)]
        return np.where(states.has_decision[:, None], by_split, pure_table(states, 0))
