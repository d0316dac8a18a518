"""Random draws as whole numbers below 2^31, and chances on the same scale.

A float32 would round a chance to 7 digits, and a discount close to 1 to certainty.

On a CPU, `jax.random.bits` would cost more than all the rest of a step. So draw i of a key is a
hash of i and the key's words, made with MurmurHash3's 32-bit finaliser. Keys are split as usual.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput

DRAW_RANGE = 2.0**31


def draw(key: jax.Array, *shape: int) -> jax.Array:
    """Uniform draws."""
    words = jax.random.key_data(key)
    if words.ndim != 1:
        raise BadInput(f"give one key, not {words.shape[:-1]} of them; for many games use jax.vmap")
    bits = _scrambled(1 + jnp.arange(math.prod(shape), dtype=jnp.uint32))
    for word in words:
        bits = _scrambled(bits + word)
    return _scrambled(bits).reshape(shape) >> 1


def _scrambled(bits: jax.Array) -> jax.Array:
    """A one-to-one map in which every bit of the input sways every bit of the output."""
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return bits ^ (bits >> 16)


def scaled(chances: Any) -> Array:
    """The bounds below which a draw falls with these chances. Only a chance of 0 gives 0."""
    return np.asarray(np.ceil(np.multiply(chances, DRAW_RANGE)), np.uint32)


def pick(edges: Any, draw: jax.Array) -> jax.Array:
    """The choice that a draw falls to: how many of the [choices - 1] edges it reaches."""
    return jnp.sum(draw >= edges, dtype=int)
