"""Pure Markov perfect equilibria, found numerically: all of them, or as many as a search meets.

Values depend only on each state's *ending*: the split that is offered there, and the answer that
it gets. So the list tries every profile of endings, and then asks whether the offers that are not
made can be answered so that nobody wants to make them.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States
from gathershare.envs.theory.policies import pure_table
from gathershare.envs.theory.responses import best_response, improvable, tolerance
from gathershare.envs.theory.values import DIRECT_LIMIT, state_values

MAX_PROFILES = 2**16
RANDOM_STARTS = 4
MAX_SWEEPS = 30
_MOST_WORK = 2**27
_ENTRIES_AT_ONCE = 2**20


def is_equilibrium(states: States, table: Array) -> Array:
    """[...] whether nobody can gain in any state, for one table or a batch."""
    return np.asarray(~improvable(states, table, state_values(states, table)).any(axis=(-1, -2)))


def find_pure(states: States, seed: int) -> tuple[list[Array], bool]:
    """The tables of pure equilibria, and whether they are all that there are."""
    # The paper's game has formulas, so there a long list is not worth the wait.
    is_worth_it = states.rules.variant is not None or can_list(states, states.has_decision)
    if not (is_worth_it and can_list_endings(states)):
        return search(states, seed), False
    may_play = stable_endings(states)
    if may_play.sum(axis=-1).prod(axis=(1, 2), dtype=float).sum() > MAX_PROFILES:
        return list(pure_table(states, may_play.argmax(axis=-1))), False
    return _every_table(states, may_play), True


def accepting_table(states: States, offers: Any) -> Array:
    """The table, or [...] tables, with the given [..., S] offers, whose responders accept."""
    actions = np.zeros((*np.shape(offers)[:-1], *states.shape[:2]), np.intp)
    actions[..., 0, :] = offers
    return pure_table(states, actions)


def _distinct_actions(states: States) -> Array:
    """[stage, S, action] whether no earlier action has the same effect."""
    distinct: Array = states.alike == np.arange(states.rules.splits)
    return distinct


def can_list(states: States, rows: Array) -> bool:
    """Whether there are few enough pure ways to play the [stage, S] rows for trying them all."""
    if states.count > DIRECT_LIMIT:
        return False
    options = np.where(rows, _distinct_actions(states).sum(axis=-1), 1)
    return bool(np.log2(options).sum() <= np.log2(MAX_PROFILES))


def pure_tables(states: States, rows: Array) -> Iterator[Array]:
    """Batches of tables with every pure way to play the [stage, S] rows. Other rows play 0."""
    allowed = _distinct_actions(states)
    allowed[..., 1:] &= rows[..., None]
    size = _size_of_one(states, states.count)
    for actions in _combinations(allowed.reshape(-1, states.rules.splits), size):
        yield pure_table(states, actions.reshape(-1, *states.shape[:2]))


def _combinations(allowed: Array, size_of_one: int) -> Iterator[Array]:
    """[combination, row] batches of all the ways to pick an allowed column in each row."""
    options = allowed.sum(axis=-1)
    columns = np.argsort(~allowed, axis=-1, kind="stable")
    strides = np.cumprod(options) // options
    total, batch = int(options.prod()), max(1, _ENTRIES_AT_ONCE // size_of_one)
    for first in range(0, total, batch):
        numbers = np.arange(first, min(first + batch, total))[:, None]
        yield columns[np.arange(len(options)), numbers // strides % options]


def _size_of_one(states: States, count: int) -> int:
    """About how many numbers it takes to try one profile in `count` states."""
    return max(1, count * (count + states.observer.stages * states.rules.splits))


def _endings(states: States) -> Array:
    """[S, split, answer] the endings that differ in effect. A dictator's have one answer."""
    distinct = _distinct_actions(states)
    offers: Array = distinct[0, :, :, None]
    return offers & distinct[1:].swapaxes(0, 1) if states.observer.answered else offers


def listing_work(states: States) -> float:
    """About how many numbers `stable_endings` works out. It is infinite where it cannot."""
    if states.count > DIRECT_LIMIT:
        return math.inf
    profiles = math.prod(_endings(states).sum(axis=(1, 2)).tolist())
    size = _size_of_one(states, int(states.has_decision.sum()))
    return profiles * size if profiles <= MAX_PROFILES else math.inf


def can_list_endings(states: States) -> bool:
    """Whether the game is small enough for `stable_endings`."""
    return listing_work(states) <= _MOST_WORK


def stable_endings(states: States) -> Array:
    """[profile, stage, S, action] for each profile of endings that holds, the actions that keep it.

    There are several only for an offer that is not made, and whose responder is indifferent.
    """
    only_zero = np.broadcast_to(np.arange(states.rules.splits) == 0, states.shape)
    deciding = np.flatnonzero(states.has_decision)
    if not len(deciding):
        return only_zero[None]
    endings = _endings(states)[deciding]
    reward, moves = _between_decisions(states)
    batches = _combinations(endings.reshape(len(deciding), -1), _size_of_one(states, len(deciding)))
    found = np.concatenate(
        [_stable(states, reward, moves, *divmod(batch, endings.shape[-1])) for batch in batches]
    )
    may_play: Array = only_zero[None].repeat(len(found), axis=0)
    may_play[:, :, deciding] = found & _distinct_actions(states)[:, deciding]
    return may_play


def _between_decisions(states: States) -> tuple[Array, Array]:
    """The game among its D states with a decision. The others are summed up once for all profiles.

    Returns [D, outcome, n] rewards until the next decision, and [D, outcome, D] the discounted
    probability of where that is.
    """
    deciding, idle = states.has_decision, ~states.has_decision
    moves = states.rules.discount * states.transitions
    from_idle = moves[idle, 0]
    idle_visits = np.linalg.inv(np.eye(len(from_idle)) - from_idle[:, idle])
    on_the_way = moves[deciding][..., idle] @ idle_visits
    return (
        states.reward[deciding] + on_the_way @ states.reward[idle, 0],
        moves[deciding][..., deciding] + on_the_way @ from_idle[:, deciding],
    )


def _stable(states: States, reward: Array, moves: Array, split: Array, answer: Array) -> Array:
    """[profile, stage, D, action] as above, for the [profile, D] splits and answers that hold."""
    each, actions = np.arange(len(moves)), np.arange(states.rules.splits)
    ending = states.outcome[split, answer]
    values = np.linalg.solve(np.eye(len(each)) - moves[each, ending], reward[each, ending])
    tie = tolerance(states, values)[:, None, None, None]
    outcome = states.outcome if states.observer.answered else states.outcome[:, :1]

    def worth_to(player: Array) -> Array:
        """[profile, D, split, answer] what each ending is worth to the [D] players."""
        later = moves @ values.T[player]
        worth: Array = np.moveaxis(reward[each, :, player, None] + later, -1, 0)[..., outcome]
        return worth

    proposer, responder = states.mover[[0, -1]][:, states.has_decision]
    is_offered = (actions == split[..., None])[..., None]
    is_given = actions[: outcome.shape[1]] == answer[..., None, None]
    deters = worth_to(proposer) <= values[:, each, proposer, None, None] + tie
    may_answer = np.where(is_offered, is_given, deters)
    if states.observer.answered:
        worth = worth_to(responder)
        may_answer &= worth >= worth.max(axis=-1, keepdims=True) - tie

    holds = may_answer.any(axis=-1).all(axis=(1, 2))
    may_offer: Array = is_offered[holds][:, None, :, :, 0]
    if not states.observer.answered:
        return may_offer
    return np.concatenate([may_offer, may_answer[holds].swapaxes(1, 2)], axis=1)


def _every_table(states: States, may_play: Array) -> list[Array]:
    """The table of each equilibrium with these endings, in a fixed order."""
    every: list[tuple[int, ...]] = []
    for rows in may_play.reshape(-1, states.mover.size, states.rules.splits):
        every.extend(product(*map(np.flatnonzero, rows)))
    every.sort(key=lambda actions: actions[::-1])
    return [pure_table(states, np.reshape(actions, states.shape[:2])) for actions in every]


def enumerate_pure(states: States) -> list[Array]:
    """The table of every pure equilibrium."""
    return _every_table(states, stable_endings(states))


def search(states: States, seed: int) -> list[Array]:
    """The equilibria at which players who take turns to best-respond come to rest.

    They start from all-generous, from all-selfish and from a few random profiles.
    """
    rng, splits = np.random.default_rng(seed), states.rules.splits
    drawn = [rng.integers(splits, size=states.count) for _ in range(RANDOM_STARTS)]
    found: dict[bytes, Array] = {}
    seen: set[int] = set()
    for offers in (0, splits - 1, *drawn):
        table = accepting_table(states, offers)
        for _ in range(MAX_SWEEPS):
            key = table.argmax(axis=-1).tobytes()
            if hash(key) in seen:  # A cycle, or the track of an earlier start.
                break
            seen.add(hash(key))
            if is_equilibrium(states, table):
                found[key] = table
                break
            for seat in range(states.rules.players):
                table = best_response(states, table, seat).table
    return list(found.values())
