"""The rules of a round as tables, which is how everything else in the package reads them.

A round's *condition* is `world * L + the proposer's health`. Its *outcome* is the split, 0 to K-1,
if the answer was 0, which accepts. Other answers lead to outcomes from K on, and those with the
same effects share one. A player's *role* is `PROPOSER` or `OTHER`: all the others get the same.
"""

from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.variant import at_least

OTHER, PROPOSER = 0, 1


@dataclass(frozen=True, eq=False)
class RoundTables:
    """All that the four methods of a `Variant` say in one game."""

    food: Array  # [condition] what the proposer gathers.
    outcome: Array  # [split, answer]. Where nobody answers, it is the split.
    pay: Array  # [condition, outcome, role] the share.
    fed: Array  # [condition, outcome, role] the row of `next_health` for that share.
    next_health: Array  # [row, health] a player's health after it has eaten, before noise.
    world_probs: Array  # [condition, outcome, next world].

    @property
    def food_sets_health(self) -> bool:
        """Whether a player's next health is just `fed`, whatever its health was before."""
        return self.next_health.shape == (2, 2) and self.next_health.tolist() == [[0, 0], [1, 1]]

    def arrays(self) -> dict[str, Array]:
        """These six tables, by name."""
        return {field.name: getattr(self, field.name) for field in fields(RoundTables)}


def split_shares(food: Any, taken: Any, players: int) -> tuple[Any, Any]:
    """Each other player's share and the proposer's, if it takes a part of their equal shares."""
    equal = food / players
    return equal * (1 - taken), equal * (1 + (players - 1) * taken)


@lru_cache(maxsize=256)
def paper_tables(
    players: int,
    splits: int,
    levels: int,
    answered: bool,
    abundance: float,
    inequity: float,
    threshold: float,
) -> RoundTables:
    """The tables of `Variant` itself, by arithmetic on arrays. The tests hold the two equal."""
    health = np.arange(levels)
    food = abundance * (health / (levels - 1))
    taken = inequity * (np.arange(splits) / (splits - 1))
    outcome = np.arange(splits)[:, None].repeat(splits, axis=1)
    if answered:
        outcome[:, 1:] = splits
    pay = np.zeros((levels, outcome.max() + 1, 2))
    pay[:, :splits, OTHER], pay[:, :splits, PROPOSER] = split_shares(food[:, None], taken, players)
    return RoundTables(
        food=food,
        outcome=outcome,
        pay=pay,
        fed=at_least(pay, threshold).astype(np.intp),
        next_health=np.clip([health - 1, health + 1], 0, levels - 1),
        world_probs=np.broadcast_to(1.0, (*pay.shape[:2], 1)),
    )
