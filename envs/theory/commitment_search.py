"""Good commitments in a game that is beyond the exact method. None is proved to be the best.

The leader's value jumps wherever the follower changes its response, so climbing from one policy
is not enough. We start from many, keep the best one for each response, and improve each of those.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States
from gathershare.envs.theory import equilibria
from gathershare.envs.theory.commitment_values import respond_to_each
from gathershare.envs.theory.policies import pure_table
from gathershare.envs.theory.responses import action_values, tolerance
from gathershare.envs.theory.values import DIRECT_LIMIT, from_start, state_values

RANDOM_STARTS = 256
RESPONSES_TRIED = 12
MAX_PROBABILITIES = 256
"""The most numbers that the leader's policy may have, if we are to improve it."""
_STEP = 1e-7


def candidates(states: States, leader: int, known: Array, seed: int) -> Iterator[Array]:
    """Batches of tables, which begin with the `known` ones."""
    rows = (states.mover == leader) & states.has_decision & states.reachable
    starts = [known, _constant_tables(states)]
    if equilibria.can_list(states, rows):
        every = equilibria.pure_tables(states, rows)
        starts += [_best_by_response(states, leader, batch) for batch in every]
    yield from starts
    if states.count > DIRECT_LIMIT or rows.sum() * states.rules.splits > MAX_PROBABILITIES:
        return

    drawn = np.repeat(pure_table(states, 0)[None], RANDOM_STARTS, axis=0)
    rng = np.random.default_rng(seed)
    drawn[:, rows] = rng.dirichlet([0.3] * states.rules.splits, (RANDOM_STARTS, rows.sum()))
    for table in _best_by_response(states, leader, np.concatenate([*starts, drawn])):
        yield _improved(states, leader, rows, table)[None]


def _constant_tables(states: States) -> Array:
    """The leader always makes one offer, and accepts either every offer or only the equal one."""
    stages, _, splits = states.shape
    actions = np.zeros((2, 2, stages, 1), np.intp)
    actions[1, :, 0] = splits - 1
    actions[:, 1, 2:] = 1
    return pure_table(states, actions.reshape(-1, stages, 1))


def _best_by_response(states: States, leader: int, tables: Array) -> Array:
    """The best table for each response that they draw from the follower. The best comes first."""
    answered, values = respond_to_each(states, leader, tables)
    answered = answered[np.argsort(-values, kind="stable")]
    responses = answered[:, (states.mover != leader) & states.reachable].argmax(axis=-1)
    _, first = np.unique(responses, axis=0, return_index=True)
    best: Array = answered[np.sort(first)[:RESPONSES_TRIED]]
    return best


def _improved(states: States, leader: int, rows: Array, table: Array) -> Array:
    """Change the leader's policy for as long as that pays, a step at a time."""
    answered, values = respond_to_each(states, leader, table[None])
    best: Array = answered[0]
    value = values[0]
    while True:
        tried = np.concatenate(
            [_with_one_change(states, rows, best), [_optimised(states, leader, rows, best)]]
        )
        answered, values = respond_to_each(states, leader, tried)
        if values.max() <= value + 1e-7 * abs(value) + tolerance(states, values[:, None]):
            return best
        best, value = answered[values.argmax()], values.max()


def _with_one_change(states: States, rows: Array, table: Array) -> Array:
    """Every table in which one of the rows has become sure of one action."""
    splits = states.rules.splits
    stage, state = np.nonzero(rows)
    changed = np.tile(table, (len(state), splits, 1, 1, 1))
    changed[np.arange(len(state)), :, stage, state] = np.eye(splits)
    tables: Array = changed.reshape(-1, *states.shape)
    return tables


def _optimised(states: States, leader: int, rows: Array, table: Array) -> Array:
    """A local optimum among the leader's policies to which the follower responds as it does now."""
    from scipy.optimize import minimize

    follower = 1 - leader
    splits = states.rules.splits
    deciding = (states.mover == follower) & states.has_decision & states.reachable
    not_played = deciding[..., None] & (table == 0)

    def tables_of(probs: Array) -> Array:
        tables = np.repeat(table[None], len(probs), axis=0)
        tables[:, rows] = probs.reshape(len(probs), -1, splits)
        return tables

    @lru_cache(maxsize=1)
    def measured(key: bytes) -> tuple[Array, Array]:
        """The leader's value and what each deviation would cost the follower, with their slopes."""
        probs = np.frombuffer(key)
        tables = tables_of(probs + _STEP * np.eye(len(probs) + 1, len(probs), -1))
        values = state_values(states, tables)
        worth = action_values(states, tables, values[..., [follower]], follower)
        costs = ((tables * worth).sum(axis=-1, keepdims=True) - worth)[:, not_played]
        found = np.hstack([from_start(states, values)[:, [leader]], costs]) / states.dynamics.scale
        return found[0], (found[1:] - found[0]).T / _STEP

    sums = np.kron(np.eye(rows.sum()), np.ones(splits))
    adds_up_to_one = {"type": "eq", "fun": lambda x: sums @ x - 1, "jac": lambda _: sums}
    no_deviation_pays = {
        "type": "ineq",
        "fun": lambda x: measured(x.tobytes())[0][1:],
        "jac": lambda x: measured(x.tobytes())[1][1:],
    }
    best = minimize(
        lambda x: -measured(x.tobytes())[0][0],
        table[rows].ravel(),
        jac=lambda x: -measured(x.tobytes())[1][0],
        method="SLSQP",
        bounds=[(0, 1)] * sums.shape[1],
        constraints=[adds_up_to_one, no_deviation_pays],
        options={"ftol": 1e-11, "maxiter": 50},
    )
    [found] = tables_of(best.x.clip(min=0).round(13)[None])
    scaled: Array = found / found.sum(axis=-1, keepdims=True)
    return scaled
