"""Independent PPO on the JAX environment, inside JaxMARL's LogWrapper.

JaxMARL's package has environments and wrappers but no learners, so the learner is written here:
self-play, with one network for each seat.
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

from gathershare.envs import Rules, jax_env
from gathershare.envs.policies import Policy
from gathershare.envs.theory import evaluate

COPIES, STEPS, EPOCHS = 64, 32, 8
LEARNING_RATE, GAE_LAMBDA, CLIP, ENTROPY_BONUS = 1e-3, 0.5, 0.2, 0.02

Playing = tuple[dict[str, jax.Array], LogEnvState]  # The copies' observations and states.


class Steps(NamedTuple):
    """What one player went through, indexed [time, copy]."""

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
    copy_keys = jax.random.split(game_key, COPIES)
    next_seen, states, rewards, ended, _ = jax.vmap(game.step)(copy_keys, states, actions)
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
    surprises = steps.reward + discounts * next_values - values

    def one_step_back(later: jax.Array, now: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        surprise, discount = now
        advantage = surprise + GAE_LAMBDA * discount * later
        return advantage, advantage

    return jax.lax.scan(one_step_back, jnp.zeros(COPIES), (surprises, discounts), reverse=True)[1]


def learn(learner: TrainState, steps: Steps, gamma: float) -> TrainState:
    old_log_chances, old_values = predict(learner, steps.observation)
    advantages = advantages_of(learner, steps, gamma)
    returns = old_values + advantages
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    taken = jax.nn.one_hot(steps.action, old_log_chances.shape[-1])

    def loss(weights: Any) -> jax.Array:
        log_chances, values = learner.apply_fn(weights, steps.observation)
        ratio = jnp.exp((taken * (log_chances - old_log_chances)).sum(-1))
        gain = jnp.minimum(ratio * advantages, ratio.clip(1 - CLIP, 1 + CLIP) * advantages)
        entropy = -(jnp.exp(log_chances) * log_chances).sum(-1)
        return jnp.mean(0.5 * (values - returns) ** 2 - gain - ENTROPY_BONUS * entropy)

    def one_epoch(_: int, learner: TrainState) -> TrainState:
        return learner.apply_gradients(grads=jax.grad(loss)(learner.params))

    return jax.lax.fori_loop(0, EPOCHS, one_epoch, learner)


def train(rules: Rules, seed: int, updates: int = 60, gamma: float = 1.0) -> list[Policy]:
    """One policy for each seat. `gamma` is 1 because the random end of an episode discounts."""
    game = LogWrapper(jax_env(rules))
    reset_key, weights_key, play_key = jax.random.split(jax.random.key(seed), 3)
    seen, states = jax.vmap(game.reset)(jax.random.split(reset_key, COPIES))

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
        playing, steps = jax.lax.scan(step, playing, jax.random.split(key, STEPS))
        return {player: learn(learners[player], steps[player], gamma) for player in steps}, playing

    learners = {player: untrained(seat, player) for seat, player in enumerate(game.agents)}
    for key in jax.random.split(play_key, updates):
        learners, (seen, states) = update(learners, (seen, states), key)
        logging.getLogger(__name__).info("returns: %s", states.returned_episode_returns.mean(0))

    @partial(jax.jit, static_argnums=0)  # `evaluate` calls a policy thousands of times.
    def policy(player: str, observation: np.ndarray) -> jax.Array:
        log_chances, _ = predict(learners[player], observation)
        return jnp.exp(log_chances)

    return [partial(policy, player) for player in game.agents]


if __name__ == "__main__":
    rules = Rules(specialization=0.7, inequity=0.3, discount=0.85)
    verdict = evaluate(rules, train(rules, seed=0))
    print(f"{verdict.phase}, {verdict.matches_theory=}, {verdict.undecided=}")
    print(f"{verdict.nash_conv=:.3f}")
