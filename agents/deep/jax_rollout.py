"""One rollout of tabulated policies in many copies of a game, and its advantages.

With d the environment's `learner_discount`, generalised advantage estimation is

    error(t) = reward(t) + d V(next row) - V(row),   A(t) = error(t) + d λ A(t+1).

V(next row) is 0 where an episode terminates, but not at a time limit. Either cuts off A(t+1).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from gathershare.agents.deep.jax_ppo_loss import Samples
from gathershare.envs.views.jax_draws import DRAW_RANGE, draw, pick
from gathershare.envs.views.jax_game import JaxGame, State


class Rollout(NamedTuple):
    """[step, game] arrays, or [step, seat, game] for actions and rewards."""

    rows: jax.Array
    actions: jax.Array
    rewards: jax.Array
    next_rows: jax.Array  # Before any restart.
    terminated: jax.Array
    truncated: jax.Array


def play(
    game: JaxGame, states: State, chances: jax.Array, key: jax.Array, steps: int
) -> tuple[State, Rollout]:
    """Play [seat, row, action] probabilities from [game] states on."""
    players, games = len(chances), len(states.proposer)
    edges = jnp.cumsum(chances, axis=-1)[..., :-1]

    def step_one(state: State, draws: jax.Array) -> tuple[State, Rollout]:
        own_draws = draws[:players]
        draws = draws[players:]
        row = game.row(state)
        actions = jax.vmap(pick)(edges[:, row], own_draws / DRAW_RANGE)
        step = game.step(state, actions, draws)
        endings = step.terminated, step.truncated
        played = Rollout(row, actions, step.rewards, game.row(step.state), *endings)
        return game.restart(step, draws), played

    step_all = jax.vmap(step_one, in_axes=(0, -1), out_axes=(0, -1))
    return jax.lax.scan(step_all, states, draw(key, steps, players + game.draws_a_step, games))


def samples_of(
    rollout: Rollout, seat: jax.Array, values: jax.Array, discount: jax.Array, gae_lambda: float
) -> Samples:
    """One seat's [step, game] samples, given its [row] values."""
    expected = values[rollout.rows]
    ahead = jnp.where(rollout.terminated, 0, values[rollout.next_rows])
    errors = rollout.rewards[:, seat] + discount * ahead - expected
    carried = jnp.where(rollout.terminated | rollout.truncated, 0, discount * gae_lambda)

    def look_back(later: jax.Array, step: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        error, share = step
        advantage = error + share * later
        return advantage, advantage

    nothing = jnp.zeros_like(errors[0])
    _, advantages = jax.lax.scan(look_back, nothing, (errors, carried), reverse=True)
    return Samples(rollout.rows, rollout.actions[:, seat], advantages, advantages + expected)
