"""The environment as pure functions, with JaxMARL's interface."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces

from gathershare.envs.core import checks
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.horizon import checked as checked_horizon
from gathershare.envs.core.observations import Position
from gathershare.envs.rules import Rules, player_names, resolve
from gathershare.envs.views.jax_draws import draw
from gathershare.envs.views.jax_game import JaxGame, State, Step, either
from gathershare.envs.views.jax_limits import require_index_fits, require_pay_fits
from gathershare.envs.views.jax_spaces import for_jax
from gathershare.envs.views.setup import Setup

ByName = dict[str, jax.Array]
Transition = tuple[ByName, State, ByName, ByName, ByName]


@jax.tree_util.register_pytree_node_class
class JaxEnv:
    """The parallel environment for `jit`, `vmap` and `scan`. It is a pytree: see `stack`.

    A round is one step in the dictator game and two, offer and answer, in the ultimatum. Every
    agent acts in every step, and an idle one's action is ignored. Compiled code cannot raise, so
    an action out of range makes all the rewards of its step NaN.
    """

    name = "gathering_sharing_v0"

    def __init__(
        self,
        rules: Rules | None = None,
        *,
        horizon: str = "random",
        max_cycles: int | None = None,
        observation: str = "box",
        _setup: Setup | None = None,
        **fields: Any,
    ) -> None:
        rules = resolve(rules, fields)
        horizon, max_cycles = checked_horizon(horizon, max_cycles)
        self._game = JaxGame.of(rules, horizon, max_cycles, observation, _setup)
        require_pay_fits(rules)
        require_index_fits(self._game.observer)
        self._rules: Rules | None = rules
        self._setup = _setup
        self.agents = player_names(rules)

    def tree_flatten(self) -> tuple[tuple[JaxGame], tuple[str, ...]]:
        return (self._game,), tuple(self.agents)

    @classmethod
    def tree_unflatten(cls, agents: tuple[str, ...], children: tuple[JaxGame]) -> "JaxEnv":
        env = cls.__new__(cls)
        (env._game,) = children
        env.agents = list(agents)
        env._rules = env._setup = None
        return env

    @property
    def rules(self) -> Rules:
        """The game being played."""
        if self._rules is None:
            raise AttributeError("a stacked or traced environment has no rules: ask the original")
        return self._rules if self._setup is None else self._setup.shown_rules

    @property
    def learner_discount(self) -> Any:
        """The gamma for a learner that discounts once per step."""
        return self._game.learner_discount

    @property
    def num_agents(self) -> int:
        return len(self.agents)

    @property
    def agent_classes(self) -> dict[str, list[str]]:
        return {"player": self.agents[:]}

    @property
    def observation_spaces(self) -> dict[str, Any]:
        return dict.fromkeys(self.agents, for_jax(self._game.observer.space()))

    @property
    def action_spaces(self) -> dict[str, Any]:
        return dict.fromkeys(self.agents, for_jax(spaces.Discrete(self._game.observer.splits)))

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    @jax.jit
    def reset(self, key: jax.Array) -> tuple[ByName, State]:
        """The observations and the state at the start of an episode."""
        state = self._game.start(draw(key))
        return self.get_obs(state), state

    @jax.jit
    def step(
        self, key: jax.Array, state: State, actions: ByName, reset_state: State | None = None
    ) -> Transition:
        """Like `step_env`, but an episode that ends gives way to a new one, or to `reset_state`."""
        draws = draw(key, self._game.draws_a_step)
        step = self._play(state, actions, draws)
        if reset_state is None:
            return self._shown(step, self._game.restart(step, draws))
        return self._shown(step, either(step.terminated | step.truncated, reset_state, step.state))

    @jax.jit
    def step_env(self, key: jax.Array, state: State, actions: ByName) -> Transition:
        """Returns observations, the state, rewards, dones (with "__all__") and an info.

        `info["terminated"]` and `info["truncated"]` are [seat] flags, which tell an end from a
        time limit. Bootstrap a truncated episode from these observations: `step` drops them.
        """
        step = self._play(state, actions, draw(key, self._game.draws_a_step))
        return self._shown(step, step.state)

    def get_obs(self, state: State) -> ByName:
        """Everybody's observation."""
        observer, n = self._game.observer, self.num_agents
        if observer.form == "index":
            first = self._game.row(state) * n
            return {name: first + seat for seat, name in enumerate(self.agents)}
        # As one entry each, all the healths and all the records compile to one operation each.
        position = Position(state.proposer, [state.health], [state.records])
        measures = observer.measures(position, state.stage)
        public = jnp.hstack([jax.nn.one_hot(state.proposer, n), *measures], dtype=jnp.float32)
        seats = zip(self.agents, np.eye(n, dtype=np.float32), strict=True)
        return {name: jnp.concatenate([seat, public]) for name, seat in seats}

    def get_avail_actions(self, state: State) -> ByName:
        """Every action is always legal."""
        return dict.fromkeys(self.agents, jnp.ones(self._game.observer.splits, bool))

    def _play(self, state: State, actions: ByName, draws: jax.Array) -> Step:
        if not isinstance(actions, Mapping):
            raise BadInput(f"actions must be a dict by agent name, not {type(actions).__name__}")
        checks.known_keys("agent", actions, self.agents)
        chosen = jnp.stack([_action_of(name, actions) for name in self.agents])
        legal = (chosen >= 0) & (chosen < self._game.observer.splits)
        step = self._game.step(state, jnp.where(legal, chosen, 0), draws)
        return step._replace(rewards=jnp.where(legal.all(), step.rewards, jnp.nan))

    def _shown(self, step: Step, state: State) -> Transition:
        rewards = dict(zip(self.agents, step.rewards, strict=True))
        dones = dict.fromkeys([*self.agents, "__all__"], step.terminated | step.truncated)
        info = {
            "terminated": jnp.full(self.num_agents, step.terminated),
            "truncated": jnp.full(self.num_agents, step.truncated),
        }
        return self.get_obs(state), state, rewards, dones, info


def _action_of(name: str, actions: ByName) -> jax.Array:
    if name not in actions:
        raise BadInput(f"no action for {name}; in JAX an idle player needs one too")
    action = jnp.asarray(actions[name])
    if action.size != 1 or not jnp.issubdtype(action.dtype, jnp.integer):
        raise BadInput(
            f"the action of {name} must be one integer, not {action.dtype} of shape {action.shape}"
        )
    return action.reshape(()).astype(int)
