"""Learners that are given the rules, and climb their exact values. They play no rounds.

V(i) is player i's value a round, in units of abundance: its discounted value times (1-γ)/a. In a
variant, its largest food or share takes the place of a. With ∇(j) the gradient by player j's
logits, all players add at once, each times its own step size,

    naive:  ∇(i) V(i)
    LOLA:   ∇(i) V(i) + look_ahead × Σ over j ≠ i of [∇(i) ∇(j) V(j)] ∇(j) V(i).

LOLA's term is what i gains, to first order, by changing a naive step of each other player (Foerster
et al., "Learning with opponent-learning awareness").
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from gathershare.agents.deep.jax_batches import logits_at
from gathershare.agents.learner import Checkpoints, evenly_spaced
from gathershare.envs.apis.jax_values import ExactValues, exact_values, logit_table
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of


class AscentSettings(Protocol):
    """One player's settings, as `Gradient` and `Lola` hold them."""

    steps: int
    step_size: float
    initial_spread: float
    look_ahead: float


class AscentInputs(NamedTuple):
    """What a run is given. The logits are by true split, whatever the perturbation."""

    values: ExactValues
    first_logits: Any


@dataclass(frozen=True)
class Ascent:
    """The `PureFunctions` of both learners, with settings by seat. A naive one looks ahead by 0."""

    steps: tuple[int, ...]
    step_size: tuple[float, ...]
    look_ahead: tuple[float, ...]

    def begin(self, run: AscentInputs) -> Any:
        return run.first_logits

    def logits(self, run: AscentInputs, progress: jax.Array) -> jax.Array:
        return progress

    def update(self, run: AscentInputs, progress: jax.Array, done: jax.Array) -> jax.Array:
        stepped = progress + _by_seat(self.step_size) * self.direction(run.values, progress)
        # A player with fewer steps than another sits out evenly spaced updates.
        own, most = _by_seat(self.steps), max(self.steps)
        takes_step = (done + 1) * own // most > done * own // most
        return jnp.where(takes_step, stepped, progress)

    def direction(self, values: ExactValues, logits: jax.Array) -> jax.Array:
        """[seat, decision, action] the way in which each player moves its logits."""
        seats = jnp.arange(len(logits))
        # gradients[i, j] is the gradient of player i's value by player j's logits.
        gradients, pull_back = jax.vjp(jax.jacrev(values), logits)
        naive: jax.Array = gradients[seats, seats]
        if not any(self.look_ahead):
            return naive

        def shaping(seat: jax.Array) -> Any:
            stakes = gradients[seat].at[seat].set(0)  # What it gains as each other player moves.
            on_naive_steps = jnp.zeros_like(gradients).at[seats, seats].set(stakes)
            return pull_back(on_naive_steps)[0][seat]

        shaped: jax.Array = jax.vmap(shaping)(seats)
        return naive + _by_seat(self.look_ahead) * shaped


def _by_seat(settings: Sequence[float]) -> Array:
    """One setting for each seat, shaped to multiply [seat, decision, action] arrays."""
    return np.reshape(settings, (-1, 1, 1))


def values_a_round(arena: Arena) -> ExactValues:
    """Felt values in units of abundance. A fixed partner's logits change nothing."""
    rules = rules_of(arena)
    with jax.enable_x64(True):
        values = exact_values(rules)
    felt = states_of(rules, arena.preferences).reward
    values = replace(values, pay=felt * (1 - rules.discount) / states_of(rules).dynamics.scale)
    if arena.script is None:
        return values
    scripted = arena.scripted[states_of(rules).mover] & values.follows_logits
    fixed = np.where(scripted[..., None], arena.script, values.fixed)
    return replace(values, follows_logits=values.follows_logits & ~scripted, fixed=fixed)


def _tables(arena: Arena, logits: Array) -> Array:
    """Tables over the learner's actions, from [checkpoint, ...] logits by split."""
    by_action = logits[..., arena.perturbation.split(np.arange(rules_of(arena).splits))]
    states = states_of(rules_of(arena))
    return np.array([logit_table(states, checkpoint) for checkpoint in by_action])


def train_runs(
    learner: AscentSettings,
    arenas: Sequence[Arena],
    seeds: Sequence[int],
    checkpoints: int,
    width: int,
) -> list[Checkpoints]:
    """`train_by_seat` with the same learner in every seat."""
    return train_by_seat([learner] * arenas[0].players, arenas, seeds, checkpoints, width)


def train_by_seat(
    by_seat: Sequence[AscentSettings],
    arenas: Sequence[Arena],
    seeds: Sequence[int],
    checkpoints: int,
    width: int,
) -> list[Checkpoints]:
    """Take each seat's steps from random logits."""
    ascent = Ascent(
        steps=tuple(learner.steps for learner in by_seat),
        step_size=tuple(learner.step_size for learner in by_seat),
        look_ahead=tuple(learner.look_ahead for learner in by_seat),
    )
    spread = _by_seat([learner.initial_spread for learner in by_seat])
    runs = []
    for arena, seed in zip(arenas, seeds, strict=True):
        values = values_a_round(arena)
        first_logits = np.random.default_rng(seed).normal(0, spread, values.shape)
        runs.append(AscentInputs(values, first_logits))
    updates = max(ascent.steps)
    checkpoints = min(checkpoints, updates, arenas[0].budget)
    stops = [0, *evenly_spaced(updates, checkpoints)]
    rounds = [0, *evenly_spaced(arenas[0].budget, checkpoints)]
    found = logits_at(ascent, runs, stops, width, x64=True)
    return [Checkpoints(rounds[:], _tables(*each)) for each in zip(arenas, found, strict=True)]
