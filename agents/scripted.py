"""Players who do not learn."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.observations import Observer, read_observation
from gathershare.envs.core.states import states_of
from gathershare.envs.preferences import preferences_by_seat
from gathershare.envs.rules import Rules, checked
from gathershare.envs.theory import responses
from gathershare.envs.theory.policies import Policies, TablePolicy, by_seat
from gathershare.envs.theory.tabulation import tabulate

_NEVER_AN_OFFER = Observer(Rules()).indices
"""In no game does an index below this show an offer."""
_SMALL_MEMORY_GAMES: dict[tuple[int, ...], Rules] = {
    (Observer(rules).size,): rules
    for rules in (Rules(memory=1), Rules(memory=1, sharing="ultimatum"))
}


@dataclass(frozen=True)
class Fixed:
    """Splits equally with probability `generosity`, and otherwise as unequally as it can.

    As a responder it accepts the equal split, and any other with probability `accept_unequal`.
    Otherwise it gives the last answer, which in a variant may be the harshest of several.

    `evaluate` and `train` tell it the game. If you call it yourself, it plays any game with two
    splits from box observations. For more splits or for indices, call `for_game(rules)` first.
    """

    keeps_no_state: ClassVar[bool] = True

    generosity: float = 1.0
    accept_unequal: float = 1.0
    rules: Rules | None = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        validation.number("generosity", self.generosity, "[0, 1]")
        validation.number("accept_unequal", self.accept_unequal, "[0, 1]")

    def for_game(self, rules: Rules) -> "Fixed":
        """The same player, knowing the game's actions and observations."""
        return replace(self, rules=checked(rules))

    def __call__(self, observation: Any) -> Array:
        offer = self._offer_in(observation)
        splits = self.rules.splits if self.rules else 2
        if offer is None:
            return _first_or_last(self.generosity, splits)
        return _first_or_last(self.accept_unequal if offer else 1.0, splits)

    def _offer_in(self, observation: Any) -> int | None:
        if np.size(observation) > 1:
            most_unequal = self.rules.splits - 1 if self.rules else 1
            return round(float(observation[-2]) * most_unequal) if observation[-1] < 0 else None
        if self.rules is not None:
            return read_observation(self.rules, observation).offer
        if observation < _NEVER_AN_OFFER:
            return None
        raise BadInput("an index means nothing without its game: use Fixed.for_game(rules)")


@dataclass(frozen=True)
class MemoryOne:
    """Splits by the records of a game with `memory=1`, and accepts every offer.

    `chances[own][other]` is the probability of the equal split, given its own last split and the
    other's; otherwise it splits as unequally as it can. Tit-for-tat is `[[1, 0], [1, 0]]`. Give a
    row and a column for each split, or two of each for equal and unequal. Of several others, the
    one who last took most counts.

    `evaluate` and `train` tell it the game. If you call it yourself, it plays the games of two
    players, two splits and two health levels from box observations. For other games, call
    `for_game(rules)` first.
    """

    keeps_no_state: ClassVar[bool] = True

    chances: Sequence[Sequence[float]]
    rules: Rules | None = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        grid = np.array(self.chances, object)
        if grid.ndim != 2 or not 2 <= grid.shape[0] == grid.shape[1]:
            raise BadInput(
                "chances must be a square table, [own last split][the other's last split], "
                f"not {validation.shown(self.chances)}"
            )
        rows = [
            tuple(validation.number("each of chances", x, "[0, 1]") for x in row) for row in grid
        ]
        vars(self)["chances"] = tuple(rows)

    def for_game(self, rules: Rules) -> "MemoryOne":
        """The same player, knowing the game's actions and observations."""
        if not checked(rules).memory:
            raise BadInput("this player reads the records, so it needs a game with memory=1")
        if len(self.chances) not in (2, rules.splits):
            raise BadInput(f"chances for {len(self.chances)} splits cannot play {rules.splits}")
        return replace(self, rules=rules)

    def __call__(self, observation: Any) -> Array:
        rules = self.rules or _SMALL_MEMORY_GAMES.get(np.shape(observation))
        if rules is None or len(self.chances) > rules.splits:
            raise BadInput("this player does not know the game: use MemoryOne.for_game(rules)")
        seen = read_observation(rules, observation)
        splits = [min(record.split, len(self.chances) - 1) for record in seen.records]
        own = splits.pop(seen.seat)
        if seen.offer is not None:
            return _first_or_last(1.0, rules.splits)
        return _first_or_last(self.chances[own][max(splits)], rules.splits)


GRIM = MemoryOne([[1, 0], [0, 0]])
"""Generous until anybody, itself included, has been selfish."""


def _first_or_last(first: float, actions: int) -> Array:
    """The probabilities of playing action 0 with the chance `first`, and else the last action."""
    probs = np.zeros(actions)
    probs[0] = first
    probs[-1] = 1 - first
    return probs


def best_response(
    rules: Rules,
    partner: Policies,
    seat: int = 0,
    observation: str = "box",
    *,
    preferences: Any = (),
) -> TablePolicy:
    """The exact best response of `seat`, in every state. In a tie it splits equally, or accepts.

    `partner` is one policy, or one for each other seat; `observation` is the form that they read.
    `preferences` are as for `solve`.
    """
    states = states_of(checked(rules), preferences_by_seat(rules, preferences))
    seat = validation.integer("seat", seat, 0, rules.players - 1)
    table = tabulate(states, by_seat(partner, rules, without=seat), observation)
    return TablePolicy(rules, responses.best_response(states, table, seat).table, seat)
