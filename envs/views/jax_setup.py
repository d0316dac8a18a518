"""An arena's script and disguise, as a pytree that a `JaxGame` consults in each step."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gathershare.envs.views.jax_draws import DRAW_RANGE, pick, scaled
from gathershare.envs.views.setup import Setup
from gathershare.envs.views.wrapper import Wrapper


class JaxSetup(NamedTuple):
    """What an arena does not use is `None`, and costs nothing.

    Of a step's draws, the script takes the first and noisy rewards the last, one for each player.
    """

    scripted: Any = None  # [n]
    script_edges: Any = None  # [stage * S, action - 1]
    splits: Any = None  # [action]
    reward_scale: Any = None
    reward_noise: Any = None

    @classmethod
    def of(cls, setup: Setup | None) -> "JaxSetup":
        if setup is None:
            return cls()
        used: dict[str, Any] = {}
        if setup.script is not None:
            edges = np.cumsum(setup.script.reshape(-1, setup.rules.splits), axis=-1)[:, :-1]
            used.update(scripted=setup.scripted, script_edges=scaled(edges))
        wrapper = setup.wrapper
        if wrapper.splits:
            used.update(splits=np.array(wrapper.splits))
        if wrapper.changes_rewards:
            used.update(reward_scale=float(wrapper.reward_scale))
            used.update(reward_noise=float(wrapper.reward_noise))
        return cls(**used)

    @property
    def has_script(self) -> bool:
        return self.scripted is not None

    def draws_a_step(self, players: int) -> int:
        return int(self.has_script) + (0 if self.reward_noise is None else players)

    def split_or_answer(self, action: jax.Array, offering: jax.Array) -> jax.Array:
        """What a learner's action stands for."""
        if self.splits is None:
            return action
        return jnp.where(offering, jnp.asarray(self.splits)[action], action)

    def overruled(
        self, mover: jax.Array, row: jax.Array, action: jax.Array, draws: jax.Array
    ) -> jax.Array:
        """The action that counts: the script's, if the mover has one."""
        by_script = pick(jnp.asarray(self.script_edges)[row], draws[0])
        return jnp.where(jnp.asarray(self.scripted)[mover], by_script, action)

    def rewards(self, shares: jax.Array, draws: jax.Array) -> jax.Array:
        """What the learners see of [n] shares."""
        if self.reward_noise is None:
            return shares
        uniform = draws[-len(shares) :] / DRAW_RANGE
        seen: jax.Array = Wrapper(self.reward_scale, self.reward_noise).reward(shares, uniform)
        return seen
