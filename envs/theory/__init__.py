"""The right answers: `solve` a game, and `evaluate` any policies in it."""

from gathershare.envs.theory.phase import Phase
from gathershare.envs.theory.solution import Equilibrium, Solution, solve
from gathershare.envs.theory.verdict import Deviation, Verdict, evaluate

__all__ = ["Deviation", "Equilibrium", "Phase", "Solution", "Verdict", "evaluate", "solve"]
