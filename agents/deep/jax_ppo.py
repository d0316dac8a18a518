"""Independent PPO in JAX, from the top down: networks, rollout, advantages, loss and update.

As in `ppo`, every seat has its own networks and optimiser, learns from every step, and is
paid in units of abundance unless the rules are hidden.

A game has few distinct observations, here called *rows*. So the networks are evaluated once on
every row, and a rollout only records row numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax  # type: ignore[import-untyped, unused-ignore]
from scipy.special import softmax

from gathershare.agents.deep.jax_batches import logits_at
from gathershare.agents.deep.ppo_settings import PpoSettings
from gathershare.agents.learner import Checkpoints, evenly_spaced
from gathershare.envs.apis.jax_game import DRAW_RANGE, JaxGame, JaxSetup, State, draw, pick
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.arena.games import use_of
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.policies import pure_table

VALUE_WEIGHT = 0.5
OPTIMISER = optax.chain(optax.clip_by_global_norm(0.5), optax.scale_by_adam(eps=1e-5))
"""SB3's, but for the learning rate, which falls from update to update."""


# The networks, shaped and initialised like SB3's `MlpPolicy`.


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


class ActorCritic(NamedTuple):
    """An actor and a critic, which share nothing."""

    actor: Network
    critic: Network

    def __call__(self, observations: jax.Array) -> tuple[jax.Array, jax.Array]:
        """[row, action] log-probabilities and [row] values of [row, size] observations."""
        return jax.nn.log_softmax(self.actor(observations)), self.critic(observations)[:, 0]


def new_actor_critic(
    rng: np.random.Generator, inputs: int, hidden: int, actions: int
) -> ActorCritic:
    """One player's networks, whose policy is close to uniform."""

    def network(outputs: int, gain: float) -> Network:
        first = np.sqrt(2) * _orthogonal(rng, inputs, hidden)
        second = gain * _orthogonal(rng, hidden, outputs)
        return Network(first, np.zeros(hidden), second, np.zeros(outputs))

    return ActorCritic(actor=network(actions, 0.01), critic=network(1, 1.0))


def _orthogonal(rng: np.random.Generator, rows: int, columns: int) -> Array:
    """A uniformly random matrix with orthonormal rows or columns, whichever are fewer."""
    left, _, right = np.linalg.svd(rng.normal(size=(rows, columns)), full_matrices=False)
    matrix: Array = left @ right
    return matrix


# The rollout and its advantages.


class Rollout(NamedTuple):
    """[step, game] arrays, or [step, seat, game] for actions and rewards."""

    rows: jax.Array
    actions: jax.Array
    rewards: jax.Array
    next_rows: jax.Array  # Before any restart.
    terminated: jax.Array
    truncated: jax.Array


def play(
    game: JaxGame, states: State, probs: jax.Array, key: jax.Array, steps: int
) -> tuple[State, Rollout]:
    """Play [seat, row, action] probabilities from [game] states on."""
    players, games = len(probs), len(states.proposer)
    edges = jnp.cumsum(probs, axis=-1)[..., :-1]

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


class Samples(NamedTuple):
    """What one player saw, did and earned in each step."""

    rows: jax.Array
    actions: jax.Array
    advantages: jax.Array
    returns: jax.Array


def samples_of(
    rollout: Rollout, seat: jax.Array, values: jax.Array, discount: jax.Array, gae_lambda: float
) -> Samples:
    """One seat's [step, game] samples, given its [row] values V.

    With d the environment's `learner_discount`, generalised advantage estimation is

        error(t) = reward(t) + d V(next row) - V(row),   A(t) = error(t) + d λ A(t+1).

    V(next row) is 0 where an episode terminates, but not at a time limit. Either cuts off A(t+1).
    """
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


# The loss.


class Summary(NamedTuple):
    """Sums over a minibatch, divided by its size. They give exactly SB3's loss, much sooner.

    Samples with the same row and action share their probability ratio r, and the clipped objective
    of one with the advantage A is

        min(A r, A clip(r, 1-ε, 1+ε)) = A min(r, 1+ε) if A > 0, and A max(r, 1-ε) otherwise.

    So only the sums of the positive and of the negative advantages matter. Likewise the squared
    error of a row's value V over its N returns R is N V² - 2 V ΣR + ΣR².
    """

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


# The update, and the way from arenas to policy tables.


class PpoInputs(NamedTuple):
    """What a run is given."""

    game: JaxGame
    observations: Any  # [seat, row, size]
    first_players: ActorCritic  # [seat, ...]
    key_words: Any
    updates: Any

    def key(self, number: jax.Array | int) -> jax.Array:
        # The generator is named, so that a user's JAX_DEFAULT_PRNG_IMPL changes no run.
        first = jax.random.wrap_key_data(self.key_words, impl="threefry2x32")
        return jax.random.fold_in(first, number)


class Progress(NamedTuple):
    """What a run changes."""

    players: ActorCritic  # [seat, ...]
    optimisers: Any  # [seat, ...]
    states: State  # [game, ...]


@dataclass(frozen=True)
class Training:
    """The `PureFunctions` of PPO."""

    settings: PpoSettings

    def begin(self, run: PpoInputs) -> Progress:
        states = jax.vmap(run.game.start)(draw(run.key(0), self.settings.games))
        return Progress(run.first_players, jax.vmap(OPTIMISER.init)(run.first_players), states)

    def logits(self, run: PpoInputs, progress: Progress) -> jax.Array:
        return jax.vmap(ActorCritic.__call__)(progress.players, run.observations)[0]

    def update(self, run: PpoInputs, progress: Progress, done: jax.Array) -> Progress:
        steps = self.settings.rollout_rounds * run.game.observer.steps_per_round
        probs = jnp.exp(self.logits(run, progress))
        states, rollout = play(run.game, progress.states, probs, run.key(1 + done), steps)
        learn = partial(self._learn, run, rollout, done / run.updates)
        seats = jnp.arange(len(probs))
        players, optimisers = jax.vmap(learn)(seats, progress.players, progress.optimisers)
        return Progress(players, optimisers, states)

    def _learn(
        self,
        run: PpoInputs,
        rollout: Rollout,
        elapsed: jax.Array,
        seat: jax.Array,
        player: ActorCritic,
        optimiser: Any,
    ) -> tuple[ActorCritic, Any]:
        """One seat's epochs on a rollout, when the share `elapsed` of the run is over."""
        settings, seen = self.settings, run.observations[seat]
        rate = settings.learning_rate * (1 - elapsed)
        decay = settings.entropy_end / settings.entropy_start
        entropy = settings.entropy_start * decay**elapsed
        old, values = player(seen)
        samples = samples_of(rollout, seat, values, run.game.learner_discount, settings.gae_lambda)
        summaries = jax.vmap(lambda part: summarise(part, *old.shape))(self._minibatches(samples))
        parts = len(summaries.visits)

        def loss_of(player: ActorCritic, summary: Summary) -> jax.Array:
            return loss(*player(seen), old, summary, settings.clip_range, entropy)

        def descend(count: jax.Array, learning: tuple[ActorCritic, Any]) -> tuple[ActorCritic, Any]:
            player, optimiser = learning
            summary = Summary(*(sums[count % parts] for sums in summaries))
            gradient, optimiser = OPTIMISER.update(jax.grad(loss_of)(player, summary), optimiser)
            return jax.tree.map(lambda weight, g: weight - rate * g, player, gradient), optimiser

        learned: tuple[ActorCritic, Any]
        learned = jax.lax.fori_loop(0, settings.epochs * parts, descend, (player, optimiser))
        return learned

    def _minibatches(self, samples: Samples) -> Samples:
        """[minibatch, sample]: of m minibatches, each takes every m-th sample, and at least two."""
        parts = max(1, min(self.settings.minibatches, samples.rows.size // 2))
        used = samples.rows.size // parts * parts
        return Samples(*(array.ravel()[:used].reshape(-1, parts).T for array in samples))


def inputs_of(settings: PpoSettings, arena: Arena, seed: int, updates: int) -> PpoInputs:
    """An arena's game, and all that the seed decides."""
    rng = np.random.default_rng(seed)
    rules = rules_of(arena)
    setup = JaxSetup.of(arena.script, arena.scripted, arena.preferences, arena.perturbation)
    max_cycles = min(settings.max_cycles, arena.perturbation.max_cycles or settings.max_cycles)
    game = JaxGame.of(rules, "fixed", max_cycles, "box", setup)
    arena.note_use(use_of("jax", rules, "fixed", "box"))
    if not arena.hides_rules:
        game = game.in_units_of_scale()
    sizes = game.observer.size, settings.hidden, rules.splits
    players = [new_actor_critic(rng, *sizes) for _ in range(rules.players)]
    by_seat = jax.tree.map(lambda *weights: np.stack(weights), *players)
    key_words = rng.integers(2**32, size=2, dtype=np.uint32)
    return PpoInputs(game, game.observer.every().swapaxes(0, 1), by_seat, key_words, updates)


def _tables(arena: Arena, logits: Array) -> Array:
    """Policy tables from [checkpoint, seat, row, action] logits."""
    states = states_of(rules_of(arena))
    own = logits[:, states.mover.ravel(), np.arange(states.mover.size)]
    probs = softmax(own, axis=-1).reshape(-1, *states.shape)
    return np.where(states.has_decision[:, None], probs, pure_table(states, 0))


def train_runs(
    settings: PpoSettings,
    arenas: Sequence[Arena],
    seeds: Sequence[int],
    checkpoints: int,
    width: int,
) -> list[Checkpoints]:
    """Train for as many whole rollouts as the budget holds."""
    budget = arenas[0].budget
    games, rollout_rounds, updates = settings.rollouts_in(budget)
    training = Training(replace(settings, games=games, rollout_rounds=rollout_rounds))
    runs = [inputs_of(settings, *each, updates) for each in zip(arenas, seeds, strict=True)]
    stops = [0, *evenly_spaced(updates, checkpoints)]
    rounds = [stop * games * rollout_rounds for stop in stops]
    found = logits_at(training, runs, stops, width, x64=False)
    return [Checkpoints(rounds[:], _tables(*each)) for each in zip(arenas, found, strict=True)]
