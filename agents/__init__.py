"""Players: scripted, saved and learning."""

from gathershare.agents.scripted import Fixed, best_response
from gathershare.envs.theory.solution import equilibrium_policy

__all__ = ["Fixed", "best_response", "equilibrium_policy"]
