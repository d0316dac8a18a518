"""Questions put to the numerical solver and to learners. No closed form is used here."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from gathershare.agents.catalogue import LEARNERS
from gathershare.envs.arena.arena import Arena
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules
from gathershare.envs.theory import Phase, equilibria
from gathershare.envs.theory.phase import bisect, phase_of
from gathershare.envs.theory.values import from_start, generosity, state_values
from gathershare.experiments.plan import run_seed

TOP_DISCOUNT = 0.9999
Question = Callable[[Rules, Array], bool]
"""Whether something holds of a policy table in a game."""
Drawn = tuple[Figure, dict[str, float]]
"""A figure, and the numbers that were found on the way."""


def pure_equilibria(rules: Rules) -> list[Array]:
    """The tables of the pure equilibria that the solver finds, the best-paying first."""
    states = states_of(rules)
    found, _ = equilibria.find_pure(states, seed=0)
    if len(found) > 1:
        found.sort(key=lambda table: -from_start(states, state_values(states, table)).sum())
    return found


def phase(rules: Rules, table: Array) -> Phase:
    """The phase of a pure table."""
    return phase_of(generosity(states_of(rules), table))


def exact_phase(rules: Rules) -> Phase:
    """The phase of the best-paying equilibrium."""
    return phase(rules, pure_equilibria(rules)[0])


def learned(rules: Rules, seed: int, algo: str = "q") -> Array:
    """The table that `gathershare train` ends in for this game and seed."""
    learner = LEARNERS[algo]()
    return learner.train(Arena(rules, learner.default_rounds), run_seed(rules, algo, seed))


def threshold(
    rules: Rules, holds: Callable[[Rules], bool], steps: int = 12, top: float = TOP_DISCOUNT
) -> float:
    """The discount at which something begins to hold, by bisection. NaN if it fails at `top`."""
    if not holds(replace(rules, discount=top)):
        return np.nan
    low, high = bisect(lambda x: holds(replace(rules, discount=x)), 0.0, top, steps)
    return (low + high) / 2


def generous_from(rules: Rules, steps: int = 12) -> float:
    """The discount from which the phase is generosity."""
    return threshold(rules, lambda game: exact_phase(game) == Phase.GENEROSITY, steps)


def selfish_until(rules: Rules, steps: int = 12) -> float:
    """The discount up to which the phase is selfishness."""
    return threshold(rules, lambda game: exact_phase(game) != Phase.SELFISHNESS, steps)


def learned_threshold(rules: Rules, holds: Question, seed: int, algo: str = "q") -> float:
    """The discount at which something begins to be learned, for one seed."""
    return threshold(rules, lambda game: holds(game, learned(game, seed, algo)), 7, top=0.98)


def median_threshold(rules: Rules, holds: Question, seed: int) -> float:
    """The same for Q-learners, as the median of five seeds. Never counts as the highest."""
    return float(np.sort([learned_threshold(rules, holds, seed + k) for k in range(5)])[2])


def largest_gap(numerical: Array, closed: Array) -> float:
    """The largest difference between two sets of thresholds. Never is a discount of 1."""
    return float(np.abs(np.nan_to_num(numerical, nan=1) - np.minimum(closed, 1)).max())
