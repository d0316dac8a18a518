"""The three ways in which a group can share, and the search for where one gives way to another."""

import math
from collections.abc import Callable, Iterable
from enum import StrEnum
from typing import NamedTuple

Generosity = tuple[float, ...]

# In an array of phases, which are numbered in the order of `Phase`, these stand for:
UNKNOWN = -1  # A game without a pure equilibrium, or whose phase we do not know.
NOT_A_GAME = -2  # Settings that a variant refuses, or with which it is too large to list.
MISFIT = 3  # A game whose best equilibrium none of the three names describes.


class Phase(StrEnum):
    """Nobody is generous, some are, or everybody is."""

    SELFISHNESS = "selfishness"
    EXPLOITATION = "exploitation"
    GENEROSITY = "generosity"


def phase_of(generosity: Iterable[float]) -> Phase:
    """A player counts as generous if it splits equally more than half of the time."""
    generous = [share > 0.5 for share in generosity]
    if all(generous):
        return Phase.GENEROSITY
    return Phase.EXPLOITATION if any(generous) else Phase.SELFISHNESS


class Theory(NamedTuple):
    """What is known of a game's best equilibrium. Only a variant has the last three fields.

    Attributes:
        best: each player's generosity in it. There are several entries if equilibria with equally
            many generous players tie, and none if it is not known or no pure equilibrium exists.
        contested: whether all-selfish is an equilibrium too, although it is not the best.
        no_pure_equilibrium: whether all pure policies were tried, and none is an equilibrium.
        misfit: why `phase` does not describe it, as a clause. `None` if it does.
        play: what the players do in it, in short sentences.
        values: each player's food in it.
    """

    best: tuple[Generosity, ...] = ()
    contested: bool = False
    no_pure_equilibrium: bool = False
    misfit: str | None = None
    play: tuple[str, ...] = ()
    values: tuple[float, ...] | None = None

    @property
    def generosity(self) -> Generosity | None:
        """Who is generous in the best equilibrium, if that is known."""
        return self.best[0] if self.best else None

    @property
    def phase(self) -> Phase | None:
        """The game's phase, if that is known."""
        return phase_of(self.best[0]) if self.best else None

    def names(self, generosity: Iterable[float]) -> bool:
        """Whether this is the generosity of a best equilibrium, but for rounding."""
        given = list(generosity)
        return any(math.dist(given, best) < 1e-8 for best in self.best)


def bisect(
    holds: Callable[[float], bool], low: float, high: float, steps: int
) -> tuple[float, float]:
    """Narrow down the interval in which something begins to hold."""
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return low, high
