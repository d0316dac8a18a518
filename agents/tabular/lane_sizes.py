"""What the lane kernel has room for. Planning asks this, so it does not import numba."""

from gathershare.envs.core.observations import observer_of
from gathershare.envs.rules import Rules

LANES = 8
"""One 512-bit register. With more lanes the kernel runs out of registers, and is slower."""

FEWEST_RUNS = 4
"""Empty lanes take as long as full ones, so the general kernel is quicker for fewer runs."""

PLAYERS, ACTIONS, STATES = 2, 2, 4


def fits(rules: Rules) -> bool:
    """Whether the game is of the size that the lane kernel plays."""
    return (rules.players, rules.splits, observer_of(rules).states) == (PLAYERS, ACTIONS, STATES)
