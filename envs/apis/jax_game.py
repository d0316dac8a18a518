"""One game as pure functions of its tables, its state and its draws: the JAX form of `Game`.

All that can differ between games of one shape is an array in a pytree, so `vmap` runs over games.
From the top down, this file has the random draws, what a task adds to a game, and the game.

Draws are whole numbers below 2^31, and probabilities are scaled to match. A float32 would round a
probability to 7 digits, and so a discount close to 1 to certainty.
"""

import math
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from gathershare.envs.arena.perturbation import Perturbation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.dynamics import Dynamics, dynamics
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.horizon import in_two_steps, learner_discount
from gathershare.envs.core.observations import Observer, Position, observer_of
from gathershare.envs.core.tables import OTHER, PROPOSER
from gathershare.envs.preferences import BySeat, weigh_shares, weights_of
from gathershare.envs.rules import Rules

jax.tree_util.register_dataclass(Dynamics, [entry.name for entry in fields(Dynamics)], [])

DRAW_RANGE = 2.0**31
_PROPOSER_DRAW, _RESTART_DRAW, _ENDING_DRAW, _FIRST_NOISE_DRAW = range(4)


def draw(key: jax.Array, *shape: int) -> jax.Array:
    """Uniform draws. Draw i is a hash of i and the key's words, by MurmurHash3's finaliser.

    On a CPU, `jax.random.bits` would cost more than all the rest of a step.
    """
    words = jax.random.key_data(key)
    if words.ndim != 1:
        raise BadInput(f"give one key, not {words.shape[:-1]} of them; for many games use jax.vmap")
    bits = _scrambled(1 + jnp.arange(math.prod(shape), dtype=jnp.uint32))
    for word in words:
        bits = _scrambled(bits + word)
    return _scrambled(bits).reshape(shape) >> 1


def _scrambled(bits: jax.Array) -> jax.Array:
    """A one-to-one map in which every bit of the input affects every bit of the output."""
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return bits ^ (bits >> 16)


def scaled(probs: Any) -> Array:
    """The bounds below which a draw falls with these probabilities. Only 0 gives 0."""
    return np.asarray(np.ceil(np.multiply(probs, DRAW_RANGE)), np.uint32)


def pick(edges: Any, draw: jax.Array) -> jax.Array:
    """The choice that a draw falls to: how many of the [choices - 1] edges it reaches."""
    return jnp.sum(draw >= edges, dtype=int)


class JaxSetup(NamedTuple):
    """A task's fixed partners, preferences and perturbation. `None` costs nothing.

    Of a step's draws, the partners take the first, and noisy rewards the last n.
    """

    scripted: Any = None  # [n]
    script_edges: Any = None  # [stage * S, action - 1]
    splits: Any = None  # [action] the split that an offer stands for
    preferences: Any = None  # [preference, seat]
    reward_scale: Any = None
    reward_noise: Any = None

    @classmethod
    def of(
        cls, script: Array | None, scripted: Array, preferences: BySeat, perturbation: Perturbation
    ) -> "JaxSetup":
        """`script` is the policy table of the fixed partners, who sit in the `scripted` seats."""
        used: dict[str, Any] = {}
        if script is not None:
            edges = np.cumsum(script.reshape(-1, script.shape[-1]), axis=-1)[:, :-1]
            used.update(scripted=scripted, script_edges=scaled(edges))
        if preferences:
            used.update(preferences=weights_of(preferences))
        if perturbation.splits:
            used.update(splits=np.array(perturbation.splits))
        if perturbation.changes_rewards:
            used.update(reward_scale=float(perturbation.reward_scale))
            used.update(reward_noise=float(perturbation.reward_noise))
        return cls(**used)

    def draws_a_step(self, players: int) -> int:
        return int(self.scripted is not None) + (0 if self.reward_noise is None else players)

    def rewards(self, shares: jax.Array, draws: jax.Array) -> Any:
        """What the learners see of [n] shares."""
        rewards = shares if self.preferences is None else weigh_shares(shares, *self.preferences)
        if self.reward_noise is None:
            return rewards
        perturbation = Perturbation(self.reward_scale, self.reward_noise)
        return perturbation.reward(rewards, draws[-len(shares) :] / DRAW_RANGE)


class State(NamedTuple):
    """A `Position`, its stage, and the rounds that the episode has lasted."""

    proposer: jax.Array
    health: jax.Array  # [tracked]
    records: jax.Array  # [remembered]
    stage: jax.Array
    rounds: jax.Array

    @property
    def world(self) -> Any:
        """The world's place in `Rules.worlds`. A game with several has a `StateInWorld`."""
        return 0

    @property
    def position(self) -> Position:
        return Position(self.proposer, self.health, self.records, self.world)


class StateInWorld(NamedTuple):
    """A `State` with one more entry. Programs that unpack a `State` expect five."""

    proposer: jax.Array
    health: jax.Array
    records: jax.Array
    stage: jax.Array
    rounds: jax.Array
    world: jax.Array

    @property
    def position(self) -> Position:
        return Position(self.proposer, self.health, self.records, self.world)


class Step(NamedTuple):
    """What a step leads to, before any restart."""

    state: State
    rewards: jax.Array  # [n]
    terminated: jax.Array
    truncated: jax.Array

    @property
    def is_over(self) -> jax.Array:
        return self.terminated | self.truncated


def either(condition: jax.Array, if_true: State, if_false: State) -> State:
    """One of two states."""
    chosen: State = jax.tree.map(partial(jnp.where, condition), if_true, if_false)
    return chosen


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class JaxGame:
    """A round is one step in the dictator game, and two in the ultimatum."""

    observer: Observer = field(metadata={"static": True})
    tables: Dynamics  # Its probabilities are `scaled`.
    goes_on_below: Any  # A draw that is not below this ends the episode.
    time_limit: Any  # In rounds, or 0 for none.
    learner_discount: Any
    setup: JaxSetup

    @classmethod
    def of(
        cls, rules: Rules, horizon: str, max_cycles: int, form: str, setup: JaxSetup
    ) -> "JaxGame":
        observer = observer_of(rules, form)  # One object for many games, so JAX compiles once.
        if has_32_bits() and form == "index" and observer.indices >= 2**31:
            raise BadInput(
                f"{observer.what_makes_states} have too many states for a 32-bit index; "
                "use observation='box', or set JAX_ENABLE_X64=1"
            )
        tables = dynamics(rules)
        horizon = in_two_steps(rules, horizon)
        probs = "proposer_edges", "world_edges", "recovery_prob", "noise_prob"
        as_bounds: dict[str, Any] = {name: scaled(getattr(tables, name)) for name in probs}
        return cls(
            observer=observer,
            tables=replace(tables, **as_bounds),
            goes_on_below=scaled(rules.discount if horizon == "random" else 1),
            time_limit=np.int32(0 if horizon == "random" else min(max_cycles, 2**31 - 1)),
            learner_discount=learner_discount(rules, horizon, observer.steps_per_round),
            setup=setup,
        )

    def in_units_of_scale(self) -> "JaxGame":
        """The same game, with all food divided by the size of its shares."""
        tables, unit = self.tables, self.tables.scale
        tables = replace(tables, pay=tables.pay / unit, food=tables.food / unit, scale=1.0)
        return replace(self, tables=tables)

    @property
    def draws_a_step(self) -> int:
        """The length of the `draws` that `step` and `restart` share."""
        return self._own_draws + self.setup.draws_a_step(self.observer.players)

    @property
    def _own_draws(self) -> int:
        """The game's draws end with those for noise and, if there are several worlds, for that."""
        draws = _FIRST_NOISE_DRAW + self.observer.tracked
        return draws + 1 if self.observer.worlds > 1 else draws

    def _state_before_offer(self, position: Position, rounds: jax.Array) -> State:
        state = State(
            position.proposer, position.health, position.records, jnp.zeros((), int), rounds
        )
        if self.observer.worlds == 1:
            return state
        return cast(State, StateInWorld(*state, position.world))

    def start(self, draws: jax.Array) -> State:
        """The start of an episode, from one draw."""
        observer = self.observer
        zero = jnp.zeros((), int)
        health = jnp.full(observer.tracked, observer.levels - 1, int)
        records = jnp.zeros(observer.remembered, int)
        proposer = pick(self.tables.proposer_edges, draws)
        return self._state_before_offer(
            Position(proposer, health, records, world=zero), rounds=zero
        )

    def restart(self, step: Step, draws: jax.Array) -> State:
        """The state after a step, or a new start if the episode is over."""
        return either(step.is_over, self.start(draws[_RESTART_DRAW]), step.state)

    def row(self, state: State) -> jax.Array:
        """The state's place in `Observer.every`."""
        row: jax.Array = state.stage * self.observer.states + self.observer.state(*state.position)
        return row

    def step(self, state: State, actions: jax.Array, draws: jax.Array) -> Step:
        """Play the mover's entry of [n] legal actions."""
        offering = state.stage == 0
        mover = jnp.where(offering, state.proposer, 1 - state.proposer)
        setup_draws = draws[self._own_draws :]
        action = jnp.sum(actions * (jnp.arange(len(actions)) == mover))
        if self.setup.splits is not None:
            action = jnp.where(offering, jnp.asarray(self.setup.splits)[action], action)
        if self.setup.scripted is not None:
            by_script = pick(jnp.asarray(self.setup.script_edges)[self.row(state)], setup_draws[0])
            action = jnp.where(jnp.asarray(self.setup.scripted)[mover], by_script, action)
        split = state.stage - 1 if self.observer.answered else action
        after, shares, terminated, truncated = self._settle(state, split, action, draws)
        rewards = self.setup.rewards(shares, setup_draws)
        if not self.observer.answered:
            return Step(after, rewards, terminated, truncated)
        after = either(offering, state._replace(stage=action + 1), after)
        rewards = jnp.where(offering, 0, rewards)
        return Step(after, rewards, terminated & ~offering, truncated & ~offering)

    def _settle(self, state: State, split: jax.Array, answer: jax.Array, draws: jax.Array) -> Step:
        observer = self.observer
        tables = jax.tree.map(jnp.asarray, self.tables)
        seats = jnp.arange(observer.players)
        tracks_all = observer.tracked > 1
        condition = self._condition(state.position)
        outcome = tables.outcome[split, answer] if observer.answered else split
        proposed = seats == state.proposer
        shares = tables.pay[condition, outcome, jnp.where(proposed, PROPOSER, OTHER)]
        records = state.records
        if observer.remembered:
            renewed = tables.next_record(records, condition, split, outcome == split)
            records = jnp.where(proposed, renewed, records)

        proposer = pick(tables.proposer_edges, draws[_PROPOSER_DRAW])
        tracked = seats if tracks_all else proposer[None]
        fed = tables.fed[condition, outcome, jnp.where(tracked == state.proposer, PROPOSER, OTHER)]
        # Where the food alone sets health, the next proposer's old one is not needed.
        health = tables.next_health[fed, state.health] if tracks_all else fed
        noise = draws[_FIRST_NOISE_DRAW : _FIRST_NOISE_DRAW + observer.tracked]
        health = jnp.where(noise < tables.noise_prob, 0, health)
        health = jnp.where(noise < tables.recovery_prob, observer.levels - 1, health)

        world = state.world
        if observer.worlds > 1:
            world = pick(tables.world_edges[condition, outcome], draws[self._own_draws - 1])
        position = Position(proposer, health, records, world)

        terminated = tables.exhausted(self._condition(position), health, world)
        terminated |= draws[_ENDING_DRAW] >= self.goes_on_below
        rounds = state.rounds + 1
        truncated = (self.time_limit > 0) & (rounds >= self.time_limit) & ~terminated
        return Step(self._state_before_offer(position, rounds), shares, terminated, truncated)

    def _condition(self, position: Position) -> Any:
        """The world and the proposer's health, as the tables number them."""
        health = position.health[position.proposer if self.observer.tracked > 1 else 0]
        return position.world * self.observer.levels + health


def has_32_bits() -> bool:
    """Whether JAX computes in 32 bits, as it does unless JAX_ENABLE_X64=1 is set."""
    return bool(jnp.result_type(float) == jnp.float32)


def require_pay_fits(rules: Rules) -> None:
    """Refuse shares that would be rounded to zero or to infinity."""
    scale = dynamics(rules).scale
    if has_32_bits() and not 1e-30 <= scale <= 1e30:
        cause = f"abundance={scale}" if rules.variant is None else f"a share of {scale}"
        raise BadInput(f"{cause} is beyond 32-bit floats; set JAX_ENABLE_X64=1")
