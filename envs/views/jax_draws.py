"""Random draws as whole numbers below 2^31, and chances on the same scale.

A float32 would round a chance to 7 digits, and a discount close to 1 to certainty. One call makes
all the draws of a step, because a draw costs more than the rest of the step.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gathershare.envs.core.arrays import Array

DRAW_RANGE = 2.0**31


def draw(key: jax.Array, *shape: int) -> jax.Array:
    """Uniform draws."""
    return jax.random.bits(key, shape, jnp.uint32) >> 1


def scaled(chances: Any) -> Array:
    """The bounds below which a draw falls with these chances. Only a chance of 0 gives 0."""
    return np.asarray(np.ceil(np.multiply(chances, DRAW_RANGE)), np.uint32)


def pick(edges: Any, luck: jax.Array) -> jax.Array:
    """The choice that a draw falls to: how many of the [choices - 1] edges it reaches."""
    return jnp.sum(luck >= edges, dtype=int)
