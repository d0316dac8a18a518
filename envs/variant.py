"""The rules of a round, in plain numbers. To change the game, change one of them in a subclass."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast


@dataclass(frozen=True)
class Variant:
    """The paper's round. A subclass is a frozen dataclass too, and its fields are its settings.

    In every method, `rules` is the game's `Rules`. The methods are asked about every case before
    play begins, so the same arguments must always give the same answer.

    Attributes:
        worlds: the names of the states of the world, such as seasons. Everybody sees the world,
            and play starts in the first.
    """

    worlds = cast(Sequence[Any], ("normal",))

    def food(self, rules: Any, health: int, world: Any) -> float:
        """What a proposer at this level of health gathers."""
        return float(rules.abundance * (health / (rules.health_levels - 1)))

    def shares(self, rules: Any, food: float, split: int, answer: int) -> tuple[float, float]:
        """The proposer's share, and each other player's.

        `answer` is the responder's action. Answer 0 accepts, and it is 0 where nobody answers.
        """
        if answer != 0:
            return 0.0, 0.0
        equal = food / rules.players
        taken = rules.inequity * (split / (rules.splits - 1))
        return equal * (1 + (rules.players - 1) * taken), equal * (1 - taken)

    def next_health(self, rules: Any, health: int, share: float) -> int:
        """A player's level of health after it has eaten its share, before noise."""
        if at_least(share, rules.threshold):
            return int(min(health + 1, rules.health_levels - 1))
        return max(health - 1, 0)

    def next_world(
        self, rules: Any, world: Any, food: float, split: int, answer: int
    ) -> Mapping[Any, float]:
        """The probability of each next world. A world that is left out has none."""
        return {world: 1.0}


def at_least(amount: Any, bound: Any) -> Any:
    """`amount >= bound` for a positive bound, forgiving rounding: 0.5 * (1 - 0.8) reaches 0.1."""
    return amount >= bound * (1 - 1e-10)
