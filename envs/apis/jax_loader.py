"""The way to the JAX environment for code that must not import JAX until it is asked to."""

from typing import TYPE_CHECKING, Any

from gathershare.envs.core.validation import require_extra
from gathershare.envs.rules import Rules

if TYPE_CHECKING:
    from gathershare.envs.apis.jax_env import JaxEnv


def jax_env(rules: Rules | None = None, **settings: Any) -> "JaxEnv":
    """The pure-function environment, with JaxMARL's interface and `parallel_env`'s settings.

    `world_state=True` adds the whole state to the observations, for a centralised critic.
    """
    require_extra("jax", "jax", "jax_env")
    from gathershare.envs.apis.jax_env import JaxEnv

    return JaxEnv(rules, **settings)
