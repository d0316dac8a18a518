"""Three variants of the game. `docs/how-to/variants.md` has their diagrams."""

from dataclasses import dataclass

from gathershare.envs.rules import Rules
from gathershare.envs.variant import Variant

__all__ = ["Commons", "CostlyPunishment", "Impunity"]


@dataclass(frozen=True)
class Impunity(Variant):
    """For the ultimatum: a rejection costs only the player who rejects."""

    def shares(self, rules: Rules, food: float, split: int, answer: int) -> tuple[float, float]:
        kept, given = super().shares(rules, food, split, 0)
        return kept, given if answer == 0 else 0.0


@dataclass(frozen=True)
class CostlyPunishment(Variant):
    """For the ultimatum: the split always stands, but the responder may pay to hurt the proposer.

    Attributes:
        cost: what the last answer costs the responder, as a part of the food. With more than two
            answers, those before it are milder.
        harm: what the proposer loses for each unit that the responder pays.
    """

    cost: float = 0.1
    harm: float = 3.0

    def shares(self, rules: Rules, food: float, split: int, answer: int) -> tuple[float, float]:
        kept, given = super().shares(rules, food, split, 0)
        paid = self.cost * food * answer / (rules.splits - 1)
        return kept - self.harm * paid, given - paid


@dataclass(frozen=True)
class Commons(Variant):
    """The land is lush or worn. An unequal split is a greedy harvest, which may wear it out.

    Attributes:
        wear: the probability that a greedy harvest wears out lush land. Worn land gives no food.
        regrowth: the probability, each round, that worn land becomes lush again.
    """

    wear: float = 0.5
    regrowth: float = 0.1
    worlds = ("lush", "worn")

    def food(self, rules: Rules, health: int, world: str) -> float:
        return super().food(rules, health, world) if world == "lush" else 0.0

    def next_world(
        self, rules: Rules, world: str, food: float, split: int, answer: int
    ) -> dict[str, float]:
        if world == "worn":
            return {"lush": self.regrowth, "worn": 1 - self.regrowth}
        wear = self.wear if food > 0 and split > 0 else 0.0
        return {"lush": 1 - wear, "worn": wear}
