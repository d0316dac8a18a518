"""The right answers: `solve` a game, and `evaluate` any policies in it, or `estimate` by play."""

from gathershare.envs.theory.critic import ValueRow, value_table
from gathershare.envs.theory.estimation import Estimate, Interval, estimate
from gathershare.envs.theory.phase import Phase
from gathershare.envs.theory.reciprocity import Aftermath, aftermath
from gathershare.envs.theory.solution import Equilibrium, Solution, solve
from gathershare.envs.theory.verdict import Deviation, Verdict, evaluate

__all__ = [
    "Aftermath",
    "Deviation",
    "Equilibrium",
    "Estimate",
    "Interval",
    "Phase",
    "Solution",
    "ValueRow",
    "Verdict",
    "aftermath",
    "estimate",
    "evaluate",
    "solve",
    "value_table",
]
