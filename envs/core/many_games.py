"""Many games in progress, as arrays: the vectorised form of `Game`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gathershare.envs.core import horizon, validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.dynamics import dynamics
from gathershare.envs.core.observations import Position, observer_of
from gathershare.envs.rules import Rules

_MOST_LISTED = 2**22
"""Observations are looked up in a list of all of them while it has at most this many numbers."""


class Games:
    """`world` and `proposer` are [games], `health` [tracked, games], `records` [seat, games]."""

    def __init__(
        self, count: int, rules: Rules, ending: str, max_cycles: int | None, observation: str
    ) -> None:
        self.count = validation.integer("the number of games", count, 1)
        self.rules = rules
        self.horizon, self.max_cycles = horizon.checked(ending, max_cycles)
        self.observer = observer = observer_of(rules, observation)
        self.answered = observer.answered
        self.dynamics = dynamics(rules)
        self._world_edges = np.moveaxis(self.dynamics.world_edges, -1, 0).copy()
        self.started, self._limited = False, self.horizon == "fixed"
        self._seeded = False
        self.offers: Array | None = None
        self._seats = np.arange(rules.players)[:, None]
        self._listed = None
        if observer.indices * observer.size <= _MOST_LISTED:
            self._listed = observer.every()

    @property
    def shown_rules(self) -> Rules:
        """The rules, for the player who asks."""
        return self.rules

    def limit(self, rounds: int) -> None:
        """Truncate every episode after this many rounds at the latest, whatever the horizon."""
        self.max_cycles = min(rounds, self.max_cycles) if self._limited else rounds
        self._limited = True

    def reset(self, seed: int | None) -> None:
        """Start every game. Without a seed, the stream of draws continues."""
        if seed is not None or not (self.started or self._seeded):
            self.rng = np.random.default_rng(validation.seed(seed))
        self.started, self.offers = True, None
        self.proposer = self._proposers(self.count)
        self.health = np.full((self.observer.tracked, self.count), self.rules.health_levels - 1)
        self.records = np.zeros((self.observer.remembered, self.count), np.intp)
        self.world = np.zeros(self.count, np.intp)
        self.rounds = np.zeros(self.count, np.intp)

    def use_rng(self, rng: np.random.Generator) -> None:
        """Make all further draws with this generator, until a `reset` is given a seed."""
        self.rng, self._seeded = rng, True

    def require_started(self) -> None:
        """Refuse to go on before the first `reset`."""
        if not self.started:
            raise RuntimeError("the games have not started: call reset() first")

    def restart(self, done: Array) -> None:
        """Start a new episode in the games where `done` is true."""
        which = np.flatnonzero(done)
        self.proposer[which] = self._proposers(len(which))
        for levels in self.health:
            levels[which] = self.rules.health_levels - 1
        for records in self.records:
            records[which] = 0
        if self.observer.worlds > 1:
            self.world[which] = 0
        self.rounds[which] = 0

    def states(self) -> Array:
        """[games] the number of each game's state."""
        states: Array = self.observer.state(self.proposer, self.health, self.records, self.world)
        return states

    def observe(self, stage: Array | None = None) -> Array:
        """[games, seat, ...] fresh observations, by default with no offer pending."""
        return self.observe_later(stage)()

    def observe_later(self, stage: Array | None = None) -> Callable[[], Array]:
        """A call that gives what `observe` would give now."""
        if self._listed is None:
            stage = np.zeros(self.count, np.intp) if stage is None else stage
            parts = self.proposer, self.health, self.records, self.world
            position = Position(*(part.copy() for part in parts))
            return partial(self.observer.many, position, stage)
        rows = self.states() if stage is None else stage * self.observer.states + self.states()
        return partial(self._listed.take, rows, axis=0)

    def propose(self, splits: Array) -> None:
        """Record the proposers' choices."""
        self.offers = splits

    def settle(self, answers: Any = 0) -> tuple[Array, Array, Array]:
        """Finish the round: [games, seat] shares, then [games] terminated and truncated."""
        assert self.offers is not None
        rules, tables, before = self.rules, self.dynamics, self.proposer
        split, self.offers = self.offers, None
        outcome = tables.outcome.take(split * rules.splits + answers) if self.answered else split
        condition = self._condition()
        if rules.memory:
            accepted = outcome == split
            own = before, np.arange(self.count)
            self.records[own] = tables.next_record(self.records[own], condition, split, accepted)
        row = condition * tables.pay.shape[1] + outcome
        cell = row * 2
        roles = cell + (self._seats == before)  # A role is 1 for the proposer, and else 0.
        shares = tables.pay.take(roles)
        self.proposer = self._proposers(self.count)
        if self.observer.tracked == 1:
            # The food alone sets health, and only the next proposer's matters.
            self.health = tables.fed.take(cell + (self.proposer == before))[None]
        else:
            self.health = tables.next_health[tables.fed.take(roles), self.health]
        if tables.noise_prob:
            draw = self.rng.random(self.health.shape)
            self.health *= draw >= tables.noise_prob
            self.health += (draw < tables.recovery_prob) * (rules.health_levels - 1)
        if self.observer.worlds > 1:
            self.world = self._next_worlds(row)

        terminated = tables.exhausted(self._condition(), self.health, self.world)
        if self.horizon == "random":
            terminated |= self.rng.random(self.count) >= rules.discount
        if not self._limited:
            return shares.T, terminated, np.zeros(self.count, bool)
        self.rounds += 1
        return shares.T, terminated, (self.rounds >= self.max_cycles) & ~terminated

    def _condition(self) -> Array:
        """[games] the world and the proposer's health, as the tables number them."""
        health: Array = self.health[0]
        if self.observer.tracked > 1:
            health = self.health[self.proposer, np.arange(self.count)]
        return health if self.observer.worlds == 1 else self.world * self.observer.levels + health

    def _next_worlds(self, row: Array) -> Array:
        """Draw them, given each game's place in a [condition, outcome] table."""
        draws = self.rng.random(self.count)
        first, *others = self._world_edges
        worlds: Array = (draws >= first.take(row)).astype(np.intp)
        for edges in others:
            worlds += draws >= edges.take(row)
        return worlds

    def _proposers(self, count: int) -> Array:
        draws = self.rng.random(count)
        first, *others = self.dynamics.proposer_edges
        proposers: Array = (draws >= first).astype(np.intp)
        for edge in others:
            proposers += draws >= edge
        return proposers
