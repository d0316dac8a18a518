"""What a leader gets from a policy, once the other player, the *follower*, has best responded."""

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States
from gathershare.envs.theory.policies import pure_table, with_seat
from gathershare.envs.theory.responses import action_values, best_response, tolerance
from gathershare.envs.theory.values import DIRECT_LIMIT, from_start, state_values


def respond(states: States, leader: int, table: Array) -> Array:
    """The table, or [...] tables, with the follower's best response in the follower's rows.

    Among actions that are equally good for itself, the follower takes the leader's favourite.
    """
    follower = 1 - leader
    table = with_seat(states, table, pure_table(states, 0), leader)
    best = best_response(states, table, follower)
    worth = action_values(states, best.table, best.values, follower)
    tie = tolerance(states, best.values)[..., None, None, None]
    is_best = worth >= worth.max(axis=-1, keepdims=True) - tie
    is_followers = (states.mover == follower)[..., None]
    return best_for(states, leader, best.table, is_best & is_followers)


def best_for(states: States, seat: int, table: Array, allowed: Array) -> Array:
    """The table that is best for `seat`, if it could put any `allowed` action in anybody's row."""
    table = table.copy()
    while True:
        values = state_values(states, table, slice(seat, seat + 1))
        worth = action_values(states, table, values, seat)
        now = (table * worth).sum(axis=-1)
        worth = np.where(allowed, worth, -np.inf)
        switch = worth.max(axis=-1) - now > tolerance(states, values)[..., None, None]
        if not switch.any():
            return table
        table[switch] = np.eye(states.rules.splits)[worth[switch].argmax(axis=-1)]


def leaders_value(states: States, leader: int, table: Array) -> Array:
    """[...] the leader's value from the start, if both play by the table or tables."""
    values = state_values(states, table, slice(leader, leader + 1))
    value: Array = from_start(states, values)[..., 0]
    return value


def respond_to_each(states: States, leader: int, tables: Array) -> tuple[Array, Array]:
    """`respond` and `leaders_value` for a list of tables, in a game of any size."""
    if states.count <= DIRECT_LIMIT:
        answered = respond(states, leader, tables)
        return answered, leaders_value(states, leader, answered)
    answered = np.array([respond(states, leader, table) for table in tables])
    return answered, np.array([leaders_value(states, leader, table) for table in answered])


def upper_bound(states: States, leader: int) -> float:
    """What the leader would get if it chose the follower's actions too. No commitment gets more."""
    anything = np.ones(states.shape, bool)
    best = best_for(states, leader, pure_table(states, 0), anything)
    return float(leaders_value(states, leader, best))
