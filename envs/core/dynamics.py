"""The rules of a round, written once, as tables that every view, solver and kernel reads.

A round's *outcome* is the split that is paid, 0 to K-1, or K for a rejected offer. A player's
*role* is `PROPOSER` or `OTHER`: everybody but the proposer gets the same. In a game with
memory, a player's *record* is the split that it last offered, plus K if that was rejected.

To change the game, change `dynamics`. The other tables follow from the ones that it writes.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.sharing import paid_table
from gathershare.envs.rules import Rules

OTHER, PROPOSER = 0, 1


def at_least(amount: Any, bound: Any) -> Any:
    """`amount >= bound` for a positive bound, forgiving rounding: 0.5 * (1 - 0.8) reaches 0.1."""
    return amount >= bound * (1 - 1e-10)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """What a round does, apart from its random draws."""

    paid: Array  # [split, answer] whether the split is paid. Where nobody answers, it always is.
    outcome: Array  # [split, answer] the round's outcome.
    pay: Array  # [proposer's health, outcome, role] the share.
    fed: Array  # [proposer's health, outcome, role] 1 if that share feeds, else 0.
    next_health: Array  # [fed, health] a player's health after it has eaten, before noise.
    chances: Array  # [n] each player's probability of proposing.
    proposer_edges: Array  # [n-1] the proposer is the number of these that a uniform draw reaches.
    can_propose: Array  # [n] whether the player is ever drawn.
    recovery_prob: float  # ηρ. A player whose uniform draw is below this gets full health.
    noise_prob: float  # η. Failing that, a player whose draw is below this gets no health.
    has_food: Array  # [health] whether such a proposer has anything to share, and so a decision.
    gathers_later: Array  # [health] whether rounds without food can lead to a health with food.

    @property
    def never_gathers(self) -> Array:
        """[health] whether such a proposer has no food, and gets none without the others' help."""
        return ~(self.has_food | self.gathers_later)

    def exhausted(self, proposer_health: Any, health: Any) -> Any:
        """[...] whether no reward can ever come again, given the [tracked, ...] healths."""
        is_over = self.never_gathers.take(proposer_health, mode="clip")
        if len(health) > 1:  # Otherwise a round without food leaves everybody like the proposer.
            will_gather = self.gathers_later.take(health, mode="clip").T & self.can_propose
            is_over &= ~will_gather.any(axis=-1)
        return is_over

    def next_record(self, record: Any, proposer_health: Any, split: Any, paid: Any) -> Any:
        """The proposer's record after its round. Takes numbers or arrays."""
        offered = split + (1 - paid) * self.splits
        return record + (offered - record) * self.has_food.take(proposer_health, mode="clip")

    @property
    def food_sets_health(self) -> bool:
        """Whether a player's next health is just whether it was fed, whatever it was before."""
        return bool(self.next_health.tolist() == [[0, 0], [1, 1]])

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


@lru_cache(maxsize=256)
def dynamics(rules: Rules) -> Dynamics:
    """The tables of a game."""
    n, splits, levels = rules.players, rules.splits, rules.health_levels
    health = np.arange(levels)
    food = (rules.abundance * (health / (levels - 1)))[:, None]
    taken = rules.inequity * (np.arange(splits) / (splits - 1))
    pay = np.zeros((levels, splits + 1, 2))
    pay[:, :splits, OTHER], pay[:, :splits, PROPOSER] = split_shares(food, taken, n)
    fed = at_least(pay, rules.threshold).astype(np.intp)
    next_health = np.clip([health - 1, health + 1], 0, levels - 1)
    chances, noise, recovery = np.array(rules.chances), rules.noise, rules.recovery
    return _completed(rules, pay, fed, next_health, chances, noise, recovery)


def _completed(
    rules: Rules,
    pay: Array,
    fed: Any,
    next_health: Any,
    chances: Any,
    noise: float,
    recovery: float,
) -> Dynamics:
    """All the tables, from those that define a game. It refuses what is no game."""
    splits, levels = rules.splits, rules.health_levels
    if pay.shape != (levels, splits + 1, 2) or np.isnan(pay).any():
        raise BadInput("pay must hold a number for each health, outcome and role")
    fed = _whole_numbers("fed", fed, pay.shape, len(next_health))
    next_health = _whole_numbers("next_health", next_health, (len(next_health), levels), levels)
    chances = np.array(chances, float)
    if chances.shape != (rules.players,) or chances.min() < 0 or abs(chances.sum() - 1) > 1e-9:
        raise BadInput("chances must hold a probability for each player, and add up to 1")
    noise = validation.number("noise", noise, "[0, 1]")
    recovery = validation.number("recovery", recovery, "[0, 1]")

    paid = paid_table(rules.sharing, splits)
    can_happen = np.append(paid.any(axis=1), not paid.all())
    meals = fed[:, can_happen]
    has_food = ((pay[:, can_happen] != 0) | (meals != meals[:, :1])).any(axis=(1, 2))
    edges = np.cumsum(chances)
    return Dynamics(
        paid=paid,
        outcome=np.where(paid, np.arange(splits)[:, None], splits),
        pay=pay,
        fed=fed,
        next_health=next_health,
        chances=chances,
        proposer_edges=edges[:-1] / edges[-1],
        can_propose=chances > 0,
        recovery_prob=noise * recovery,
        noise_prob=noise,
        has_food=has_food,
        gathers_later=_gathers_later(has_food, next_health[meals[~has_food, 0]], noise, recovery),
    )


def _whole_numbers(name: str, table: Any, shape: tuple[int, ...], count: int) -> Array:
    whole: Array = np.asarray(table).astype(np.intp)
    if whole.shape != shape or (whole.clip(0, count - 1) != table).any():
        raise BadInput(f"{name} must be a {shape} table of whole numbers from 0 to {count - 1}")
    return whole


def _gathers_later(has_food: Array, after_fasting: Array, noise: float, recovery: float) -> Array:
    """`after_fasting` is [..., health]: each level that can follow a round without food."""
    levels = len(has_food)
    by_noise = [0] * (noise * (1 - recovery) > 0) + [levels - 1] * (noise * recovery > 0)
    found: Any = np.zeros(levels, bool)
    while True:
        gathers = has_food | found
        more = gathers[after_fasting].reshape(-1, levels).any(axis=0) | gathers[by_noise].any()
        if (more == found).all():
            return np.asarray(found)
        found = more
