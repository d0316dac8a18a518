"""What the learners with tables and an update rule have in common.

When all seats are tabular, a compiled kernel plays them. Beside a learner of any other kind, each
plays as a `TabularAgent`. Both run the same `UpdateRule`.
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

from gathershare.agents.learner import Algorithm, Checkpoints, agent_rng, collect
from gathershare.agents.tabular import update_rules
from gathershare.agents.tabular.kernel_settings import Schedule
from gathershare.agents.tabular.update_rules import SEAT_FIELDS, Learned, UpdateRule
from gathershare.envs.agent import Agent, Transition
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.core.arrays import Array
from gathershare.envs.rules import Rules


@dataclass(frozen=True)
class Tabular(Algorithm):
    """An algorithm that the kernel can play in any seat."""

    can_be_partner: ClassVar[bool] = True
    plays_in_python: ClassVar[bool] = False
    update_rule: ClassVar[UpdateRule]

    def __post_init__(self) -> None:
        super().__post_init__()
        rule = getattr(self, "update_rule", None)
        if not isinstance(rule, UpdateRule):
            raise TypeError(
                f"{type(self).__name__} has an unknown update rule, {rule!r}: "
                "set update_rule = UpdateRule(function, tables)"
            )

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

    def trains_jointly_with(self, other: Algorithm) -> bool:
        return isinstance(other, Tabular)

    def learn_jointly(
        self, by_seat: Sequence[Any], arena: Arena, seed: int, checkpoints: int
    ) -> Checkpoints:
        from gathershare.agents.tabular import kernel

        return collect(arena, kernel.learn(by_seat, arena, seed, checkpoints))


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
        self.seat = SimpleNamespace(**dict.fromkeys(SEAT_FIELDS, 0.0) | settings[0])
        entries = Learned.first_entries(settings[0], self.actions)
        self.learned = Learned(*(defaultdict(partial(copy, entry)) for entry in entries))
        self.traces: dict[int, float] = {}  # By episode.

    def policy(self, observation: int) -> Any:
        if self.rule.is_greedy:
            values = self.learned.q[observation]
            return values.index(max(values))
        return self.learned.policy[observation]

    def act(self, observation: int) -> int:
        if self.played in self.new_settings:
            vars(self.seat).update(self.new_settings[self.played])
        self.played += 1
        epsilon, uniform = self.seat.epsilon, self.rng.random()
        self.seat.epsilon *= self.seat.epsilon_decay
        if not self.rule.is_greedy:
            policy = self.learned.policy[observation]
            return update_rules.explore(policy, self.actions, epsilon, uniform)
        action = self.rng.integers(self.actions) if uniform < epsilon else self.policy(observation)
        return int(action)

    def learn(self, transition: Transition) -> None:
        seat = self.seat
        seat.last_seen, seat.last_action, reward, seen = transition[:4]
        seat.next_discount = 0.0 if transition.terminated else self.discount
        seat.own_trace = self.traces.pop(transition.episode, 0.0)
        others_reward = 0.0
        if self.sees_others_rewards:
            others_reward = sum(transition.others_rewards) / len(transition.others_rewards)
        self.rule.update(seat, self.learned, self.actions, reward, others_reward, seen)
        if seat.own_trace and not (transition.terminated or transition.truncated):
            self.traces[transition.episode] = seat.own_trace
