"""What the learners tell the kernels, and when. Unlike the kernels, this does not load numba."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gathershare.agents.learner import evenly_spaced
from gathershare.agents.tabular.update_rules import SEAT_FIELDS, UpdateRule
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.observations import observer_of
from gathershare.envs.rules import Rules

_MOST_ROUNDS_AT_ONCE = 2**20
"""Python handles Ctrl-C only between two calls of a kernel."""

LANES = 8
"""How many runs the lane kernel plays at once: one 512-bit register's worth. More are slower."""
LANE_GAME = 2, 2, 4
"""The players, actions and states of the games that the lane kernel plays."""


def fits_lanes(rules: Rules) -> bool:
    """Whether the lane kernel can play the game. One with several worlds has too many states."""
    return (rules.players, rules.splits, observer_of(rules).states) == LANE_GAME


class Period(NamedTuple):
    """A part of the budget, which begins where the one before it ends."""

    end: int  # The rounds played when it is over.
    settings: Mapping[str, float]  # The fields of the seat that change when it begins.


Schedule = Sequence[Period]
"""One seat's periods. The last of them ends with the budget."""


class Scheduled(Protocol):
    """What a kernel needs of a learner."""

    @property
    def update_rule(self) -> UpdateRule: ...

    @property
    def sees_others_rewards(self) -> bool: ...

    def schedule(self, rules: Rules, seat: int, rounds: int) -> Schedule: ...


def new_seats(schedules: Sequence[Schedule]) -> Array:
    """A record of zeros for each seat: its settings, and all else that it carries but tables."""
    names = {name for schedule in schedules for period in schedule for name in period.settings}
    fields = dict.fromkeys(sorted(names), np.float64) | SEAT_FIELDS
    return np.zeros(len(schedules), np.dtype((np.record, list(fields.items()))))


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
