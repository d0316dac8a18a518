"""The one interface of all learners, built in or a user's."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from gathershare.envs.agent import Agent
from gathershare.envs.arena.arena import Arena
from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.rules import Rules


def setting(default: float, interval: str) -> Any:
    """A real-valued field of a learner, with the interval in which it must lie."""
    return field(default=default, metadata={"interval": interval})


def option(*words: str) -> Any:
    """A field of a learner that is one of some words, by default the first."""
    return field(default=words[0], metadata={"words": words})


class TrainingFailed(Exception):
    """Its message names the cause in one line. `output` is the whole story, such as a traceback."""

    output = ""


class Checkpoints(NamedTuple):
    """One run's [checkpoint, stage, S, action] tables, and the rounds played before each."""

    rounds: list[int]
    tables: Array


@dataclass(frozen=True)
class Algorithm(ABC):
    """An algorithm with its settings. Fields that are no `setting` or `option` are counts."""

    default_rounds: ClassVar[int] = 200_000
    rounds_a_second: ClassVar[float] = 5e7
    """A rough speed, which only decides how many runs are sent to a worker at once."""
    given_rules: ClassVar[bool] = False
    """Whether it computes with the rules, rather than learning from play."""
    sees_others_rewards: ClassVar[bool] = False
    """Whether it is shown the other players' rewards as well as its own."""
    can_be_partner: ClassVar[bool] = False
    """Whether it can be seated in another learner's environment, for which it needs `agents`."""
    plays_in_python: ClassVar[bool] = True
    """Whether `learn` steps the arena's environments, so that a partner can learn meanwhile."""
    is_tried_first: ClassVar[bool] = False
    """Whether one run is done before the others, which are not started if that one fails."""
    seconds_to_stop: ClassVar[float] = 0
    """If it keeps to a time limit by itself, how much longer it may need to stop and say why."""
    defaults_of_version_1: ClassVar[Mapping[str, Any]] = {}
    """Where configs and folders of format version 1 need other defaults to repeat their numbers."""

    def __post_init__(self) -> None:
        for entry in fields(self):
            name = entry.name
            value = getattr(self, name)
            allowed = entry.metadata
            if "interval" in allowed:
                vars(self)[name] = validation.number(name, value, allowed["interval"])
            elif "words" in allowed:
                validation.choice(name, value, allowed["words"])
            else:
                vars(self)[name] = validation.integer(name, value, 1, 2**16)

    @property
    def needs_partner(self) -> bool:
        """Whether it can play one seat only."""
        return False

    def for_run(self, seconds: float | None, output: Path | None, foreground: bool) -> Self:
        """The algorithm for one run, which may take `seconds` and keep its output in a file.

        In the `foreground` it runs in the user's own process, with their terminal.
        """
        return self

    def require_installed(self) -> None:  # noqa: B027
        """Raise `BadInput` if the algorithm needs a package that is missing."""

    def require_playable(self, rules: Rules) -> None:  # noqa: B027
        """Raise `BadInput` if the game is beyond the algorithm."""

    @abstractmethod
    def learn(self, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
        """Train one independent learner for each seat, within the arena's budget.

        Yields their policy table before training and at up to `checkpoints` evenly spaced points,
        the last of them the end. The result does not depend on `checkpoints`.
        """

    def agents(
        self, rules: Rules, seats: Sequence[int], rounds: int, seed: int
    ) -> AbstractContextManager[dict[int, Agent]]:
        """A new agent for each of the seats, to be used inside the `with` block."""
        raise NotImplementedError(f"{type(self).__name__} cannot be a partner")

    def trains_jointly_with(self, other: "Algorithm") -> bool:
        """Whether `learn_jointly` can train this algorithm and the other in one game."""
        return False

    def learn_jointly(
        self, by_seat: Sequence["Algorithm"], arena: Arena, seed: int, checkpoints: int
    ) -> Checkpoints:
        """Train one algorithm in each seat: this one, and others that it `trains_jointly_with`."""
        raise NotImplementedError(f"{type(self).__name__} trains jointly with nobody")

    def runs_at_once(self, rules: Rules) -> int:
        """How many runs on games of this shape it likes to be given together."""
        return 1

    def learn_together(
        self, arenas: Sequence[Arena], seeds: Sequence[int], checkpoints: int
    ) -> Iterator[Checkpoints]:
        """What `learn` gives for each arena and seed. A learner with a quicker way overrides this.

        There are at most `runs_at_once` arenas. They have one budget, and their games one `shape`.
        Partners, wrappers and preferences may differ.
        """
        for arena, seed in zip(arenas, seeds, strict=True):
            yield collect(arena, self.learn(arena, seed, checkpoints))

    def train(self, arena: Arena, seed: int) -> Array:
        """The table at the end of training."""
        *_, table = self.learn(arena, seed, 1)
        return table


def agent_rng(seed: int, seat: int) -> np.random.Generator:
    """The generator of one seat's agent, whose draws are independent of the game's."""
    return np.random.default_rng([seed, 4, seat])


def collect(arena: Arena, training: Iterable[Array]) -> Checkpoints:
    """Run a training to its end, and note the rounds played before each of its tables."""
    rounds = []
    tables = []
    for table in training:
        rounds.append(arena.played)
        tables.append(table)
    return Checkpoints(rounds, np.array(tables))


def evenly_spaced(total: int, checkpoints: int) -> list[int]:
    """Up to `checkpoints` evenly spaced, distinct counts that end at `total`."""
    return sorted({-(-total * k // checkpoints) for k in range(1, checkpoints + 1)})


def decay(start: float, end: float, steps: int) -> float:
    """The factor that takes `start` to `end` geometrically."""
    return float((end / start) ** (1 / steps))
