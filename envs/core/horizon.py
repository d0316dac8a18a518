"""When an episode ends, and the discount that a learner then needs."""

import warnings

from gathershare.envs.core import checks
from gathershare.envs.rules import Rules

DEFAULT_CYCLES = 100


def checked(horizon: str, max_cycles: int | None) -> tuple[str, int]:
    """The horizon and its number of rounds, validated."""
    checks.choice("horizon", horizon, ("random", "fixed"))
    if max_cycles is None:
        return horizon, DEFAULT_CYCLES
    max_cycles = checks.integer("max_cycles", max_cycles, 1)
    if horizon == "random":
        warnings.warn(
            "max_cycles has no effect with horizon='random'; pass horizon='fixed' for a time limit",
            stacklevel=4,
        )
    return horizon, max_cycles


def learner_discount(rules: Rules, horizon: str, steps_per_round: int = 1) -> float:
    """The gamma for a learner that discounts once per step of its own."""
    return 1.0 if horizon == "random" else float(rules.discount ** (1 / steps_per_round))
