"""Players: scripted, saved and learning."""

from typing import TYPE_CHECKING

from gathershare.envs.on_demand import on_demand

if TYPE_CHECKING:
    from gathershare.agents.programs.program import Program
    from gathershare.agents.q_agent import QAgent, train_q_agents
    from gathershare.agents.saved import load_policies
    from gathershare.agents.scripted import Fixed, MemoryOne, best_response
    from gathershare.envs.agent import Agent, Transition
    from gathershare.envs.theory.solution import equilibrium_policy
else:
    __getattr__, __dir__ = on_demand(
        __name__,
        {
            "gathershare.agents.programs.program": ["Program"],
            "gathershare.agents.q_agent": ["QAgent", "train_q_agents"],
            "gathershare.agents.saved": ["load_policies"],
            "gathershare.agents.scripted": ["Fixed", "MemoryOne", "best_response"],
            "gathershare.envs.agent": ["Agent", "Transition"],
            "gathershare.envs.theory.solution": ["equilibrium_policy"],
        },
    )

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
