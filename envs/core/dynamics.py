"""A game's tables, with its draws, and what follows from them. `tables.py` explains the terms.

In a game with memory, a player's *record* is the split that it last offered when it had food,
plus K if that was not accepted.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.tables import OTHER, RoundTables, paper_tables
from gathershare.envs.rules import Rules, stored_variant


@dataclass(frozen=True, eq=False)
class Dynamics(RoundTables):
    """What every environment, solver and kernel reads. All its fields are numbers, for JAX."""

    chances: Array  # [n] each player's probability of proposing.
    proposer_edges: Array  # [n-1] the proposer is the number of these that a uniform draw reaches.
    world_edges: Array  # [condition, outcome, W-1] the same for the next world.
    can_propose: Array  # [n] whether the player is ever drawn.
    recovery_prob: float  # ηρ. A player whose uniform draw is below this gets full health.
    noise_prob: float  # η. Failing that, a player whose draw is below this gets no health.
    scale: float  # The size of the shares, against which rounding errors are measured.
    has_food: Array  # [condition] whether the proposer gathers anything.
    has_decision: Array  # [condition] whether it does, or else the moves still matter.
    pays_later: Array  # [condition] whether rounds that pay nothing can lead to one that pays.
    never_pays: Array  # [condition] whether it pays nothing, now or later, without others' help.

    def exhausted(self, condition: Any, health: Any, world: Any = 0) -> Any:
        """[...] whether no reward can ever come again, given the [tracked, ...] healths."""
        is_over = self.never_pays.take(condition, mode="clip")
        if len(health) > 1:  # Otherwise a round without pay leaves everybody like the proposer.
            as_proposer = world * self.next_health.shape[1] + health
            will_pay = self.pays_later.take(as_proposer, mode="clip").T & self.can_propose
            is_over &= ~will_pay.any(axis=-1)
        return is_over

    def next_record(self, record: Any, condition: Any, split: Any, accepted: Any) -> Any:
        """The proposer's record after its round. Takes numbers or arrays."""
        offered = split + (1 - accepted) * len(self.outcome)
        return record + (offered - record) * self.has_food.take(condition, mode="clip")


def dynamics(rules: Rules) -> Dynamics:
    """The tables of a game. Games that differ only in the discount share them."""
    if rules.variant is None:
        tables, scale = _paper_tables(rules), rules.abundance
    else:
        tables = stored_variant(rules).tables
        # The most food, as in the paper's game, unless the shares are of quite another size.
        largest = np.abs(tables.pay).max()
        scale = float(tables.food.max().clip(largest, rules.players * largest)) or 1.0
    return _completed(tables, scale, rules.chances, rules.noise, rules.recovery, rules.memory)


def is_papers_game(rules: Rules) -> bool:
    """Whether the game has no variant, or one that changes nothing in it."""
    if rules.variant is None:
        return True
    ours, papers = stored_variant(rules).tables.arrays(), _paper_tables(rules).arrays()
    return all(
        ours[name].shape == table.shape and np.allclose(ours[name], table, rtol=1e-13, atol=0)
        for name, table in papers.items()
    )


def _paper_tables(rules: Rules) -> RoundTables:
    counts = rules.players, rules.splits, rules.health_levels
    return paper_tables(*counts, rules.answered, rules.abundance, rules.inequity, rules.threshold)


@lru_cache(maxsize=256)
def _completed(
    tables: RoundTables,
    scale: float,
    chances: tuple[float, ...],
    noise: float,
    recovery: float,
    memory: int,
) -> Dynamics:
    if memory:
        tables = _with_outcomes_by_split(tables)
    pays = np.asarray(tables.pay.any(axis=(1, 2)))
    pays_later = _pays_later(tables, pays, noise, recovery)
    has_food = tables.food > 0
    changes_pay = (tables.pay != tables.pay[:, :1]).any(axis=(1, 2))
    changes_world = (tables.world_probs != tables.world_probs[:, :1]).any(axis=(1, 2))
    world_has_future = pays_later.any(axis=1).repeat(pays_later.shape[1])
    return Dynamics(
        **tables.arrays(),
        chances=np.array(chances),
        proposer_edges=_edges(np.array(chances)),
        world_edges=_edges(tables.world_probs),
        can_propose=np.array(chances) > 0,
        recovery_prob=noise * recovery,
        noise_prob=noise,
        scale=scale,
        has_food=has_food,
        has_decision=(has_food | changes_pay | changes_world) & (pays | world_has_future),
        pays_later=pays_later.ravel(),
        never_pays=~(pays | pays_later.ravel()),
    )


def _edges(probs: Array) -> Array:
    totals = np.cumsum(probs, axis=-1)
    edges: Array = totals[..., :-1] / totals[..., -1:]
    return edges


def _with_outcomes_by_split(tables: RoundTables) -> RoundTables:
    """A record tells which split was rejected, so no two splits may share an outcome."""
    splits = len(tables.outcome)
    pairs = tables.outcome * splits + np.arange(splits)[:, None]
    distinct, outcome = np.unique(pairs.ravel(), return_inverse=True)
    was = distinct // splits
    return replace(
        tables,
        outcome=outcome.reshape(splits, splits),
        pay=tables.pay.take(was, axis=1),
        fed=tables.fed.take(was, axis=1),
        world_probs=tables.world_probs.take(was, axis=1),
    )


def _pays_later(tables: RoundTables, pays: Array, noise: float, recovery: float) -> Array:
    """[world, health] whether rounds without pay can make such a player a proposer who pays.

    Where everybody's health is tracked, it follows one player, and lets the world move as it can
    under any proposer who pays nothing. That may miss that a game is over, which changes no value,
    but it never ends one too soon.
    """
    levels = tables.next_health.shape[1]
    worlds = len(pays) // levels
    if pays.all():
        return np.zeros((worlds, levels), bool)
    can_follow = tables.world_probs.any(axis=1) & ~pays[:, None]
    next_worlds: Any = can_follow.reshape(worlds, levels, worlds)
    if not tables.food_sets_health:
        next_worlds = next_worlds.any(axis=1, keepdims=True)
    after_fasting = tables.next_health[tables.fed[pays.argmin(), 0, OTHER]]
    found: Any = np.zeros((worlds, levels), bool)
    while True:
        hopeful = pays.reshape(worlds, levels) | found
        after_noise = hopeful[:, after_fasting] & (noise < 1)  # [next world, health now]
        if noise * (1 - recovery) > 0:
            after_noise |= hopeful[:, :1]
        if noise * recovery > 0:
            after_noise |= hopeful[:, -1:]
        more = (next_worlds & after_noise.T).any(axis=-1)
        if (more == found).all():
            return np.asarray(found)
        found = more
