"""Several games as one pytree, for `vmap`."""

from collections.abc import Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from gathershare.envs.core.errors import BadInput

Tree = TypeVar("Tree")


def stack(games: Sequence[Tree]) -> Tree:
    """Environments, or value functions, of one shape as one whose arrays have a leading axis."""
    if len(games) == 0:
        raise BadInput("stack needs at least one game")
    if len({jax.tree.structure(game) for game in games}) > 1:
        raise BadInput(
            "stacked games must agree in players, splits, health_levels, sharing, memory and "
            "observation, and in having partners or a disguise"
        )
    stacked: Tree = jax.tree.map(lambda *parts: jnp.asarray(np.stack(parts)), *games)
    return stacked
