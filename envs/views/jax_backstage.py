"""An arena's script and disguise, as a pytree that a `JaxGame` consults in each step."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gathershare.envs.views.backstage import Backstage
from gathershare.envs.views.disguise import Disguise
from gathershare.envs.views.jax_draws import DRAW_RANGE, pick, scaled


class JaxBackstage(NamedTuple):
    """What an arena does not use is `None`, and costs nothing.

    Of a step's draws, the script takes the first and noisy rewards the last, one for each player.
    """

    scripted: Any = None  # [n]
    script_edges: Any = None  # [stage * S, action - 1]
    splits: Any = None  # [action]
    reward_scale: Any = None
    reward_noise: Any = None

    @classmethod
    def of(cls, hidden: Backstage | None) -> "JaxBackstage":
        if hidden is None:
            return cls()
        used: dict[str, Any] = {}
        if hidden.script is not None:
            edges = np.cumsum(hidden.script.reshape(-1, hidden.rules.splits), axis=-1)[:, :-1]
            used.update(scripted=hidden.scripted, script_edges=scaled(edges))
        disguise = hidden.disguise
        if disguise.splits:
            used.update(splits=np.array(disguise.splits))
        if disguise.changes_rewards:
            used.update(reward_scale=float(disguise.reward_scale))
            used.update(reward_noise=float(disguise.reward_noise))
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
        self, mover: jax.Array, row: jax.Array, action: jax.Array, luck: jax.Array
    ) -> jax.Array:
        """The action that counts: the script's, if the mover has one."""
        by_script = pick(jnp.asarray(self.script_edges)[row], luck[0])
        return jnp.where(jnp.asarray(self.scripted)[mover], by_script, action)

    def rewards(self, shares: jax.Array, luck: jax.Array) -> jax.Array:
        """What the learners see of [n] shares."""
        if self.reward_noise is None:
            return shares
        uniform = luck[-len(shares) :] / DRAW_RANGE
        seen: jax.Array = Disguise(self.reward_scale, self.reward_noise).reward(shares, uniform)
        return seen
