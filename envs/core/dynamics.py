"""The rules of a round, written once, as tables that every view, solver and kernel reads.

A round's *outcome* is the split that is paid, 0 to K-1, or K for a rejected offer. A player's
*role* is `PROPOSER` or `OTHER`: everybody but the proposer gets the same. In a game with
memory, a player's *record* is the split that it last offered, plus K if that was rejected.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.sharing import paid_table
from gathershare.envs.rules import Rules

OTHER, PROPOSER = 0, 1


def at_least(amount: Any, bound: Any) -> Any:
    """`amount >= bound` for a positive bound, forgiving rounding: 0.5 * (1 - 0.8) reaches 0.1."""
    return amount >= bound * (1 - 1e-10)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """What a round does, apart from its random draws.

    Attributes:
        paid: [split, answer] whether the split is paid. Where nobody answers, it always is.
        outcome: [split, answer] the round's outcome.
        pay: [proposer's health, outcome, role] the share.
        fed: [proposer's health, outcome, role] 1 if that share feeds, else 0.
        next_health: [fed, health] a player's health after it has eaten, before noise.
        proposer_edges: [n-1] the proposer is the number of these that a uniform draw reaches.
        recovery_prob: ηρ. A player whose uniform draw is below this gets full health.
        noise_prob: η. Failing that, a player whose draw is below this gets no health.
        can_propose: [n] whether the player is ever drawn.
    """

    paid: Array
    outcome: Array
    pay: Array
    fed: Array
    next_health: Array
    proposer_edges: Array
    recovery_prob: float
    noise_prob: float
    can_propose: Array

    def exhausted(self, proposer_health: Any, best_health: Any) -> Any:
        """Whether no reward can ever come again. Takes numbers or arrays.

        `best_health` is the highest among the players who can propose. A round without food
        takes a level from everybody, so level 1 is not enough to outlast it.
        """
        return (proposer_health == 0) & (best_health <= 1) & (self.recovery_prob == 0)

    def next_record(self, record: Any, proposer_health: Any, split: Any, paid: Any) -> Any:
        """The proposer's record after its round. Takes numbers or arrays."""
        offered = split + (1 - paid) * self.splits
        return record + (offered - record) * (proposer_health > 0)

    @property
    def splits(self) -> int:
        """K."""
        return int(self.pay.shape[1]) - 1

    @property
    def accepting(self) -> Array:
        """[split] the first answer that gets the split paid, or 0 if none does."""
        answers: Array = self.paid.argmax(axis=1)
        return answers


def split_shares(food: Any, taken: Any, players: int) -> tuple[Any, Any]:
    """Each other player's share and the proposer's, if it takes a part of their equal shares."""
    equal = food / players
    return equal * (1 - taken), equal * (1 + (players - 1) * taken)


@lru_cache(maxsize=32)
def dynamics(rules: Rules) -> Dynamics:
    """The tables of a game."""
    n, splits, levels = rules.players, rules.splits, rules.health_levels
    health = np.arange(levels)
    food = (rules.abundance * (health / (levels - 1)))[:, None]
    taken = rules.inequity * (np.arange(splits) / (splits - 1))
    pay = np.zeros((levels, splits + 1, 2))
    pay[:, :splits, OTHER], pay[:, :splits, PROPOSER] = split_shares(food, taken, n)
    paid = paid_table(rules.sharing, splits)
    edges = np.cumsum(rules.chances)
    return Dynamics(
        paid=paid,
        outcome=np.where(paid, np.arange(splits)[:, None], splits),
        pay=pay,
        fed=at_least(pay, rules.threshold).astype(np.intp),
        next_health=np.clip([health - 1, health + 1], 0, levels - 1),
        proposer_edges=edges[:-1] / edges[-1],
        recovery_prob=rules.noise * rules.recovery,
        noise_prob=rules.noise,
        can_propose=np.array(rules.chances) > 0,
    )
