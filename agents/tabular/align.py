"""Advantage Alignment (Duque et al., 2024), with tables. It sees the other players' rewards.

Each player is an actor-critic with a softmax policy and two critics: one for its own reward, and
one for the mean reward of the others. Their temporal-difference errors, each divided by its running
root mean square, are the advantages A and A'. In round t the policy follows the gradient of the
action's log-probability, weighted by

    A(t) + alignment · (γ A(t-1) + γ² A(t-2) + ...) · A'(t).

The sum is the *trace*, which is positive if the last rounds went better for the player than it
expected. It then favours actions that are good for the others, and after bad rounds it favours
actions that are bad for them. That is retaliation. With `alignment=0` it is a naive actor-critic.
The paper's β is `alignment` / γ.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gathershare.agents.learner import setting
from gathershare.agents.tabular.algorithm import Tabular
from gathershare.agents.tabular.kernel_settings import (
    ALIGN,
    BATCH,
    LEAST_SQUARE,
    LEAST_WEIGHT,
    Period,
    Schedule,
)
from gathershare.envs.agent import Transition
from gathershare.envs.rules import Rules
from gathershare.envs.theory.policies import draw_action


@dataclass(frozen=True)
class Align(Tabular):
    """Tabular Advantage Alignment. `step_size` is the critics', and `policy_step` the actor's."""

    update_rule: ClassVar[int] = ALIGN
    sees_others_rewards: ClassVar[bool] = True
    rounds_a_second: ClassVar[float] = 2e7

    alignment: float = setting(0.4, "[0, 1000]")
    step_size: float = setting(0.1, "(0, 1]")
    policy_step: float = setting(0.003, "(0, 1000]")

    def schedule(self, rules: Rules, seat: int, rounds: int) -> Schedule:
        return [Period(rounds, vars(self))]

    def agent(self, rules: Rules, seat: int, rounds: int, rng: np.random.Generator) -> "AlignAgent":
        return AlignAgent(self, rules.splits, rules.discount, rng)


class Critic:
    """The value of each observation, for one kind of reward."""

    def __init__(self, discount: float, step_size: float) -> None:
        self.discount = discount
        self.step_size = step_size
        self.values: dict[int, float] = defaultdict(float)
        self.updates = 0
        self.mean_square = 0.0

    def learn(self, transition: Transition, reward: float) -> float:
        """Update one value, and return the advantage."""
        target = reward
        if not transition.terminated:
            target += self.discount * self.values[transition.next_observation]
        error = target - self.values[transition.observation]
        self.values[transition.observation] += self.step_size * error
        self.updates += 1
        weight = max(1 / self.updates, LEAST_WEIGHT)
        self.mean_square += weight * (error**2 + LEAST_SQUARE - self.mean_square)
        return error / math.sqrt(self.mean_square)


class AlignAgent:
    """One player, in plain Python."""

    sees_others_rewards = True

    def __init__(
        self, settings: Align, actions: int, discount: float, rng: np.random.Generator
    ) -> None:
        self.settings = settings
        self.discount = discount
        self.rng = rng
        self.logits: dict[int, list[float]] = defaultdict(([0.0] * actions).copy)
        self.chances: dict[int, list[float]] = defaultdict(([1 / actions] * actions).copy)
        self.visits: dict[int, int] = defaultdict(int)
        self.own_critic = Critic(discount, settings.step_size)
        self.others_critic = Critic(discount, settings.step_size)
        self.traces: dict[int, float] = {}  # By episode.

    def policy(self, observation: int) -> list[float]:
        return self.chances[int(observation)]

    def act(self, observation: int) -> int:
        return draw_action(self.policy(observation), self.rng.random())

    def learn(self, transition: Transition) -> None:
        others_mean = sum(transition.others_rewards) / len(transition.others_rewards)
        own_advantage = self.own_critic.learn(transition, transition.reward)
        others_advantage = self.others_critic.learn(transition, others_mean)
        trace = self.traces.pop(transition.episode, 0.0)
        aligned = own_advantage + self.settings.alignment * trace * others_advantage
        if not (transition.terminated or transition.truncated):
            self.traces[transition.episode] = self.discount * (trace + own_advantage)

        step = self.settings.policy_step * aligned
        seen = transition.observation
        for action, chance in enumerate(self.chances[seen]):
            self.logits[seen][action] += step * ((action == transition.action) - chance)
        self.visits[seen] += 1
        if self.visits[seen] % BATCH == 0:
            self.chances[seen] = _softmax(self.logits[seen])


def _softmax(logits: list[float]) -> list[float]:
    largest = max(logits)
    weights = [math.exp(logit - largest) for logit in logits]
    total = sum(weights)
    return [weight / total for weight in weights]
