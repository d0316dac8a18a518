"""One game in progress. The AEC, parallel and single-seat environments are views of it.

A user's learner waits on every line here. So each transition and each observation is worked out
once and then cached, up to a bound.
"""

from bisect import bisect_right
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gathershare.envs.core import horizon, validation
from gathershare.envs.core.dynamics import dynamics
from gathershare.envs.core.observations import Position, observer_of
from gathershare.envs.core.tables import OTHER, PROPOSER
from gathershare.envs.rules import Rules, player_names

_DRAWS_AT_ONCE = 64
_MOST_NUMBERS_CACHED = 2**18


class Round(NamedTuple):
    """A finished round. `shares` are by agent name."""

    proposer: int
    food: float
    split: int
    answer: int
    shares: dict[str, float]


class RoundEffects(NamedTuple):
    """All that follows from a round's choices, before any draw."""

    round: Round
    health: tuple[int, ...]
    records: tuple[int, ...]
    to_each: float
    proposers_extra: float
    world_edges: list[float]


class Game:
    """A round is `propose`, then `settle`. All state is plain, so a copy carries on identically."""

    def __init__(self, rules: Rules, ending: str, max_cycles: int | None, observation: str) -> None:
        self.rules = rules
        self.names = player_names(rules)
        self.horizon, self.max_cycles = horizon.checked(ending, max_cycles)
        self.observer = observer = observer_of(rules, observation)
        self.answered = observer.answered
        self.boxed = observer.form == "box"
        self.dynamics = tables = dynamics(rules)
        self._noise = tables.noise_prob
        self._edges = tables.proposer_edges.tolist()
        # Those whose health can save a game whose proposer will never pay.
        self._candidates = np.flatnonzero(tables.can_propose & (observer.tracked > 1)).tolist()
        self._never_pays = tables.never_pays.reshape(observer.worlds, -1).tolist()
        self._pays_later = tables.pays_later.reshape(observer.worlds, -1).tolist()
        self._full_health = (rules.health_levels - 1,) * rules.players
        self._transitions: dict[tuple[Any, ...], RoundEffects] = {}
        self._observations: dict[tuple[Any, ...], dict[str, Any]] = {}
        self._most_cached = max(1, _MOST_NUMBERS_CACHED // (rules.players * observer.size))
        self.rng: np.random.Generator
        self._world_edges: list[float] = []  # Those of the last round.
        self._draws: Iterator[float] = iter(())
        self.started = False
        self._seeded = False
        self._needs_entropy = True
        self.start_over()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Vectorising wrappers clone one environment. Clones of one that was never seeded finish
        # the episode alike and then part ways, so that they do not replay one another for ever.
        vars(self).update(state, _needs_entropy=not state["_seeded"])

    @property
    def shown_rules(self) -> Rules:
        """The rules, for the player who asks."""
        return self.rules

    def start_over(self) -> None:
        """Go to the start of an episode, but draw no proposer."""
        self.health = self._full_health
        self.records: tuple[int, ...] = (0,) * self.observer.remembered
        self.world = self.proposer = self.offer = self.stage = self.rounds = 0
        self.last: Round | None = None
        self.over = self.terminated = self.truncated = False
        self._total_to_each, self._proposers_extra = 0.0, [0.0] * len(self.names)

    def reset(self, seed: int | None) -> None:
        """Start an episode. Without a seed, the stream of draws continues."""
        if seed is not None or self._needs_entropy:
            self.rng = np.random.default_rng(validation.seed(seed))
            self._draws = iter(())
            self._seeded = seed is not None
            self._needs_entropy = False
        self.started = True
        self.start_over()
        self.proposer = bisect_right(self._edges, self.draw())

    def use_rng(self, rng: np.random.Generator) -> None:
        """Make all further draws with this generator, until a `reset` is given a seed."""
        self.rng, self._draws = rng, iter(())
        self._seeded, self._needs_entropy = True, False

    def draw(self) -> float:
        """The next uniform draw. Making many at once gives the same ones, sooner."""
        for draw in self._draws:
            return draw
        block: list[float] = self.rng.random(_DRAWS_AT_ONCE).tolist()
        self._draws = iter(block)
        return next(self._draws)

    def require_started(self) -> None:
        """Refuse to go on before the first `reset`."""
        if not self.started:
            raise RuntimeError("the game has not started: call reset() first")

    def require_budget(self) -> None:
        """Raise `BudgetSpent` if no round may be played. Only a game in an arena has a budget."""

    @property
    def totals(self) -> list[float]:
        """What each seat has been paid in this episode."""
        return [self._total_to_each + extra for extra in self._proposers_extra]

    @property
    def position(self) -> Position:
        """The parts of the state."""
        tracked = self.health if self.observer.tracked > 1 else (self.health[self.proposer],)
        return Position(self.proposer, tracked, self.records, self.world)

    @property
    def condition(self) -> int:
        """The world and the proposer's health, as the tables number them."""
        return self.world * self.observer.levels + self.health[self.proposer]

    def observations(self) -> dict[str, Any]:
        """Everybody's observation, by name. These are cached, so hand out only copies."""
        key = self.proposer, self.stage, self.health, self.records, self.world
        found = self._observations.get(key)
        if found is None:
            position, stage = self.position, self.stage
            found = {n: self.observer.one(k, position, stage) for k, n in enumerate(self.names)}
            self._cache(self._observations, key, found)
        return found

    def observe(self, name: str) -> Any:
        """A fresh observation for an agent."""
        return self.observations()[name].copy() if self.boxed else self.observations()[name]

    def propose(self, split: int) -> None:
        """Record the proposer's choice. A dictator's is never shown, so the stage stays 0."""
        self.offer = split
        if self.answered:
            self.stage = split + 1

    def pay_out(self, answer: int) -> dict[str, float]:
        """Pay the shares and update health, but make no draw. Returns the shares, by name."""
        key = self.proposer, self.offer, answer, self.health, self.records, self.world
        transition = self._transitions.get(key)
        if transition is None:
            transition = self._cache(self._transitions, key, self._transition(answer))
        self.last, self.health, self.records, to_each, extra, self._world_edges = transition
        self._total_to_each += to_each
        self._proposers_extra[self.proposer] += extra
        self.stage = 0
        self.rounds += 1
        return self.last.shares.copy()

    def settle(self, answer: int = 0) -> dict[str, float]:
        """Finish the round: pay, feed, and draw what comes next. Returns the shares, by name."""
        shares = self.pay_out(answer)
        if self._noise:
            self.health = tuple([self._after_noise(level) for level in self.health])
        self.proposer = bisect_right(self._edges, self.draw())
        if self._world_edges:
            self.world = bisect_right(self._world_edges, self.draw())
        if self._never_pays[self.world][self.health[self.proposer]]:  # As `Dynamics.exhausted`.
            later = [self._pays_later[self.world][self.health[seat]] for seat in self._candidates]
            self.over = self.terminated = not any(later)
        if self.horizon == "random":
            if self.draw() >= self.rules.discount:
                self.over = self.terminated = True
        elif self.rounds >= self.max_cycles:
            self.truncate()
        return shares

    def truncate(self) -> None:
        """Cut the episode short, unless it has ended by itself."""
        self.over, self.truncated = True, not self.terminated

    def _after_noise(self, level: int) -> int:
        draw = self.draw()
        if draw >= self._noise:
            return level
        return self._full_health[0] if draw < self.dynamics.recovery_prob else 0

    def _transition(self, answer: int) -> RoundEffects:
        tables, proposer, split = self.dynamics, self.proposer, self.offer
        answer = answer if self.answered else 0
        condition = self.condition
        outcome = tables.outcome[split, answer]
        pay = tables.pay[condition, outcome].tolist()
        roles = [PROPOSER if seat == proposer else OTHER for seat in range(len(self.names))]
        health = tables.next_health[tables.fed[condition, outcome, roles], self.health]
        records = list(self.records)
        if records:
            record = tables.next_record(records[proposer], condition, split, answer == 0)
            records[proposer] = int(record)
        shares = {name: pay[role] for name, role in zip(self.names, roles, strict=True)}
        return RoundEffects(
            round=Round(proposer, float(tables.food[condition]), split, answer, shares),
            health=tuple(health.tolist()),
            records=tuple(records),
            to_each=pay[OTHER],
            proposers_extra=pay[PROPOSER] - pay[OTHER],
            world_edges=tables.world_edges[condition, outcome].tolist(),
        )

    def _cache(self, cache: dict[tuple[Any, ...], Any], key: tuple[Any, ...], value: Any) -> Any:
        if len(cache) >= self._most_cached:
            cache.clear()
        cache[key] = value
        return value
