"""Independent PPO on the JAX environment, inside JaxMARL's LogWrapper.

JaxMARL's package has environments and wrappers but no learners, so the learner is written here:
self-play, with one network for each seat.
Try it with `gathershare check jaxmarl_ippo.py:train`.
"""

import logging
from functools import partial
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax.training.train_state import TrainState
from jaxmarl.wrappers.baselines import LogEnvState, LogWrapper

from gathershare.envs import Arena
from gathershare.envs.policies import Policy

GAMES, UPDATES, MOST_STEPS, EPOCHS = 32, 20, 64, 8
LEARNING_RATE, GAE_LAMBDA, CLIP, ENTROPY_BONUS = 2e-3, 0.5, 0.2, 0.02

Playing = tuple[dict[str, jax.Array], LogEnvState]  # The games' observations and states.


class Steps(NamedTuple):
    """What one player went through, indexed [time, game]."""

    observation: jax.Array
    action: jax.Array
    reward: jax.Array
    ended: jax.Array
    next_observation: jax.Array


class ActorCritic(nn.Module):
    actions: int

    @nn.compact
    def __call__(self, observation: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The log-probability of each action, and the observation's value."""
        actor = critic = observation
        for width in (64, 64):
            actor = nn.tanh(nn.Dense(width)(actor))
            critic = nn.tanh(nn.Dense(width)(critic))
        logits = nn.Dense(self.actions, kernel_init=nn.initializers.zeros)(actor)
        return nn.log_softmax(logits), nn.Dense(1)(critic)[..., 0]


def predict(learner: TrainState, observation: jax.Array) -> tuple[jax.Array, jax.Array]:
    return learner.apply_fn(learner.params, observation)


def play_one_step(
    game: LogWrapper, learners: dict[str, TrainState], playing: Playing, key: jax.Array
) -> tuple[Playing, dict[str, Steps]]:
    seen, states = playing
    game_key, *player_keys = jax.random.split(key, 1 + game.num_agents)
    actions = {
        player: jax.random.categorical(player_key, predict(learners[player], seen[player])[0])
        for player, player_key in zip(game.agents, player_keys, strict=True)
    }
    game_keys = jax.random.split(game_key, GAMES)
    next_seen, states, rewards, ended, _ = jax.vmap(game.step)(game_keys, states, actions)
    steps = {
        player: Steps(
            seen[player], actions[player], rewards[player], ended[player], next_seen[player]
        )
        for player in game.agents
    }
    return (next_seen, states), steps


def advantages_of(learner: TrainState, steps: Steps, gamma: float) -> jax.Array:
    """Generalised advantage estimates. Every end is final, so keep the random horizon."""
    _, values = predict(learner, steps.observation)
    _, next_values = predict(learner, steps.next_observation)
    discounts = jnp.where(steps.ended, 0.0, gamma)
    errors = steps.reward + discounts * next_values - values

    def one_step_back(later: jax.Array, now: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        error, discount = now
        advantage = error + GAE_LAMBDA * discount * later
        return advantage, advantage

    return jax.lax.scan(one_step_back, jnp.zeros(GAMES), (errors, discounts), reverse=True)[1]


def learn(learner: TrainState, steps: Steps, gamma: float) -> TrainState:
    old_log_probs, old_values = predict(learner, steps.observation)
    advantages = advantages_of(learner, steps, gamma)
    returns = old_values + advantages
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    taken = jax.nn.one_hot(steps.action, old_log_probs.shape[-1])

    def loss(weights: Any) -> jax.Array:
        log_probs, values = learner.apply_fn(weights, steps.observation)
        ratio = jnp.exp((taken * (log_probs - old_log_probs)).sum(-1))
        gain = jnp.minimum(ratio * advantages, ratio.clip(1 - CLIP, 1 + CLIP) * advantages)
        entropy = -(jnp.exp(log_probs) * log_probs).sum(-1)
        return jnp.mean(0.5 * (values - returns) ** 2 - gain - ENTROPY_BONUS * entropy)

    def one_epoch(_: int, learner: TrainState) -> TrainState:
        return learner.apply_gradients(grads=jax.grad(loss)(learner.params))

    return jax.lax.fori_loop(0, EPOCHS, one_epoch, learner)


def train(make_env: Arena, rounds: int, seed: int) -> list[Policy]:
    env = make_env("jax")
    game = LogWrapper(env)
    gamma = env.learner_discount
    rounds_a_game = int(np.clip(rounds // (UPDATES * GAMES), 1, MOST_STEPS))
    steps_a_game = rounds_a_game * env.steps_per_round
    updates = rounds // (rounds_a_game * GAMES)
    make_env.declare(updates * rounds_a_game * GAMES)  # Rounds in compiled code cannot be counted.

    reset_key, weights_key, play_key = jax.random.split(jax.random.key(seed), 3)
    seen, states = jax.vmap(game.reset)(jax.random.split(reset_key, GAMES))

    def untrained(seat: int, player: str) -> TrainState:
        network = ActorCritic(game.action_space(player).n)
        weights = network.init(jax.random.fold_in(weights_key, seat), seen[player])
        return TrainState.create(
            apply_fn=network.apply, params=weights, tx=optax.adam(LEARNING_RATE)
        )

    @jax.jit
    def update(
        learners: dict[str, TrainState], playing: Playing, key: jax.Array
    ) -> tuple[dict[str, TrainState], Playing]:
        step = partial(play_one_step, game, learners)
        playing, steps = jax.lax.scan(step, playing, jax.random.split(key, steps_a_game))
        return {player: learn(learners[player], steps[player], gamma) for player in steps}, playing

    learners = {player: untrained(seat, player) for seat, player in enumerate(game.agents)}
    for key in jax.random.split(play_key, updates):
        learners, (seen, states) = update(learners, (seen, states), key)
        logging.getLogger(__name__).info("returns: %s", states.returned_episode_returns.mean(0))

    @partial(jax.jit, static_argnums=0)  # Judging calls a policy thousands of times.
    def policy(player: str, observation: np.ndarray) -> jax.Array:
        log_probs, _ = predict(learners[player], observation)
        return jnp.exp(log_probs)

    return [partial(policy, player) for player in game.agents]
