"""One game as pure functions of its tables, its state and its draws: the JAX twin of `Game`.

All that can differ between games of one shape is an array in a pytree, so `vmap` runs over games.
"""

from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gathershare.envs.core import checks
from gathershare.envs.core.dynamics import OTHER, PROPOSER, Dynamics, dynamics
from gathershare.envs.core.horizon import in_two_steps, learner_discount
from gathershare.envs.core.observations import FORMS, Observer, Position
from gathershare.envs.core.sharing import SHARING
from gathershare.envs.rules import Rules
from gathershare.envs.views.jax_draws import pick, scaled
from gathershare.envs.views.jax_setup import JaxSetup
from gathershare.envs.views.setup import Setup

jax.tree_util.register_dataclass(Dynamics, [entry.name for entry in fields(Dynamics)], [])

_PROPOSER_DRAW, _RESTART_DRAW, _ENDING_DRAW, _FIRST_NOISE_DRAW = range(4)


class State(NamedTuple):
    """A `Position`, its stage, and the rounds that the episode has lasted."""

    proposer: jax.Array
    health: jax.Array  # [tracked]
    records: jax.Array  # [remembered]
    stage: jax.Array
    rounds: jax.Array

    @property
    def position(self) -> Position:
        return Position(self.proposer, self.health, self.records)


class Step(NamedTuple):
    """What a step leads to, before any restart."""

    state: State
    rewards: jax.Array  # [n]
    terminated: jax.Array
    truncated: jax.Array


def either(condition: jax.Array, if_true: State, if_false: State) -> State:
    """One of two states."""
    return State(*(jnp.where(condition, a, b) for a, b in zip(if_true, if_false, strict=True)))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class JaxGame:
    """A round is one step in the dictator game, and two in the ultimatum."""

    observer: Observer = field(metadata={"static": True})
    sharing: str = field(metadata={"static": True})
    tables: Dynamics  # Its chances are `scaled`.
    goes_on_below: Any  # A draw that is not below this ends the episode.
    time_limit: Any  # In rounds, or 0 for none.
    learner_discount: Any
    setup: JaxSetup

    @classmethod
    def of(
        cls, rules: Rules, horizon: str, max_cycles: int, form: str, setup: Setup | None
    ) -> "JaxGame":
        checks.choice("observation", form, FORMS)
        observer = _shared_observer(rules.shape, form)
        tables = dynamics(rules)
        horizon = in_two_steps(rules, horizon)
        chances = "proposer_edges", "recovery_prob", "noise_prob"
        as_bounds: dict[str, Any] = {name: scaled(getattr(tables, name)) for name in chances}
        return cls(
            observer=observer,
            sharing=rules.sharing,
            tables=replace(tables, **as_bounds),
            goes_on_below=scaled(rules.discount if horizon == "random" else 1),
            time_limit=np.int32(0 if horizon == "random" else min(max_cycles, 2**31 - 1)),
            learner_discount=learner_discount(rules, horizon, 1 + observer.answered),
            setup=JaxSetup.of(setup),
        )

    @property
    def draws_a_step(self) -> int:
        """The length of the `draws` that `step` and `restart` share."""
        noisy = self.observer.tracked
        return _FIRST_NOISE_DRAW + noisy + self.setup.draws_a_step(self.observer.players)

    def start(self, draws: jax.Array) -> State:
        """The start of an episode, from one draw."""
        observer = self.observer
        zero = jnp.zeros((), int)
        health = jnp.full(observer.tracked, observer.levels - 1, int)
        records = jnp.zeros(observer.remembered, int)
        return State(pick(self.tables.proposer_edges, draws), health, records, zero, zero)

    def restart(self, step: Step, draws: jax.Array) -> State:
        """The state after a step, or a new start if the episode is over."""
        return either(
            step.terminated | step.truncated, self.start(draws[_RESTART_DRAW]), step.state
        )

    def row(self, state: State) -> jax.Array:
        """The state's place in `Observer.every`."""
        row: jax.Array = state.stage * self.observer.states + self.observer.state(*state.position)
        return row

    def step(self, state: State, actions: jax.Array, draws: jax.Array) -> Step:
        """Play the mover's entry of [n] legal actions."""
        offering = state.stage == 0
        mover = jnp.where(offering, state.proposer, 1 - state.proposer)
        setup_draws = draws[_FIRST_NOISE_DRAW + self.observer.tracked :]
        action = jnp.sum(actions * (jnp.arange(len(actions)) == mover))
        action = self.setup.split_or_answer(action, offering)
        if self.setup.has_script:
            action = self.setup.overruled(mover, self.row(state), action, setup_draws)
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
        graded = observer.tracked > 1
        gathered = state.health[state.proposer if graded else 0]
        paid = SHARING[self.sharing].stands(answer)
        outcome = jnp.where(paid, split, observer.splits)
        proposed = seats == state.proposer
        shares = tables.pay[gathered, outcome, jnp.where(proposed, PROPOSER, OTHER)]
        records = state.records
        if observer.remembered:
            renewed = tables.next_record(records, gathered, split, paid)
            records = jnp.where(proposed, renewed, records)

        proposer = pick(tables.proposer_edges, draws[_PROPOSER_DRAW])
        tracked = seats if graded else proposer[None]
        fed = tables.fed[gathered, outcome, jnp.where(tracked == state.proposer, PROPOSER, OTHER)]
        # With two levels the meal alone sets health, so the next proposer's old one is not needed.
        health = tables.next_health[fed, state.health] if graded else fed
        noise = draws[_FIRST_NOISE_DRAW : _FIRST_NOISE_DRAW + observer.tracked]
        health = jnp.where(noise < tables.noise_prob, 0, health)
        health = jnp.where(noise < tables.recovery_prob, observer.levels - 1, health)

        best_health = jnp.max(health * tables.can_propose) if graded else 0
        terminated = tables.exhausted(health[proposer if graded else 0], best_health)
        terminated |= draws[_ENDING_DRAW] >= self.goes_on_below
        rounds = state.rounds + 1
        truncated = (self.time_limit > 0) & (rounds >= self.time_limit) & ~terminated
        after = State(proposer, health, records, jnp.zeros((), int), rounds)
        return Step(after, shares, terminated, truncated)


@cache
def _shared_observer(shape: tuple[Any, ...], form: str) -> Observer:
    """One object for all games of a shape, so that JAX compiles once for them all."""
    names = "players", "splits", "health_levels", "sharing", "memory"
    return Observer(Rules(**dict(zip(names, shape, strict=True))), form)
