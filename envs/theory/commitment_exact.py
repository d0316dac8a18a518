"""A short list of commitments that holds the best one, where only two states have a decision.

Call the follower's values in those two states (w0, w1), a point in a plane. The *advantage* of an
outcome is what it gives the follower, now and later, minus the follower's value in that state. It
is linear in the point, and the outcomes that are played in a state have a mean advantage of 0.

That is one equation, so the leader needs to mix at most two outcomes in each state, and the point
fixes how. With the other state's play held, the leader's value is monotone in such a probability.
So the leader can push on until the mix is pure or the follower is indifferent, which happens on
straight lines. Along a line its value is a ratio of two quadratics. The best point is therefore
where two lines cross, or where that ratio has no slope.

A *move* is an offer with its answer. Linear functions are kept as their three coefficients, and
points as (w0, w1, 1), so that `function @ point` is the function's value.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States
from gathershare.envs.theory.policies import pure_table
from gathershare.envs.theory.responses import tolerance
from gathershare.envs.theory.values import DIRECT_LIMIT

MAX_MOVES = 24


def is_solvable(states: States) -> bool:
    """Whether the method applies, and takes no more than a few seconds."""
    is_small = states.count <= DIRECT_LIMIT and len(_moves(states)) <= MAX_MOVES
    return is_small and int(_decides(states).sum()) <= 2


def candidates(states: States, leader: int) -> Iterator[Array]:
    """Batches of tables. One of the tables holds the leader's best commitment."""
    two = np.argsort(~_decides(states), kind="stable")[:2]
    followers, leaders = (_value_functions(states, two, seat) for seat in (1 - leader, leader))
    first, second = (_Decision(states, leader, state, followers, leaders) for state in two)
    start = states.start_probs @ leaders
    lines = np.concatenate([first.lines(), second.lines()])
    for line in lines:
        origin = np.append(-line[2] * line[:2], 1)
        direction = np.array([-line[1], line[0], 0])
        with np.errstate(all="ignore"):  # Some lines never cross, and some values never level off.
            crossings = -(lines @ origin) / (lines @ direction)
            crossings = np.unique(crossings[np.isfinite(crossings)])
            # What holds anywhere on the line holds at a crossing, or halfway between two.
            samples = np.append(crossings, (crossings[1:] + crossings[:-1]) / 2)
            pairs = _pairs_that_hold(first, second, origin + samples[:, None] * direction)
            equations = first.equations[pairs[:, 0]], second.equations[pairs[:, 1]]
            level = _level_points(*equations, start, origin, direction)
        distances = np.hstack([np.tile(crossings, (len(pairs), 1)), level])
        pair, place = np.nonzero(np.isfinite(distances))
        points = origin + distances[pair, place, None] * direction
        first_mix, second_mix = pairs[pair].T
        kept = np.flatnonzero(first.holds(first_mix, points) & second.holds(second_mix, points))
        if kept.size:
            tables = np.repeat(pure_table(states, 0)[None], kept.size, axis=0)
            tables[:, :, first.state] = first.rows(first_mix[kept], points[kept])
            tables[:, :, second.state] = second.rows(second_mix[kept], points[kept])
            yield np.unique(tables.round(14), axis=0)


def _decides(states: States) -> Array:
    decides: Array = states.reachable & states.has_decision
    return decides


def _moves(states: States) -> Array:
    """[move, 2] each offer, with one answer for each outcome that can follow it."""
    answers = [np.sort(np.unique(ends, return_index=True)[1]) for ends in states.outcome]
    return np.array([(offer, answer) for offer, own in enumerate(answers) for answer in own])


def _value_functions(states: States, two: Array, seat: int) -> Array:
    """[S, 3] a player's value in each state, as a linear function of its values in the two."""
    outcome = states.outcome[0, 0]  # In the other states, any outcome is as good as another.
    steps = states.rules.discount * states.transitions[:, outcome]
    steps[two] = 0
    known = np.outer(states.reward[:, outcome, seat], [0, 0, 1])
    known[two] = np.eye(2, 3)
    return np.linalg.solve(np.eye(states.count) - steps, known)


class _Decision:
    """One of the two states.

    Attributes:
        advantages: [move, 3] the follower's.
        mixes: [mix, 2] the pairs of moves that the leader can mix. A pure move pairs with itself.
        weights: [mix, 2, 3] in which proportion they must be played, for a mean advantage of 0.
        equations: [mix, 3, 3] at a point, the function of the leader's two values that must be 0.
    """

    def __init__(
        self, states: States, leader: int, state: int, followers: Array, leaders: Array
    ) -> None:
        self.states = states
        self.state = state
        self.leader_proposes = states.proposer[state] == leader
        self.offers, self.answers = _moves(states).T
        self.first_of_offer = np.flatnonzero(self.answers == 0)
        self.advantages = self._advantages(1 - leader, followers)

        pairs = np.array(list(combinations_with_replacement(range(len(self.offers)), 2)))
        one, other = pairs.T
        has_two_offers = self.offers[one] != self.offers[other]
        self.mixes = pairs[(has_two_offers == self.leader_proposes) | (one == other)]
        one, other = self.mixes.T
        self.is_pure = one == other
        self.weights = np.stack([self.advantages[other], -self.advantages[one]], axis=1)
        self.weights[self.is_pure] = [[0, 0, 1], [0, 0, 0]]
        own = self._advantages(leader, leaders)[self.mixes]
        self.equations = np.einsum("mjv,mjw->mvw", own, self.weights)

    def _advantages(self, seat: int, values: Array) -> Array:
        states = self.states
        outcomes = states.outcome[self.offers, self.answers]
        now = np.outer(states.reward[self.state, outcomes, seat], [0, 0, 1])
        later = states.rules.discount * states.transitions[self.state, outcomes] @ values
        advantages: Array = now + later - values[self.state]
        return advantages

    def lines(self) -> Array:
        """[line, 3] where a move has no advantage, or two answers to an offer have the same."""
        one, other = np.nonzero(np.triu(self.offers[:, None] == self.offers, 1))
        lines = np.concatenate([self.advantages, self.advantages[one] - self.advantages[other]])
        slopes = np.hypot(lines[:, 0], lines[:, 1])
        scaled: Array = lines[slopes > 1e-14] / slopes[slopes > 1e-14, None]
        return scaled

    def _tie(self, points: Array) -> Array:
        return tolerance(self.states, points[:, :2, None])[:, None] / 10

    def holds(self, mix: Array, points: Array) -> Array:
        """[point] whether the mix gives the follower that value, and it can do no better."""
        tie = self._tie(points)
        advantages = points @ self.advantages.T
        played = np.take_along_axis(advantages, self.mixes[mix], axis=1)
        is_level = (np.abs(played) <= tie).all(axis=1)
        can_cancel = (played < -tie).any(axis=1) & (played > tie).any(axis=1)
        if self.leader_proposes:
            best = np.maximum.reduceat(advantages, self.first_of_offer, axis=1)
            forgone = np.take_along_axis(best, self.offers[self.mixes[mix]], axis=1) - played
        else:  # The leader may answer every other offer in the harshest way.
            forgone = np.minimum.reduceat(advantages, self.first_of_offer, axis=1)
        gives_value = np.where(self.is_pure[mix], is_level, can_cancel)
        holds: Array = gives_value & (forgone <= tie).all(axis=1)
        return holds

    def rows(self, mix: Array, points: Array) -> Array:
        """[point, stage, action] the state's rows of the table, right wherever the leader moves."""
        stages, _, splits = self.states.shape
        weights = np.abs(np.einsum("pjw,pw->pj", self.weights[mix], points))
        probs = weights / weights.sum(axis=1, keepdims=True)
        moves = self.mixes[mix]
        sure = np.eye(splits)
        rows = np.zeros((len(points), 1 + splits, splits))
        rows[:, 0] = np.einsum("pj,pja->pa", probs, sure[self.offers[moves]])

        deters = np.zeros((len(points), splits, splits), bool)
        deters[:, self.offers, self.answers] = points @ self.advantages.T <= self._tie(points)
        rows[:, 1:] = sure[deters.argmax(axis=-1)]
        answered = np.einsum("pj,pja->pa", probs, sure[self.answers[moves]])
        rows[np.arange(len(points)), 1 + self.offers[moves[:, 0]]] = answered
        return rows[:, :stages]


def _pairs_that_hold(first: _Decision, second: _Decision, points: Array) -> Array:
    """[pair, 2] a mix for each state, such that both hold at one of the points."""

    def holding(decision: _Decision) -> Array:
        mix, point = np.indices((len(decision.mixes), len(points))).reshape(2, -1)
        return decision.holds(mix, points[point]).reshape(len(decision.mixes), -1)

    return np.argwhere(holding(first) @ holding(second).T)


def _level_points(
    first: Array, second: Array, start: Array, origin: Array, direction: Array
) -> Array:
    """[pair, 2] how far along a line the leader's value has no slope, given its two equations."""
    a0, a1 = first @ origin, first @ direction
    b0, b1 = second @ origin, second @ direction
    # The cross product solves two equations. These are its terms in 1, t and t².
    terms = np.array([np.cross(a0, b0), np.cross(a0, b1) + np.cross(a1, b0), np.cross(a1, b1)])
    n0, n1, n2 = terms @ start
    d0, d1, d2 = terms[..., 2]
    # The slope of n(t) / d(t) is 0 where a t² + b t + c is.
    a = n2 * d1 - n1 * d2
    b = 2 * (n2 * d0 - n0 * d2)
    c = n1 * d0 - n0 * d1
    half = -(b + np.copysign(np.sqrt(b**2 - 4 * a * c), b)) / 2
    return np.stack([half / a, c / half], axis=-1)
