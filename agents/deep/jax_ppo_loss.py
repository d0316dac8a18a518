"""PPO's loss on one player's minibatch, at a cost that does not grow with the minibatch.

A game has few distinct observations, here called *rows*. Samples with the same row and action
share their probability ratio r, and the clipped objective of one with the advantage A is

    min(A r, A clip(r, 1-ε, 1+ε)) = A min(r, 1+ε) if A > 0, and A max(r, 1-ε) otherwise.

So only the sums of the positive and of the negative advantages matter. Likewise the squared error
of a row's value V over its N returns R is N V² - 2 V ΣR + ΣR². The loss is exactly SB3's.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

VALUE_WEIGHT = 0.5


class Samples(NamedTuple):
    """What one player saw, did and earned in each step."""

    rows: jax.Array
    actions: jax.Array
    advantages: jax.Array
    returns: jax.Array


class Summary(NamedTuple):
    """Sums over a minibatch, divided by its size."""

    positive_advantages: jax.Array  # [row, action]
    negative_advantages: jax.Array  # [row, action]
    visits: jax.Array  # [row]
    returns: jax.Array  # [row]
    squared_returns: jax.Array


def summarise(samples: Samples, rows: int, actions: int) -> Summary:
    """All that the loss needs of [sample] arrays. Advantages are standardised first."""
    advantages = samples.advantages
    size = len(samples.rows)
    if size > 1:
        advantages = (advantages - advantages.mean()) / (advantages.std(ddof=1) + 1e-8)
    positive = jnp.maximum(advantages, 0)
    negative = jnp.minimum(advantages, 0)
    terms = jnp.stack([positive, negative, jnp.ones(size), samples.returns], axis=-1)
    sums = jax.ops.segment_sum(terms, samples.rows * actions + samples.actions, rows * actions)
    positive, negative, visits, returns = sums.T.reshape(-1, rows, actions) / size
    squared_returns = jnp.mean(samples.returns**2)
    return Summary(positive, negative, visits.sum(axis=1), returns.sum(axis=1), squared_returns)


def loss(
    log_probs: jax.Array,
    values: jax.Array,
    old_log_probs: jax.Array,
    summary: Summary,
    clip_range: float,
    entropy_weight: jax.Array | float,
) -> jax.Array:
    """From [row, action] log-probabilities, now and in the rollout, and [row] values."""
    # An action that was never sampled counts for nothing, but 0 × ∞ would be NaN.
    ratio = jnp.exp(jnp.minimum(log_probs - old_log_probs, 40))
    gained = summary.positive_advantages * jnp.minimum(ratio, 1 + clip_range)
    lost = summary.negative_advantages * jnp.maximum(ratio, 1 - clip_range)
    entropies = -jnp.sum(jnp.exp(log_probs) * log_probs, axis=-1)
    entropy = jnp.sum(summary.visits * entropies)
    errors = summary.visits * values**2 - 2 * values * summary.returns
    value_error = errors.sum() + summary.squared_returns
    return -jnp.sum(gained + lost) - entropy_weight * entropy + VALUE_WEIGHT * value_error
