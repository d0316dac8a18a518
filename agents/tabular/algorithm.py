"""What `q`, `hysteretic`, `wolf` and `align` have in common.

Each is written twice. Its plain-Python `Agent` plays when it meets a learner of any other kind.
Its compiled twin in `moves` plays when all seats are tabular. Tests show that the two make the
same updates.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gathershare.agents.learner import Algorithm, agent_rng
from gathershare.agents.tabular.kernel_settings import Schedule
from gathershare.envs.agent import Agent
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

    @abstractmethod
    def agent(self, rules: Rules, seat: int, rounds: int, rng: np.random.Generator) -> Agent:
        """The same learner in plain Python."""

    def agents(
        self, rules: Rules, seats: Sequence[int], rounds: int, seed: int
    ) -> AbstractContextManager[dict[int, Agent]]:
        agents = {seat: self.agent(rules, seat, rounds, agent_rng(seed, seat)) for seat in seats}
        return nullcontext(agents)

    def learn(self, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
        from gathershare.agents.tabular import kernel

        players = rules_of(arena).players
        return kernel.learn([self] * players, arena, seed, checkpoints)
