"""Exact values of a policy table: the solution of V = r + γPV, from the game's tables alone.

Small games are solved directly, a whole batch of tables at once. Large ones never form P: a
Krylov method works on the afterstates, and its answer is checked against the equation.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States

DIRECT_LIMIT = 200
"""The most states that are solved directly."""


def acceptance(states: States, table: Array) -> Array:
    """[..., S, split] the probability that each split is accepted, once it is offered."""
    if states.observer.answered:
        return table[..., 1:, :, 0].swapaxes(-1, -2)
    return np.ones(states.shape[1:])


def answer_probs(states: States, table: Array) -> Array:
    """[..., S, split, answer] the probabilities of the answers in `states.distinct_outcome`."""
    answers = states.distinct_outcome.shape[1]
    probs = table[..., 1:, :, :answers].swapaxes(-2, -3).copy()
    probs[..., -1] = (1 - probs[..., :-1].sum(axis=-1)).clip(min=0)  # The last stands for the rest.
    return probs


def outcome_probs(states: States, table: Array) -> Array:
    """[..., S, outcome] the probability of each outcome of the round."""
    offered = table[..., 0, :, :]
    if not states.observer.answered:
        return offered
    moves = (offered[..., None] * answer_probs(states, table)).reshape(*offered.shape[:-1], -1)
    outcomes = states.distinct_outcome.ravel()
    order = outcomes.argsort(kind="stable")
    firsts = outcomes[order].searchsorted(np.arange(states.outcomes))
    probs: Array = np.add.reduceat(moves[..., order], firsts, axis=-1)
    return probs


def state_values(states: States, table: Array, players: slice = slice(None)) -> Array:
    """[..., S, player] the value of each state, in the rewards that the players feel."""
    return _values(states, table, states.reward[..., players])


def food_from_start(states: States, table: Array, values: Array) -> Array:
    """[..., player] the values from the start in food, given the table's `state_values`."""
    return from_start(states, _values(states, table, states.pay) if states.preferences else values)


def _values(states: States, table: Array, rewards: Array) -> Array:
    probs = outcome_probs(states, table)
    return discounted_sums(states, probs, np.einsum("...so,...soi->...si", probs, rewards))


def from_start(states: States, values: Array) -> Array:
    """[..., column] the mean of [..., S, column] values over the first proposer."""
    mean: Array = states.chances @ values[..., states.start, :]
    return mean


def outcome_values(states: States, values: Array, players: slice = slice(None)) -> Array:
    """[..., S, outcome, player] an outcome's reward plus the discounted value of what follows."""
    ahead = np.moveaxis(states.expect(np.moveaxis(values, -2, 0)), 0, -2)
    later = (states.discount * ahead)[..., states.after, :]
    returns: Array = states.reward[..., players] + later
    return returns


def generosity(states: States, table: Array) -> Array:
    """[..., n] each player's share of equal splits among its turns as a proposer with food.

    Turns are counted along the play from the start, discounted. In the paper's game a player has
    one such state, so this is the probability of the equal split there.
    """
    equal = table[..., 0, :, 0]
    n = states.rules.players
    turn = (states.proposer[:, None] == np.arange(n)) * states.has_food[:, None].astype(float)
    # A player who never gets a turn is judged as if it had the first. If play starts without
    # food, all its turns with food count alike; with none at all, it is not generous.
    if states.has_food[states.start[0]]:
        without_turns: Array = equal[..., states.start]
    else:
        without_turns = equal @ turn / turn.sum(axis=0).clip(min=1)
    if np.count_nonzero(states.has_food) <= n:
        return without_turns
    counted = np.concatenate(np.broadcast_arrays(turn, turn * equal[..., None]), axis=-1)
    counts = from_start(states, discounted_sums(states, outcome_probs(states, table), counted))
    has_turns = (states.chances > 0) & (counts[..., :n] > 1e-12 * states.chances)
    share = np.divide(counts[..., n:], counts[..., :n], out=without_turns, where=has_turns)
    return np.asarray(share.clip(0, 1).round(10))


def discounted_sums(states: States, probs: Array, rewards: Array) -> Array:
    """[..., S, column] the expected discounted sums of [..., S, column] rewards."""
    if states.count > DIRECT_LIMIT:
        return _iterated(states, probs, rewards)
    moves = np.einsum("...so,sot->...st", probs, states.transitions)
    return np.linalg.solve(np.eye(states.count) - states.discount * moves, rewards)


def state_visits(states: States, table: Array) -> Array:
    """[S] the discounted number of rounds that are played from each state, from the start on."""
    probs = states.rules.discount * outcome_probs(states, table)
    if states.count > DIRECT_LIMIT:
        visits = _fixed_point(
            lambda mass: states.arrivals(mass[:, None] * probs), states.start_probs
        )
    else:
        moves = np.einsum("so,sot->ts", probs, states.transitions)
        visits = np.linalg.solve(np.eye(states.count) - moves, states.start_probs)
    return np.where(states.exhausted, 0.0, visits.clip(min=0))


def _iterated(states: States, probs: Array, rewards: Array) -> Array:
    from scipy.sparse import csr_array

    rows, outcomes = np.nonzero(probs)
    leads_to = csr_array(
        (states.rules.discount * probs[rows, outcomes], (rows, states.after[rows, outcomes])),
        shape=(states.count, len(states.arrival)),
    )

    def sums(reward: Array) -> Array:
        scale = np.abs(reward).max() or 1.0
        target = states.expect(reward / scale)
        ahead = _fixed_point(lambda ahead: states.expect(leads_to @ ahead), target)
        values: Array = reward + scale * (leads_to @ ahead)
        return values

    return np.stack([sums(reward) for reward in rewards.T], axis=-1)


def _fixed_point(step: Callable[[Array], Array], target: Array) -> Array:
    """The x for which x = target + step(x), where `step` is linear and discounts."""
    from scipy.sparse.linalg import LinearOperator, lgmres

    operator = LinearOperator((len(target),) * 2, lambda x: x - step(x), dtype=float)
    x = np.zeros(len(target))
    # NumPy and SciPy each bring a pool of BLAS threads, and here the two only slow each other.
    with _thread_pools().limit(limits=1, user_api="blas"):
        for _ in range(50):
            residual = target - operator @ x
            # Then x is off by at most this residual over 1 - γ.
            if np.abs(residual).max() <= 1e-14 * max(1.0, np.abs(x).max()):
                return x
            x += lgmres(operator, residual, rtol=1e-8, atol=0, inner_m=40, maxiter=20)[0]
    raise ArithmeticError("the values did not converge: the discount is too close to 1")


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
