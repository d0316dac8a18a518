"""The three ways in which a group can share."""

from collections.abc import Iterable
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
