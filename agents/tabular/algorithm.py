"""What `q`, `hysteretic`, `wolf` and `align` have in common.

Each is written twice. Its plain-Python `Agent` plays when it meets a learner of any other kind.
Its compiled twin in `moves` plays when all seats are tabular. Tests show that the two make the
same updates.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from gathershare.agents.learner import Algorithm, agent_rng, evenly_spaced
from gathershare.envs.agent import Agent
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.core.arrays import Array
from gathershare.envs.rules import Rules

Q_LEARNING, WOLF, ALIGN = range(3)
"""The update rules that the kernel knows."""
_MOST_ROUNDS_AT_ONCE = 2**20
"""Python handles Ctrl-C only between two calls of a kernel."""


class Period(NamedTuple):
    """A part of the budget, which begins where the one before it ends.

    Attributes:
        end: the rounds played when it is over.
        settings: the fields of `moves.SEAT` that take a new value when it begins.
    """

    end: int
    settings: Mapping[str, float]


Schedule = Sequence[Period]
"""One seat's periods. The last of them ends with the budget."""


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


def play_in_parts(
    schedules: Sequence[Schedule], seats: Array, checkpoints: int, played: int = 0
) -> Iterator[tuple[int, bool]]:
    """Cut the rest of the budget wherever a period ends or a checkpoint falls.

    Before each part, this writes the settings of any period that begins into `seats`. Then it
    yields the part's number of rounds, and whether it ends at a checkpoint.
    """
    checkpoint_rounds = set(evenly_spaced(schedules[0][-1].end, checkpoints))
    period_ends = {period.end for schedule in schedules for period in schedule}
    remaining = [iter(schedule) for schedule in schedules]
    ends = [0] * len(schedules)
    for stop in sorted(checkpoint_rounds | period_ends):
        while played < stop:
            for seat, periods in enumerate(remaining):
                while ends[seat] <= played:
                    ends[seat], settings = next(periods)
                    for name, value in settings.items():
                        seats[name][seat] = value
            rounds = min(stop - played, _MOST_ROUNDS_AT_ONCE)
            played += rounds
            yield rounds, played in checkpoint_rounds
