"""Pure Markov perfect equilibria, found numerically: all of them, or as many as a search meets."""

from typing import Any

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States
from gathershare.envs.theory.policies import pure_table
from gathershare.envs.theory.responses import best_response, improvable
from gathershare.envs.theory.values import DIRECT_LIMIT, state_values

MAX_PROFILES = 2**16
RANDOM_STARTS = 4
MAX_SWEEPS = 30


def is_equilibrium(states: States, table: Array) -> Array:
    """[...] whether nobody can gain in any state, for one table or a batch."""
    return np.asarray(~improvable(states, table, state_values(states, table)).any(axis=(-1, -2)))


def find_pure(states: States, seed: int) -> tuple[list[Array], bool]:
    """The tables of pure equilibria, and whether they are all that there are."""
    if states.count <= DIRECT_LIMIT and np.log2(_options(states)).sum() <= np.log2(MAX_PROFILES):
        return enumerate_pure(states), True
    return search(states, seed), False


def accepting_table(states: States, offers: Any) -> Array:
    """The table, or [...] tables, with the given [..., S] offers, whose responders accept."""
    actions = np.zeros((*np.shape(offers)[:-1], *states.shape[:2]), np.intp)
    actions[..., 0, :] = offers
    actions[..., 1:, :] = states.dynamics.accepting[: states.observer.stages - 1, None]
    return pure_table(states, actions)


def _other_answer(states: States) -> Array:
    """[stage - 1, 1] the first answer whose effect differs from answer 0's, or 0 if none does."""
    paid = states.dynamics.paid[: states.observer.stages - 1]
    answers: Array = (paid != paid[:, :1]).argmax(axis=1, keepdims=True)
    return answers


def _options(states: States) -> Array:
    """[stage, S] how many actions differ in effect: K splits, up to two answers, 1 without food."""
    options = np.full(states.shape[:2], states.rules.splits)
    options[1:] = np.where(_other_answer(states), 2, 1)
    return np.where(states.has_food, options, 1)


def enumerate_pure(states: States) -> list[Array]:
    """The table of every pure equilibrium."""
    options = _options(states).ravel()
    strides = np.cumprod(options) // options
    total = int(options.prod())
    batch = max(1, 2**20 // (states.count * options.size * states.rules.splits))
    found: list[Array] = []
    for first in range(0, total, batch):
        numbers = np.arange(first, min(first + batch, total))[:, None]
        actions = (numbers // strides % options).reshape(-1, *states.shape[:2])
        actions[:, 1:] *= _other_answer(states)
        tables = pure_table(states, actions)
        found.extend(tables[is_equilibrium(states, tables)])
    return found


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
