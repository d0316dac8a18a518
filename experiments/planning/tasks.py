"""An experiment's tasks, as they are being planned."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from gathershare.experiments.plan import Suite, Task
from gathershare.experiments.planning.grid import Grid


@dataclass(frozen=True)
class Tasks:
    """Some tasks, which are made only after their number has been checked.

    `config` has the keys that give the same tasks.
    """

    make: Callable[[], list[Task]]
    size: int
    config: dict[str, Any]
    suite: Suite | None = None

    @classmethod
    def of_grid(cls, given: Mapping[str, Any]) -> Self:
        """Every game of a grid."""
        grid = Grid(given)
        return cls(lambda: list(map(Task, grid)), grid.size, grid.resolved())
