"""One run of independent PPO as pure functions, and the way from arenas to their tables.

As in `ppo_loop`, every seat has its own networks and optimiser, learns from every step, and is
paid in units of abundance unless the rules are hidden.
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
from gathershare.agents.deep.jax_networks import Player, new_player
from gathershare.agents.deep.jax_ppo_loss import Samples, Summary, loss, summarise
from gathershare.agents.deep.jax_rollout import Rollout, play, samples_of
from gathershare.agents.deep.ppo_settings import PpoSettings
from gathershare.agents.learner import Checkpoints, evenly_spaced
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States, states_of
from gathershare.envs.theory.policies import pure_table
from gathershare.envs.views.arena import Arena, setup_of
from gathershare.envs.views.jax_draws import draw
from gathershare.envs.views.jax_game import JaxGame, State

OPTIMISER = optax.chain(optax.clip_by_global_norm(0.5), optax.scale_by_adam(eps=1e-5))
"""SB3's, but for the learning rate, which falls from update to update."""


class Inputs(NamedTuple):
    """What a run is given."""

    game: JaxGame
    observations: Any  # [seat, row, size]
    first_players: Player  # [seat, ...]
    key_words: Any
    updates: Any

    def key(self, number: jax.Array | int) -> jax.Array:
        return jax.random.fold_in(jax.random.wrap_key_data(self.key_words), number)


class Progress(NamedTuple):
    """What a run changes."""

    players: Player  # [seat, ...]
    optimisers: Any  # [seat, ...]
    states: State  # [game, ...]


@dataclass(frozen=True)
class Training:
    """The `PureFunctions` of PPO."""

    settings: PpoSettings

    def begin(self, task: Inputs) -> Progress:
        states = jax.vmap(task.game.start)(draw(task.key(0), self.settings.games))
        return Progress(task.first_players, jax.vmap(OPTIMISER.init)(task.first_players), states)

    def logits(self, task: Inputs, progress: Progress) -> jax.Array:
        return jax.vmap(Player.__call__)(progress.players, task.observations)[0]

    def update(self, task: Inputs, progress: Progress, done: jax.Array) -> Progress:
        steps = self.settings.rollout_rounds * (1 + task.game.observer.answered)
        chances = jnp.exp(self.logits(task, progress))
        states, rollout = play(task.game, progress.states, chances, task.key(1 + done), steps)
        learn = partial(self._learn, task, rollout, done / task.updates)
        seats = jnp.arange(len(chances))
        players, optimisers = jax.vmap(learn)(seats, progress.players, progress.optimisers)
        return Progress(players, optimisers, states)

    def _learn(
        self,
        task: Inputs,
        rollout: Rollout,
        elapsed: jax.Array,
        seat: jax.Array,
        player: Player,
        optimiser: Any,
    ) -> tuple[Player, Any]:
        """One seat's epochs on a rollout, when the share `elapsed` of the run is over."""
        settings, seen = self.settings, task.observations[seat]
        rate = settings.learning_rate * (1 - elapsed)
        fade = settings.entropy_end / settings.entropy_start
        entropy = settings.entropy_start * fade**elapsed
        old, values = player(seen)
        samples = samples_of(rollout, seat, values, task.game.learner_discount, settings.gae_lambda)
        summaries = jax.vmap(lambda part: summarise(part, *old.shape))(self._dealt(samples))
        parts = len(summaries.visits)

        def loss_of(player: Player, summary: Summary) -> jax.Array:
            return loss(*player(seen), old, summary, settings.clip_range, entropy)

        def descend(count: jax.Array, learning: tuple[Player, Any]) -> tuple[Player, Any]:
            player, optimiser = learning
            summary = Summary(*(sums[count % parts] for sums in summaries))
            gradient, optimiser = OPTIMISER.update(jax.grad(loss_of)(player, summary), optimiser)
            return jax.tree.map(lambda weight, up: weight - rate * up, player, gradient), optimiser

        learned: tuple[Player, Any]
        learned = jax.lax.fori_loop(0, settings.epochs * parts, descend, (player, optimiser))
        return learned

    def _dealt(self, samples: Samples) -> Samples:
        """[minibatch, sample]: dealt out like cards, at least two each, without the remainder."""
        parts = max(1, min(self.settings.minibatches, samples.rows.size // 2))
        used = samples.rows.size // parts * parts
        return Samples(*(array.ravel()[:used].reshape(-1, parts).T for array in samples))


def task_of(settings: PpoSettings, arena: Arena, seed: int, updates: int) -> Inputs:
    """An arena's game, and all that the seed decides."""
    setup = setup_of(arena)
    rng = np.random.default_rng(seed)
    rules = setup.rules
    game = JaxGame.of(rules, "fixed", settings.max_cycles, "box", setup)
    unit = 1.0 if setup.hides_rules else rules.abundance
    game = replace(game, tables=replace(game.tables, pay=game.tables.pay / unit))
    sizes = game.observer.size, settings.hidden, rules.splits
    players = [new_player(rng, *sizes) for _ in range(rules.players)]
    by_seat = jax.tree.map(lambda *weights: np.stack(weights), *players)
    key_words = rng.integers(2**32, size=2, dtype=np.uint32)
    return Inputs(game, game.observer.every().swapaxes(0, 1), by_seat, key_words, updates)


def _tables(states: States, logits: Array) -> Array:
    """Policy tables from [checkpoint, seat, row, action] logits."""
    own = logits[:, states.mover.ravel(), np.arange(states.mover.size)]
    chances = softmax(own, axis=-1).reshape(-1, *states.shape)
    return np.where(states.has_food[:, None], chances, pure_table(states, 0))


def train_runs(
    settings: PpoSettings,
    arenas: Sequence[Arena],
    seeds: Sequence[int],
    checkpoints: int,
    width: int,
) -> list[Checkpoints]:
    """Train for as many whole rollouts as the budget holds."""
    budget = arenas[0].budget
    rules = setup_of(arenas[0]).rules
    games, rollout_rounds, updates = settings.rollouts_in(budget)
    training = Training(replace(settings, games=games, rollout_rounds=rollout_rounds))
    tasks = [task_of(settings, *run, updates) for run in zip(arenas, seeds, strict=True)]
    marks = [0, *evenly_spaced(updates, checkpoints)]
    rounds = [mark * games * rollout_rounds for mark in marks]
    found = logits_at(training, tasks, marks, width, x64=False)
    return [Checkpoints(rounds[:], _tables(states_of(rules), logits)) for logits in found]
