"""One player's policy and value networks, shaped and initialised like SB3's `MlpPolicy`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gathershare.envs.core.arrays import Array


class Network(NamedTuple):
    """One hidden layer of tanh units. Weights are [input, output]."""

    hidden_weights: Any
    hidden_bias: Any
    output_weights: Any
    output_bias: Any

    def __call__(self, inputs: jax.Array) -> jax.Array:
        hidden = jnp.tanh(inputs @ self.hidden_weights + self.hidden_bias)
        outputs: jax.Array = hidden @ self.output_weights + self.output_bias
        return outputs


class Player(NamedTuple):
    """An actor and a critic, which share nothing."""

    actor: Network
    critic: Network

    def __call__(self, observations: jax.Array) -> tuple[jax.Array, jax.Array]:
        """[row, action] log-probabilities and [row] values of [row, size] observations."""
        return jax.nn.log_softmax(self.actor(observations)), self.critic(observations)[:, 0]


def new_player(rng: np.random.Generator, inputs: int, hidden: int, actions: int) -> Player:
    """A player whose policy is close to uniform."""

    def network(outputs: int, gain: float) -> Network:
        first = np.sqrt(2) * _orthogonal(rng, inputs, hidden)
        second = gain * _orthogonal(rng, hidden, outputs)
        return Network(first, np.zeros(hidden), second, np.zeros(outputs))

    return Player(actor=network(actions, 0.01), critic=network(1, 1.0))


def _orthogonal(rng: np.random.Generator, rows: int, columns: int) -> Array:
    """A uniformly random matrix with orthonormal rows or columns, whichever are fewer."""
    left, _, right = np.linalg.svd(rng.normal(size=(rows, columns)), full_matrices=False)
    matrix: Array = left @ right
    return matrix
