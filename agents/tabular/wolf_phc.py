"""WoLF policy hill-climbing (Bowling and Veloso, 2002), one learner for each seat.

A player learns Q as in Q-learning, but acts on a mixed policy π, with ε-exploration on top. After
each move from o it takes up to d/(K-1) from every other action and gives it to the greedy one.
It is winning if π(o) is worth more under Q than its average policy at o so far. Then d is small,
and otherwise `losing_factor` times as large: Win or Learn Fast. d is `policy_step` times α.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gathershare.agents.learner import decay, setting
from gathershare.agents.tabular.algorithm import Tabular
from gathershare.agents.tabular.kernel_settings import WOLF, Period, Schedule
from gathershare.envs.agent import Transition
from gathershare.envs.rules import Rules
from gathershare.envs.theory.policies import draw_action


@dataclass(frozen=True)
class WolfPhc(Tabular):
    """WoLF-PHC. Both ε and the step size α fall geometrically over the budget."""

    update_rule: ClassVar[int] = WOLF

    epsilon_start: float = setting(0.3, "(0, 1]")
    epsilon_end: float = setting(0.01, "(0, 1]")
    step_size_start: float = setting(0.1, "(0, 1]")
    step_size_end: float = setting(0.002, "(0, 1]")
    policy_step: float = setting(0.25, "(0, inf)")
    losing_factor: float = setting(4.0, "[1, inf)")

    def schedule(self, rules: Rules, seat: int, rounds: int) -> Schedule:
        settings = {
            "epsilon": self.epsilon_start,
            "epsilon_decay": decay(self.epsilon_start, self.epsilon_end, rounds),
            "step_size": self.step_size_start,
            "step_size_decay": decay(self.step_size_start, self.step_size_end, rounds),
            "policy_step": self.policy_step,
            "losing_factor": self.losing_factor,
        }
        return [Period(rounds, settings)]

    def agent(self, rules: Rules, seat: int, rounds: int, rng: np.random.Generator) -> "WolfAgent":
        (period,) = self.schedule(rules, seat, rounds)
        return WolfAgent(rules.splits, rules.discount, rng, **period.settings)


@dataclass
class WolfAgent:
    """One player, in plain Python. Each decay is a factor that is applied once a round."""

    actions: int
    discount: float
    rng: np.random.Generator
    epsilon: float
    epsilon_decay: float
    step_size: float
    step_size_decay: float
    policy_step: float
    losing_factor: float

    def __post_init__(self) -> None:
        uniform = [1 / self.actions] * self.actions
        self.q: dict[int, list[float]] = defaultdict(([0.0] * self.actions).copy)
        self.chances: dict[int, list[float]] = defaultdict(uniform.copy)
        self.average: dict[int, list[float]] = defaultdict(uniform.copy)
        self.visits: dict[int, int] = defaultdict(int)

    def policy(self, observation: int) -> list[float]:
        return self.chances[int(observation)]

    def act(self, observation: int) -> int:
        epsilon = self.epsilon
        self.epsilon *= self.epsilon_decay
        chances = [(1 - epsilon) * p + epsilon / self.actions for p in self.policy(observation)]
        return draw_action(chances, self.rng.random())

    def learn(self, transition: Transition) -> None:
        self.step_size *= self.step_size_decay
        target = transition.reward
        if not transition.terminated:
            target += self.discount * max(self.q[transition.next_observation])
        q = self.q[transition.observation]
        q[transition.action] += self.step_size * (target - q[transition.action])
        self._climb(transition.observation)

    def _climb(self, seen: int) -> None:
        """Move the policy at one observation towards its greedy action."""
        q, chances, average = self.q[seen], self.chances[seen], self.average[seen]
        self.visits[seen] += 1
        lead = 0.0
        for action in range(self.actions):
            average[action] += (chances[action] - average[action]) / self.visits[seen]
            lead += (chances[action] - average[action]) * q[action]
        step = self.step_size * self.policy_step
        most = (step if lead > 0 else step * self.losing_factor) / (self.actions - 1)
        best = q.index(max(q))
        for action in range(self.actions):
            if action != best:
                moved = min(chances[action], most)
                chances[action] -= moved
                chances[best] += moved
