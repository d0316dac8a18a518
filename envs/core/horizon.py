"""When an episode ends, and the discount that a learner then needs."""

import warnings

from gathershare.envs.core import validation
from gathershare.envs.rules import Rules

DEFAULT_CYCLES = 100
LEAST_SPLIT_DISCOUNT = 0.01


def checked(horizon: str, max_cycles: int | None) -> tuple[str, int]:
    """The horizon and its number of rounds, validated."""
    validation.choice("horizon", horizon, ("random", "fixed"))
    if max_cycles is None:
        return horizon, DEFAULT_CYCLES
    max_cycles = validation.integer("max_cycles", max_cycles, 1)
    if horizon == "random":
        warnings.warn(
            "max_cycles has no effect with horizon='random'; pass horizon='fixed' for a time limit",
            stacklevel=4,
        )
    return horizon, max_cycles


def in_two_steps(rules: Rules, horizon: str) -> str:
    """The horizon of a view in which an offer and its answer are two steps.

    A fixed horizon leaves the learner to discount by √γ a step, and an offer is paid a step late.
    Near γ = 0 that wipes out its pay, so there the episodes end at random, which is exact too.
    """
    return "random" if rules.answered and rules.discount < LEAST_SPLIT_DISCOUNT else horizon


def learner_discount(rules: Rules, horizon: str, steps_per_round: int = 1) -> float:
    """The gamma for a learner that discounts once per step of its own."""
    return 1.0 if horizon == "random" else float(rules.discount ** (1 / steps_per_round))
