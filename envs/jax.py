"""The game in JAX: an environment, and exact values. Importing this needs the `jax` extra."""

from gathershare.envs.apis.jax_env import JaxEnv, stack
from gathershare.envs.apis.jax_game import State
from gathershare.envs.apis.jax_values import exact_values, logit_policies, logit_situations

__all__ = ["JaxEnv", "State", "exact_values", "logit_policies", "logit_situations", "stack"]
