"""What `q`, `hysteretic`, `wolf` and `align` have in common.

When all seats are tabular, a compiled kernel plays them. Beside a learner of any other kind, each
plays as a `TabularAgent`. Both make the updates in `update_rules`.
"""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from gathershare.agents.learner import Algorithm, agent_rng
from gathershare.agents.tabular import update_rules
from gathershare.agents.tabular.kernel_settings import Schedule
from gathershare.agents.tabular.update_rules import ALIGN, Q_LEARNING, SEAT, WOLF, Learned
from gathershare.envs.agent import Agent, Transition
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.core.arrays import Array
from gathershare.envs.rules import Rules


@dataclass(frozen=True)
class Tabular(Algorithm):
    """An algorithm that the kernel can play in any seat."""

    can_be_partner: ClassVar[bool] = True
    update_rule: ClassVar[int]

    @abstractmethod
    def schedule(self, rules: Rules, seat: int, rounds: int) -> Schedule:
        """One seat's settings over a budget, as the kernel takes them."""

    def agents(
        self, rules: Rules, seats: Sequence[int], rounds: int, seed: int
    ) -> AbstractContextManager[dict[int, Agent]]:
        return nullcontext(
            {seat: TabularAgent(self, rules, seat, rounds, agent_rng(seed, seat)) for seat in seats}
        )

    def learn(self, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
        from gathershare.agents.tabular import kernel

        players = rules_of(arena).players
        return kernel.learn([self] * players, arena, seed, checkpoints)


class TabularAgent:
    """One player, as an `Agent`. It moves once a round, so its moves count the rounds."""

    def __init__(
        self, algorithm: Tabular, rules: Rules, seat: int, rounds: int, rng: np.random.Generator
    ) -> None:
        self.rule, self.sees_others_rewards = algorithm.update_rule, algorithm.sees_others_rewards
        self.actions, self.discount, self.rng = rules.splits, rules.discount, rng
        ends, settings = zip(*algorithm.schedule(rules, seat, rounds), strict=True)
        self.new_settings = dict(zip(ends, settings[1:], strict=False))  # By the rounds played.
        self.played = 0
        self.seat = SimpleNamespace(**dict.fromkeys(SEAT.names or (), 0.0) | settings[0])
        entries = Learned.first_entries(settings[0], self.actions)
        self.learned = Learned(*(defaultdict(partial(copy, entry)) for entry in entries))
        self.traces: dict[int, float] = {}  # By episode.

    def policy(self, observation: int) -> Any:
        if self.rule == Q_LEARNING:
            values = self.learned.q[observation]
            return values.index(max(values))
        return self.learned.policy[observation]

    def act(self, observation: int) -> int:
        if self.played in self.new_settings:
            vars(self.seat).update(self.new_settings[self.played])
        self.played += 1
        epsilon, uniform = self.seat.epsilon, self.rng.random()
        self.seat.epsilon *= self.seat.epsilon_decay
        if self.rule != Q_LEARNING:
            policy = self.learned.policy[observation]
            return update_rules.explore(policy, self.actions, epsilon, uniform)
        action = self.rng.integers(self.actions) if uniform < epsilon else self.policy(observation)
        return int(action)

    def learn(self, transition: Transition) -> None:
        seat, learned, actions = self.seat, self.learned, self.actions
        seat.last_seen, seat.last_action, reward, seen = transition[:4]
        seat.next_discount = 0.0 if transition.terminated else self.discount
        if self.rule == Q_LEARNING:
            update_rules.q_learn(seat, learned, reward, max(learned.q[seen]))
        elif self.rule == WOLF:
            update_rules.wolf_learn(seat, learned, actions, reward, seen)
        elif self.rule == ALIGN:
            others_reward = sum(transition.others_rewards) / len(transition.others_rewards)
            seat.own_trace = self.traces.pop(transition.episode, 0.0)
            update_rules.align_learn(seat, learned, actions, reward, others_reward, seen)
            if not (transition.terminated or transition.truncated):
                self.traces[transition.episode] = seat.own_trace
