"""The environment as pure functions, with JaxMARL's interface and spaces."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces

from gathershare.envs.apis.jax_game import (
    JaxGame,
    JaxSetup,
    State,
    Step,
    draw,
    either,
    require_pay_fits,
)
from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.horizon import checked as checked_horizon
from gathershare.envs.core.observations import Position
from gathershare.envs.rules import SHAPE_FIELDS, Rules, player_names, resolve

Tree = TypeVar("Tree")
ByName = dict[str, jax.Array]
Transition = tuple[ByName, State, ByName, ByName, ByName]


@jax.tree_util.register_pytree_node_class
class JaxEnv:
    """The parallel environment for `jit`, `vmap` and `scan`. It is a pytree: see `stack`.

    A round is one step in the dictator game and two, offer and answer, in the ultimatum. Every
    agent acts in every step, and an idle one's action is ignored. Compiled code cannot raise, so
    an action out of range makes all the rewards of its step NaN.

    With `world_state=True`, the observations also hold "world_state": `get_world_state` once for
    each agent, as JaxMARL's MAPPO expects it.
    """

    name = "gathering_sharing_v0"

    def __init__(
        self,
        rules: Rules | None = None,
        *,
        horizon: str = "random",
        max_cycles: int | None = None,
        observation: str = "box",
        world_state: bool = False,
        _setup: JaxSetup | None = None,
        _hides_rules: bool = False,
        **fields: Any,
    ) -> None:
        rules = resolve(rules, fields)
        horizon, max_cycles = checked_horizon(horizon, max_cycles)
        self._game = JaxGame.of(rules, horizon, max_cycles, observation, _setup or JaxSetup())
        require_pay_fits(rules)
        self._rules: Rules | None = rules
        self._hides_rules = _hides_rules
        self._shows_world_state = bool(world_state)
        self.agents = player_names(rules)

    def tree_flatten(self) -> tuple[tuple[JaxGame], tuple[Any, ...]]:
        return (self._game,), (self._shows_world_state, *self.agents)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], children: tuple[JaxGame]) -> "JaxEnv":
        env = cls.__new__(cls)
        (env._game,) = children
        env._shows_world_state, *env.agents = static
        env._rules = None
        return env

    @property
    def rules(self) -> Rules:
        """The game being played."""
        if self._rules is None:
            raise AttributeError("a stacked or traced environment has no rules: ask the original")
        if self._hides_rules:
            raise AttributeError(
                "this task does not show its rules: read the spaces and learner_discount"
            )
        return self._rules

    @property
    def learner_discount(self) -> Any:
        """The gamma for a learner that discounts once per step."""
        return self._game.learner_discount

    @property
    def steps_per_round(self) -> int:
        """1, or 2 where an offer is answered."""
        return self._game.observer.steps_per_round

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
        return self._shown(step, either(step.is_over, reset_state, step.state))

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
        n, public = self.num_agents, self.get_world_state(state)
        if self._game.observer.form == "index":
            first = self._game.row(state) * n
            seen = {name: first + seat for seat, name in enumerate(self.agents)}
        else:
            seats = zip(self.agents, np.eye(n, dtype=np.float32), strict=True)
            seen = {name: jnp.concatenate([seat, public]) for name, seat in seats}
        if self._shows_world_state:
            seen["world_state"] = jnp.tile(public, (n, 1))
        return seen

    def get_world_state(self, state: State) -> jax.Array:
        """The whole state, for a centralised critic: a box observation without the own seat."""
        # As one entry each, all the healths and all the records compile to one operation each.
        position = Position(state.proposer, [state.health], [state.records], state.world)
        measures = self._game.observer.measures(position, state.stage)
        proposer = jax.nn.one_hot(state.proposer, self.num_agents)
        return jnp.hstack([proposer, *measures], dtype=jnp.float32)

    def world_state_size(self) -> int:
        """The length of `get_world_state`."""
        return self._game.observer.size - self.num_agents

    def get_avail_actions(self, state: State) -> ByName:
        """Every action is always legal."""
        return dict.fromkeys(self.agents, jnp.ones(self._game.observer.splits, bool))

    def _play(self, state: State, actions: ByName, draws: jax.Array) -> Step:
        if not isinstance(actions, Mapping):
            raise BadInput(f"actions must be a dict by agent name, not {type(actions).__name__}")
        validation.known_keys("agent", actions, self.agents)
        chosen = jnp.stack([_action_of(name, actions) for name in self.agents])
        legal = (chosen >= 0) & (chosen < self._game.observer.splits)
        step = self._game.step(state, jnp.where(legal, chosen, 0), draws)
        return step._replace(rewards=jnp.where(legal.all(), step.rewards, jnp.nan))

    def _shown(self, step: Step, state: State) -> Transition:
        rewards = dict(zip(self.agents, step.rewards, strict=True))
        dones = dict.fromkeys([*self.agents, "__all__"], step.is_over)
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


def layout(tree: Any) -> tuple[Any, ...]:
    """Equal for pytrees that can be stacked."""
    return jax.tree.structure(tree), *map(np.shape, jax.tree.leaves(tree))


def stack(games: Sequence[Tree]) -> Tree:
    """Environments, or value functions, of one shape as one whose arrays have a leading axis."""
    if len(games) == 0:
        raise BadInput("stack needs at least one game")
    if len(set(map(layout, games))) > 1:
        raise BadInput(
            f"stacked games must agree in {', '.join(SHAPE_FIELDS)}, observation and world_state, "
            "in their variants' worlds and kinds of answer, "
            "in whose health matters, and in having partners, preferences or a wrapper"
        )
    stacked: Tree = jax.tree.map(lambda *parts: jnp.asarray(np.stack(parts)), *games)
    return stacked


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
    """A space like a Gymnasium `Box` or `Discrete` that can be sampled under `jit`.

    JaxMARL's wrappers test a space's class. So a program that has imported JaxMARL gets JaxMARL's
    own spaces, and any other program is spared that import.
    """
    classes = sys.modules.get("jaxmarl.environments.spaces", sys.modules[__name__])
    if isinstance(space, spaces.Box):
        return classes.Box(space.low, space.high, space.shape, jnp.float32)
    assert isinstance(space, spaces.Discrete)
    return classes.Discrete(int(space.n), jnp.result_type(int))
