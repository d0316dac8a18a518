"""Spaces that can be sampled under `jit`, with the attributes of JaxMARL's.

JaxMARL's wrappers test a space's class. So a program that has imported JaxMARL gets JaxMARL's own
spaces, and any other program is spared that import.
"""

import sys
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from gymnasium import spaces

from gathershare.envs.core.arrays import Array


@dataclass(frozen=True)
class Discrete:
    """The integers from 0 to n-1."""

    n: int
    dtype: Any
    shape: tuple[int, ...] = ()

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.randint(key, self.shape, 0, self.n, self.dtype)

    def contains(self, x: Any) -> jax.Array:
        return jnp.logical_and(x >= 0, x < self.n)


@dataclass(frozen=True, eq=False)
class Box:
    """The vectors between two bounds."""

    low: Array
    high: Array
    shape: tuple[int, ...]
    dtype: Any

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, x: Any) -> jax.Array:
        return jnp.all((x >= self.low) & (x <= self.high))


def for_jax(space: spaces.Space[Any]) -> Any:
    """The twin of a Gymnasium `Box` or `Discrete`."""
    classes = sys.modules.get("jaxmarl.environments.spaces", sys.modules[__name__])
    if isinstance(space, spaces.Box):
        return classes.Box(space.low, space.high, space.shape, jnp.float32)
    assert isinstance(space, spaces.Discrete)
    return classes.Discrete(int(space.n), jnp.result_type(int))
