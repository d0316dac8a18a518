"""What the built-in learners have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

from gathershare.envs.core import checks
from gathershare.envs.core.arrays import Array
from gathershare.envs.views.arena import Arena


def setting(default: float, interval: str) -> Any:
    """A real-valued field of a learner, with the interval in which it must lie."""
    return field(default=default, metadata={"interval": interval})


@dataclass(frozen=True)
class Learner(ABC):
    """An algorithm with its settings. Fields that are not a `setting` are positive counts."""

    default_rounds: ClassVar[int] = 200_000
    rounds_a_second: ClassVar[float] = 5e7
    """A rough speed, which only decides how many runs are sent to a worker at once."""

    def __post_init__(self) -> None:
        for entry in fields(self):
            value, interval = getattr(self, entry.name), entry.metadata.get("interval")
            vars(self)[entry.name] = (
                checks.number(entry.name, value, interval)
                if interval
                else checks.integer(entry.name, value, 1, 2**16)
            )

    def require_installed(self) -> None:  # noqa: B027
        """Raise `ValueError` if the algorithm needs a package that is missing."""

    @abstractmethod
    def learn(self, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
        """Train one independent learner for each seat, within the arena's budget.

        Yields their policy table before training and at up to `checkpoints` evenly spaced points,
        the last of them the end. The result does not depend on `checkpoints`.
        """

    def train(self, arena: Arena, seed: int) -> Array:
        """The table at the end of training."""
        *_, table = self.learn(arena, seed, 1)
        return table


def evenly_spaced(total: int, checkpoints: int) -> list[int]:
    """Up to `checkpoints` evenly spaced, distinct counts that end at `total`."""
    return sorted({-(-total * k // checkpoints) for k in range(1, checkpoints + 1)})


def decay(start: float, end: float, steps: int) -> float:
    """The factor that takes `start` to `end` geometrically."""
    return float((end / start) ** (1 / steps))
