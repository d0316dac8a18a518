"""Every state of a game and the moves between them, for the solver and the compiled learners.

An *afterstate* is what is left once a round's food is eaten, before the next proposer is drawn and
before noise. Many states share one, which is what keeps large games cheap.
"""

from functools import cached_property, lru_cache

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.dynamics import dynamics
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.observations import Observer, observer_of
from gathershare.envs.preferences import BySeat, felt_rewards
from gathershare.envs.rules import Rules

MAX_STATES = 200_000
MAX_ENTRIES = 20_000_000
_SOLVABLE_RANGES = {
    # These slow the solver beyond what the states do: values travel one level a round, and each
    # player needs a best response of its own.
    "health_levels": (2, 20),
    "players": (2, 200),
    # Past these, rounding or overflow would spoil the values.
    "discount": (0, 0.99999999),
    "abundance": (1e-100, 1e100),
}


def require_listable(rules: Rules) -> None:
    """Refuse a game that is beyond exact answers. This takes no time."""
    observer = Observer(rules)
    for field, (least, most) in _SOLVABLE_RANGES.items():
        if not least <= (value := getattr(rules, field)) <= most:
            limit = least if value < least else most
            raise BadInput(f"{field} is {value}; the limit for exact answers is {limit}")
    if observer.states > MAX_STATES:
        count = f"{observer.states:,}" if observer.states < 10**15 else "over 10^15"
        raise BadInput(
            f"{observer.what_makes_states} make {count} states; "
            f"the limit for exact answers is {MAX_STATES:,}"
        )
    entries = observer.states * (rules.splits + 1) * max(rules.players, observer.stages)
    if entries > MAX_ENTRIES:
        raise BadInput(
            f"{observer.states:,} states with {rules.splits} splits need tables of {entries:,} "
            f"entries; the limit for exact answers is {MAX_ENTRIES:,}"
        )


class States:
    """A game with all its states listed. S states, K splits, n players.

    Attributes:
        proposer: [S].
        health: [tracked, S].
        records: [remembered, S].
        has_food: [S] whether the proposer gathers anything. If not, no action changes anything.
        mover: [stage, S] whose decision it is.
        movers_index: [stage, S] the index observation that the mover sees there.
        outcomes: how many ways a round can end: the K paid splits, then the rejections.
        outcome: [split, answer] which of them follows.
        pay: [S, outcome, n] the shares of food.
        reward: [S, outcome, n] what the players feel. Without preferences, this is `pay`.
        after: [S, outcome] the afterstate.
        arrival: [afterstate, n] the next state before noise, by next proposer.
        start: [n] the first state, by proposer.
        start_probs: [S] the probability of starting in each state.
        exhausted: [S] whether no reward can ever come again.
    """

    def __init__(self, rules: Rules, preferences: BySeat = ()) -> None:
        require_listable(rules)
        self.rules, self.preferences = rules, preferences
        self.observer = observer = Observer(rules)
        self.dynamics = tables = dynamics(rules)
        self.count = observer.states
        self.chances = tables.chances
        seats, states = np.arange(rules.players), np.arange(self.count)
        self.proposer, health, records = observer.unpack(states)
        self.health = np.array(health)
        self.records = np.array(records, np.intp).reshape(-1, self.count)
        tracks_all = observer.tracked > 1
        gathered = self.health[self.proposer if tracks_all else 0, states]
        self.has_food: Array = tables.has_food[gathered]
        self.mover = np.array([self.proposer] + [1 - self.proposer] * (observer.stages - 1))
        rows = np.arange(self.mover.size).reshape(self.mover.shape)
        self.movers_index: Array = rows * rules.players + self.mover
        self.start: Array = observer.state(seats, [rules.health_levels - 1] * observer.tracked)
        self.start_probs = np.bincount(self.start, self.chances, self.count)

        # A record tells which split was rejected, so there each rejection is an outcome of its own.
        rejections = rules.splits if observer.answered and rules.memory else 1
        self.outcomes = rules.splits + rejections
        split = np.arange(rules.splits)[:, None]
        self.outcome: Array = np.where(tables.paid, split, rules.splits + split % rejections)
        as_paid = np.minimum(np.arange(self.outcomes), rules.splits)
        roles = (self.proposer[:, None] == seats).astype(np.intp)[:, None, :]
        self.pay: Array = np.take_along_axis(tables.pay[:, as_paid][gathered], roles, axis=2)
        self.reward: Array = felt_rewards(self.pay, preferences)
        fed = np.take_along_axis(tables.fed[:, as_paid][gathered], roles, axis=2)
        # Where the food alone sets a player's health, its old level is not needed.
        health_after = tables.next_health[fed, self.health.T[:, None, :] if tracks_all else 0]
        history_after = self._history_after(gathered)
        healths = rules.health_levels**observer.tracked
        if tracks_all:
            health_number = observer.state(0, np.moveaxis(health_after, 2, 0))
            self.after: Array = history_after * healths + health_number
            history, health_number = divmod(np.arange(observer.histories * healths), healths)
            health_by_proposer = health_number[:, None]
        else:
            self.after = np.arange(self.count * self.outcomes).reshape(self.count, -1)
            history = history_after.ravel()
            health_by_proposer = health_after.reshape(-1, rules.players)
        next_turn = history[:, None] * rules.players + seats
        self.arrival: Array = next_turn * healths + health_by_proposer
        self.exhausted: Array = tables.exhausted(gathered, self.health)

    def _history_after(self, gathered: Array) -> Array:
        """[S, outcome] everybody's records after the round, as one number."""
        if not self.rules.memory:
            return np.zeros((self.count, self.outcomes), np.intp)
        rejected, split = divmod(np.arange(self.outcomes), self.rules.splits)
        paid = (rejected == 0) | (not self.observer.answered)
        records = [
            np.where(
                self.proposer[:, None] == seat,
                self.dynamics.next_record(own[:, None], gathered[:, None], split, paid),
                own[:, None],
            )
            for seat, own in enumerate(self.records)
        ]
        history: Array = self.observer.history(records)
        return history

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of a policy table: [stage, state, action]."""
        return self.observer.stages, self.count, self.rules.splits

    @cached_property
    def noise(self) -> Array:
        """[level, level] the probability that noise takes a health from row to column."""
        tables = self.dynamics
        noise = np.eye(self.rules.health_levels) * (1 - tables.noise_prob)
        noise[:, 0] += tables.noise_prob - tables.recovery_prob
        noise[:, -1] += tables.recovery_prob
        return noise

    def each_health(self, matrix: Array, values: Array) -> Array:
        """Apply a [level, level] matrix to [S, ...] values along every tracked health in turn."""
        shape, levels = values.shape, self.rules.health_levels
        values = values.reshape(self.count, -1).T
        for _ in range(self.observer.tracked):
            # Mix the last health and move it to the front; after all of them the order is back.
            mixed = values.reshape(-1, levels) @ matrix.T
            values = mixed.reshape(-1, levels ** (self.observer.tracked - 1), levels).swapaxes(1, 2)
        return values.reshape(-1, self.count).T.reshape(shape)

    def expect(self, values: Array) -> Array:
        """[afterstate, ...] the mean of [S, ...] values over the next proposer and the noise."""
        if self.dynamics.noise_prob:
            values = self.each_health(self.noise, values)
        mean: Array = np.einsum("p,mp...->m...", self.chances, values[self.arrival])
        return mean

    @cached_property
    def transitions(self) -> Array:
        """[S, outcome, S] the probabilities of the next state. Ask only in a small game."""
        return self.expect(np.eye(self.count)).take(self.after, axis=0)

    def arrivals(self, mass: Array) -> Array:
        """[S] where [S, outcome] probability mass is at the start of the next round."""
        after = np.bincount(self.after.ravel(), mass.ravel(), len(self.arrival))
        arrived = np.bincount(
            self.arrival.ravel(), np.outer(after, self.chances).ravel(), self.count
        )
        return self.each_health(self.noise.T, arrived) if self.dynamics.noise_prob else arrived

    @cached_property
    def reachable(self) -> Array:
        """[S] whether any sequence of actions and draws leads to the state."""
        drawn = self.dynamics.can_propose
        possible = np.unique(self.outcome)
        reached = np.zeros(self.count, bool)
        reached[self.start[drawn]] = True
        while True:
            arrived = np.zeros(self.count)
            arrived[self.arrival[np.unique(self.after[reached][:, possible])][:, drawn]] = 1
            more = reached | (self.each_health(np.sign(self.noise.T), arrived) > 0)
            if (more == reached).all():
                return reached
            reached = more


_SMALL = 64
_cached_small = lru_cache(maxsize=256)(States)
_cached_large = lru_cache(maxsize=2)(States)


def states_of(rules: Rules, preferences: BySeat = ()) -> States:
    """The states of a game, cached. The cache holds many small games, or two large ones."""
    is_small = observer_of(rules).states * rules.splits <= _SMALL
    cached = _cached_small if is_small else _cached_large
    return cached(rules, preferences if any(preferences) else ())
