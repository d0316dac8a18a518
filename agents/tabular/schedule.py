"""A Q-learner's budget as periods, in each of which one rule says who explores and how fast."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gathershare.agents.learner import evenly_spaced
from gathershare.envs.rules import Rules

EVERYBODY = -1


class Period(NamedTuple):
    """A stretch of play. It begins where the one before it ends.

    Attributes:
        end: the rounds played when it is over.
        explorer: the seat that explores and learns while the others wait, or `EVERYBODY`.
        epsilon: ε in its first round.
        epsilon_decay: the factor on ε after each round.
        step_size_decay: an update takes α to α (1 - step_size_decay · α).
        waiting_epsilon: the ε of the players whose turn it is not.
    """

    end: int
    explorer: int
    epsilon: float
    epsilon_decay: float
    step_size_decay: float
    waiting_epsilon: float = 0.0


class Plan(NamedTuple):
    """What the kernels need of a learner's settings, for one budget and number of players."""

    periods: Sequence[Period]
    initial_value: float
    first_step_size: float
    least_step_size: float
    bad_news: float

    def first_q(self, rules: Rules) -> float:
        """The value with which every entry starts."""
        return self.initial_value * rules.abundance / (1 - rules.discount)


class Leg(NamedTuple):
    """Rounds that a kernel can play in one call: neither a period nor a checkpoint ends within."""

    period: Period
    rounds: int
    opens_period: bool
    ends_at_checkpoint: bool


def legs(periods: Sequence[Period], checkpoints: int, played: int = 0) -> Iterator[Leg]:
    """What is left of the periods after `played` rounds, cut at the checkpoints."""
    marks = evenly_spaced(periods[-1].end, checkpoints)
    for period in periods:
        if period.end > played:
            within = [mark for mark in marks if played < mark < period.end]
            for count, stop in enumerate([*within, period.end]):
                yield Leg(period, stop - played, count == 0, stop in marks)
                played = stop
