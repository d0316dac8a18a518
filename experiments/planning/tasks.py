"""What a learner is set: a game, perhaps with a partner, a disguise and a goal."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gathershare.envs.rules import Rules
from gathershare.envs.views.wrapper import Wrapper


@dataclass(frozen=True)
class Partner:
    """The policy of every seat but the learner's. It is `None` in a plan read from a folder."""

    name: str
    policy: Any = field(compare=False, repr=False)
    learners_seat: int = 0


@dataclass(frozen=True)
class Task:
    """A point of a grid, or a task of a suite. Only those have an `id`, such as `patience/0`.

    Attributes:
        goal: what a suite's task takes to be solved; see `scoring`.
        level: how hard it is, in words, if it is a rung of a ladder.
        stranger: the player that the learned policies meet, where that is the goal.
    """

    rules: Rules
    id: str = ""
    partner: Partner | None = None
    wrapper: Wrapper | None = None
    goal: str = ""
    level: str = ""
    stranger: Any = None

    @property
    def group(self) -> str:
        """What the task tests."""
        return self.id.split("/")[0]

    @property
    def rung(self) -> str:
        """The id that a task shares with its twin: `crowd/2` for `crowd/2a` and `crowd/2b`."""
        return self.id.rstrip("ab")


class Suite(NamedTuple):
    """Tasks, the budgets at which each is run, and the usual number of seeds.

    `groups` says what each tests. A suite that is drawn from a seed has a `draw`, and its groups
    are ladders.
    """

    name: str
    version: int
    groups: Mapping[str, str]
    tasks: tuple[Task, ...]
    budgets: tuple[int, ...]
    seeds: int
    draw: int | None = None

    @property
    def has_ladders(self) -> bool:
        return self.draw is not None
