"""The game in JAX. Importing this needs the `jax` extra."""

from gathershare.envs.views.jax_env import JaxEnv
from gathershare.envs.views.jax_game import State
from gathershare.envs.views.jax_stack import stack

__all__ = ["JaxEnv", "State", "stack"]
