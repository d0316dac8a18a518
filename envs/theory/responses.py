"""Best responses by policy iteration, and the one-step test for a Markov perfect equilibrium.

With the others fixed, a player faces a Markov decision process. Its policy is optimal in every
state exactly when no single changed action, anywhere, is worth more.
"""

from typing import NamedTuple

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States
from gathershare.envs.theory.values import answer_probs, from_start, outcome_values, state_values


def tolerance(states: States, values: Array) -> Array:
    """[...] the gain that counts as a tie, given [..., S, player] values."""
    tie: Array = 1e-9 * states.dynamics.scale + 1e-12 * np.abs(values).max(axis=(-1, -2))
    return tie


def action_values(states: States, table: Array, values: Array, seat: int | None = None) -> Array:
    """[..., stage, S, action] what each action is worth to the row's mover.

    With `seat`, `values` has that player's column alone, and every row holds its worth to it.
    """
    if seat is None:
        returns = outcome_values(states, values)
        picks = states.mover[:2, :, None] == np.arange(states.rules.players)
        roles = [(returns * pick[:, None, :]).sum(axis=-1) for pick in picks]
    else:
        roles = [outcome_values(states, values, slice(seat, seat + 1))[..., 0]]
    if not states.observer.answered:
        return np.expand_dims(roles[0], -3)
    worth = np.empty(table.shape)
    by_answer = roles[0][..., states.distinct_outcome]
    worth[..., 0, :, :] = (answer_probs(states, table) * by_answer).sum(axis=-1)
    worth[..., 1:, :, :] = roles[-1][..., states.outcome].swapaxes(-2, -3)
    return worth


def improvable(states: States, table: Array, values: Array) -> Array:
    """[..., stage, S] whether the mover gains by one other action there."""
    worth = action_values(states, table, values)
    gain = worth.max(axis=-1) - (table * worth).sum(axis=-1)
    rows: Array = gain > tolerance(states, values)[..., None, None]
    return rows


class Response(NamedTuple):
    """A best response: the new table, the player's [S, 1] values, and its [stage, S] gains."""

    table: Array
    values: Array
    gains: Array


def gains_from_start(states: States, response: Response, values: Array, seat: int) -> float:
    """What a response gains its player over the [S, player] values."""
    return max(0.0, float(from_start(states, response.values - values[:, [seat]]).item()))


def best_response(states: States, table: Array, seat: int, values: Array | None = None) -> Response:
    """The best that `seat` can do against the rest of the table. It keeps its own play in a tie.

    `values` are the table's, for all players, if they are known already. A batch of small
    tables works too.
    """
    column = slice(seat, seat + 1)
    own = states.mover == seat
    values = state_values(states, table, column) if values is None else values[..., column]
    table = table.copy()
    before = None
    for _ in range(10_000):
        worth = action_values(states, table, values, seat)
        now = (table * worth).sum(axis=-1)
        before = now if before is None else before
        switch = own & (worth.max(axis=-1) - now > tolerance(states, values)[..., None, None])
        if not switch.any():
            return Response(table, values, np.where(own, now - before, 0).clip(min=0))
        table[switch] = np.eye(states.rules.splits)[worth[switch].argmax(axis=-1)]
        # The rest of a batch keeps its values, so that no table's digits depend on its neighbours.
        has_switched = switch.any(axis=(-1, -2), keepdims=True)
        values = np.where(has_switched, state_values(states, table, column), values)
    raise ArithmeticError(f"no best response settled at discount {states.rules.discount}")
