"""The JAX environment and JaxMARL's coin game in one harness: `vmap` over games, `scan` over steps.

Each game gets a key of its own and random actions in every step. All that a step returns is
carried on to the next, so that the compiler can drop none of the work.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import jax
import numpy as np

from gathershare.envs import jax_env

GAMES, STEPS = 1024, 128


def ours(seed: int, **fields: Any) -> Callable[[], int]:
    """Steps of our game."""
    return _random_play(jax_env(**fields), seed)


def coin_game(seed: int) -> Callable[[], int]:
    """Steps of JaxMARL's coin game, which must be installed."""
    return _random_play(import_module("jaxmarl").make("coin_game"), seed)


def _random_play(env: Any, seed: int) -> Callable[[], int]:
    rng = np.random.default_rng(seed)
    moves = {
        name: rng.integers(env.action_space(name).n, size=(STEPS, GAMES), dtype=np.int32)
        for name in env.agents
    }
    moves = jax.device_put(moves)

    def step(last: Any, inputs: Any) -> tuple[Any, None]:
        key, actions = inputs
        _, states, *_ = last
        return jax.vmap(env.step)(jax.random.split(key, GAMES), states, actions), None

    @jax.jit
    def play(key: jax.Array, moves: Any) -> Any:
        reset_key, first_key, key = jax.random.split(key, 3)
        started = jax.vmap(env.reset)(jax.random.split(reset_key, GAMES))
        first, _ = step(started, (first_key, {name: own[0] for name, own in moves.items()}))
        later = {name: own[1:] for name, own in moves.items()}
        return jax.lax.scan(step, first, (jax.random.split(key, STEPS - 1), later))[0]

    def work() -> int:
        _, _, rewards, *_ = play(jax.random.key(rng.integers(2**31)), moves)
        rewards[env.agents[0]].block_until_ready()
        return GAMES * STEPS

    return work
