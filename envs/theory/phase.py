"""The three ways in which a group can share, and the search for where one gives way to another."""

from collections.abc import Callable, Iterable
from enum import StrEnum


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


def bisect(
    holds: Callable[[float], bool], low: float, high: float, steps: int
) -> tuple[float, float]:
    """Narrow down the interval in which something begins to hold."""
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return low, high
