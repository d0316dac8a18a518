"""What the theory says of each game in a grid. Figures draw this behind what was learned."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.preferences import BySeat
from gathershare.envs.rules import Rules
from gathershare.envs.theory import Phase
from gathershare.envs.theory.selection import theory_of

PHASES = list(Phase)


class ExactPhases(NamedTuple):
    """The arrays have one more entry than there are games. It stands for a hole in the grid.

    Attributes:
        phase: [game] a position in `PHASES`, or NaN where the phase is not known.
        contested: [game] whether selfishness is an equilibrium beside a better one.
        preferences: those of the players, by seat. `None` if `phase` is not that of an
            equilibrium, but of the best response to a fixed partner.
    """

    games: Sequence[Rules]
    phase: Array
    contested: Array
    preferences: BySeat | None

    @classmethod
    def of(cls, games: Sequence[Rules]) -> "ExactPhases":
        """The phases of players who care only about their own food."""
        phase, contested = zip(*map(exact_phase, games), (np.nan, False), strict=True)
        return cls(games, np.array(phase), np.array(contested), ())


def exact_phase(rules: Rules, preferences: BySeat = ()) -> tuple[float, bool]:
    """One game's entries in `phase` and `contested`."""
    theory = theory_of(rules, preferences)
    return np.nan if theory.phase is None else PHASES.index(theory.phase), theory.contested
