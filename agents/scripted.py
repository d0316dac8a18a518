"""Players who do not learn."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gathershare.envs.core import checks
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.observations import Observer, read_observation
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules, checked
from gathershare.envs.theory import responses
from gathershare.envs.theory.policies import Policies, TablePolicy, by_seat, tabulate

_NEVER_AN_OFFER = Observer(Rules()).indices
"""In no game does an index below this show an offer."""


@dataclass(frozen=True)
class Fixed:
    """Splits equally with probability `generosity`, and otherwise as unequally as it can.

    As a responder it accepts the equal split, and any other with probability `accept_unequal`.

    The harness tells it the game. If you call it yourself, it plays any game with two splits
    from box observations; for more splits or for indices, call `for_game(rules)` first.
    """

    generosity: float = 1.0
    accept_unequal: float = 1.0
    rules: Rules | None = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        checks.number("generosity", self.generosity, "[0, 1]")
        checks.number("accept_unequal", self.accept_unequal, "[0, 1]")

    def for_game(self, rules: Rules) -> "Fixed":
        """The same player, knowing the game's actions and observations."""
        return replace(self, rules=checked(rules))

    def __call__(self, observation: Any) -> Array:
        if np.size(observation) > 1:
            pending, unequal = observation[-1] < 0, observation[-2] > 0
        elif self.rules is not None:
            offer = read_observation(self.rules, observation).offer
            pending, unequal = offer is not None, bool(offer)
        elif observation < _NEVER_AN_OFFER:
            pending = unequal = False
        else:
            raise BadInput("an index means nothing without its game: use Fixed.for_game(rules)")
        first = (self.accept_unequal if unequal else 1.0) if pending else self.generosity
        chances = np.zeros(self.rules.splits if self.rules else 2)
        chances[0], chances[-1] = first, 1 - first
        return chances


def best_response(
    rules: Rules, partner: Policies, seat: int = 0, observation: str = "box"
) -> TablePolicy:
    """The exact best response of `seat`, in every state. In a tie it splits equally, or accepts.

    `partner` is one policy, or one for each other seat; `observation` is the form that they read.
    """
    states = states_of(checked(rules))
    seat = checks.integer("seat", seat, 0, rules.players - 1)
    table = tabulate(states, by_seat(partner, rules, without=seat), observation)
    return TablePolicy(rules, responses.best_response(states, table, seat).table, seat)
