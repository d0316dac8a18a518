"""Players: scripted, saved and learning."""

from gathershare.agents.programs.program import Program
from gathershare.agents.q_agent import QAgent, train_q_agents
from gathershare.agents.saved import load_policies
from gathershare.agents.scripted import Fixed, MemoryOne, best_response
from gathershare.envs.agent import Agent, Transition
from gathershare.envs.theory.solution import equilibrium_policy

__all__ = [
    "Agent",
    "Fixed",
    "MemoryOne",
    "Program",
    "QAgent",
    "Transition",
    "best_response",
    "equilibrium_policy",
    "load_policies",
    "train_q_agents",
]
