"""One game in progress. The AEC, parallel and single-seat environments are views of it."""

from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np

from gathershare.envs.core import checks, horizon
from gathershare.envs.core.dynamics import OTHER, PROPOSER, dynamics
from gathershare.envs.core.observations import Observer
from gathershare.envs.core.sharing import SHARING
from gathershare.envs.rules import Rules


class Round(NamedTuple):
    """A finished round."""

    proposer: int
    split: int
    paid: bool
    shares: list[float]


class Game:
    """A round is `propose`, then `settle`. All state is plain, so a copy carries on identically."""

    def __init__(self, rules: Rules, ending: str, max_cycles: int | None, observation: str) -> None:
        self.rules = rules
        self.horizon, self.max_cycles = horizon.checked(ending, max_cycles)
        self.observer = Observer(rules, observation)
        self.sharing = SHARING[rules.sharing]
        self.dynamics = tables = dynamics(rules)
        # Python lists are several times faster than arrays for single look-ups.
        self._pay, self._fed = tables.pay.tolist(), tables.fed.tolist()
        self._next_health = tables.next_health.tolist()
        self._edges = tables.proposer_edges.tolist()
        self._candidates = np.flatnonzero(tables.can_propose).tolist()
        self.rng: np.random.Generator
        self.started = False
        self._seeded = False
        self._needs_entropy = True
        self._clear()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Vectorising wrappers clone one environment. Clones of one that was never seeded finish
        # the episode alike and then part ways, so that they do not replay one another for ever.
        vars(self).update(state, _needs_entropy=not state["_seeded"])

    def _clear(self) -> None:
        self.health = [self.rules.health_levels - 1] * self.rules.players
        self.totals = [0.0] * self.rules.players
        self.proposer = 0
        self.offer: int | None = None
        self.rounds = 0
        self.last: Round | None = None
        self.terminated = self.truncated = False

    def reset(self, seed: int | None) -> None:
        """Start an episode. Without a seed, the stream of draws continues."""
        if seed is not None:
            self.rng = np.random.default_rng(checks.integer("seed", seed, 0))
            self._seeded = True
        elif self._needs_entropy:
            self.rng = np.random.default_rng()
        self._needs_entropy = False
        self.started = True
        self._clear()
        self.proposer = bisect_right(self._edges, self.rng.random())

    def require_started(self) -> None:
        """Refuse to go on before the first `reset`."""
        if not self.started:
            raise RuntimeError("the game has not started: call reset() first")

    @property
    def stage(self) -> int:
        """1 + the offer while it awaits an answer, else 0. A dictator's choice is never shown."""
        return self.offer + 1 if self.offer is not None and self.sharing.answered else 0

    @property
    def tracked_health(self) -> list[int]:
        """The healths that are part of the state."""
        return self.health if self.observer.tracked > 1 else [self.health[self.proposer]]

    def observe(self, seat: int) -> Any:
        """A fresh observation for a seat."""
        return self.observer.one(seat, self.proposer, self.tracked_health, self.stage)

    def propose(self, split: int) -> None:
        """Record the proposer's choice."""
        self.offer = split

    def settle(self, answer: int = 0) -> list[float]:
        """Finish the round: pay, feed, draw the next proposer. Returns the shares by seat."""
        assert self.offer is not None
        rules, tables, proposer, draw = self.rules, self.dynamics, self.proposer, self.rng.random
        paid = self.sharing.stands(answer)
        gathered, outcome = self.health[proposer], self.offer if paid else rules.splits
        pay, fed = self._pay[gathered][outcome], self._fed[gathered][outcome]

        shares: list[float] = [pay[OTHER]] * rules.players
        shares[proposer] = pay[PROPOSER]
        after_meal = self._next_health[fed[OTHER]]
        health = [after_meal[level] for level in self.health]
        health[proposer] = self._next_health[fed[PROPOSER]][gathered]
        if tables.redrawn_below:
            for seat in range(rules.players):
                if (luck := draw()) < tables.redrawn_below:
                    health[seat] = rules.health_levels - 1 if luck < tables.revived_below else 0

        self.last = Round(proposer, self.offer, paid, shares)
        self.totals = [total + share for total, share in zip(self.totals, shares, strict=True)]
        self.health, self.offer = health, None
        self.rounds += 1
        self.proposer = bisect_right(self._edges, draw())
        self.terminated = health[self.proposer] == 0 and tables.exhausted(
            0, max([health[seat] for seat in self._candidates])
        )
        if self.horizon == "random":
            self.terminated |= draw() >= rules.discount
        else:
            self.truncated = not self.terminated and self.rounds >= self.max_cycles
        return shares
