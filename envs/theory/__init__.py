"""The right answers: `solve` a game, and `evaluate` any policies in it, or `estimate` by play."""

from typing import TYPE_CHECKING

from gathershare.envs.on_demand import on_demand

if TYPE_CHECKING:
    from gathershare.envs.theory.commitments import Commitment, commitment
    from gathershare.envs.theory.critic import ValueRow, value_table
    from gathershare.envs.theory.estimation import Estimate, Interval, estimate
    from gathershare.envs.theory.phase import Phase
    from gathershare.envs.theory.reciprocity import Aftermath, aftermath
    from gathershare.envs.theory.solution import Equilibrium, Solution, solve
    from gathershare.envs.theory.verdict import Deviation, Verdict, evaluate
else:
    __getattr__, __dir__ = on_demand(
        __name__,
        {
            "gathershare.envs.theory.commitments": ["Commitment", "commitment"],
            "gathershare.envs.theory.critic": ["ValueRow", "value_table"],
            "gathershare.envs.theory.estimation": ["Estimate", "Interval", "estimate"],
            "gathershare.envs.theory.phase": ["Phase"],
            "gathershare.envs.theory.reciprocity": ["Aftermath", "aftermath"],
            "gathershare.envs.theory.solution": ["Equilibrium", "Solution", "solve"],
            "gathershare.envs.theory.verdict": ["Deviation", "Verdict", "evaluate"],
        },
    )

__all__ = [
    "Aftermath",
    "Commitment",
    "Deviation",
    "Equilibrium",
    "Estimate",
    "Interval",
    "Phase",
    "Solution",
    "ValueRow",
    "Verdict",
    "aftermath",
    "commitment",
    "estimate",
    "evaluate",
    "solve",
    "value_table",
]
