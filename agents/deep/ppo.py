"""Several SB3 PPO models on one batched environment.

SB3's own `learn` owns its environment, so only the collection of a rollout is written here. The
networks, the buffer, the advantages and the update are SB3's. A model discounts once per step by
the environment's `learner_discount`, which makes γ per round, and is paid in units of abundance
(in a variant, of its largest food or share).
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger

from gathershare.agents.deep.ppo_settings import PpoSettings
from gathershare.agents.global_settings import seeded_globals
from gathershare.agents.learner import decay, evenly_spaced
from gathershare.envs.apis.batched import BatchedEnv
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.dynamics import dynamics
from gathershare.envs.core.states import States, states_of
from gathershare.envs.theory.policies import pure_table


class Team:
    """One model for each seat, with separate networks and optimisers."""

    def __init__(
        self, settings: PpoSettings, env: BatchedEnv, rollout_rounds: int, seed: int
    ) -> None:
        self.env = env
        self.steps = rollout_rounds * env.steps_per_round
        env_seed, *seeds = np.random.SeedSequence(seed).generate_state(1 + env.players)
        self.models = [self._model(settings, int(own)) for own in seeds]
        self.observations, _ = env.reset(int(env_seed))
        # A task that hides its rules leaves the rewards in their own units.
        self.unit = dynamics(env.rules).scale if hasattr(env, "rules") else 1.0
        self.starts = np.ones(env.games, bool)

    def _model(self, settings: PpoSettings, seed: int) -> PPO:
        model = PPO(
            "MlpPolicy",
            None,  # type: ignore[arg-type]
            learning_rate=lambda left: settings.learning_rate * left,
            n_steps=self.steps,
            batch_size=max(2, -(-self.steps * self.env.games // settings.minibatches)),
            n_epochs=settings.epochs,
            gamma=self.env.learner_discount,
            gae_lambda=settings.gae_lambda,
            clip_range=settings.clip_range,
            policy_kwargs={"net_arch": [settings.hidden]},
            seed=seed,
            device="cpu",
            _init_setup_model=False,
        )
        model.observation_space = self.env.observation_space
        model.action_space, model.n_envs = self.env.action_space, self.env.games
        model._setup_model()
        model.set_logger(Logger(None, []))
        return model

    @torch.no_grad()
    def collect(self) -> None:
        """Play one rollout into every model's buffer."""
        for model in self.models:
            model.policy.set_training_mode(False)
            model.rollout_buffer.reset()
        for _ in range(self.steps):
            seen = torch.as_tensor(self.observations)
            moves = [model.policy(seen[:, seat]) for seat, model in enumerate(self.models)]
            actions = np.stack([move[0].numpy() for move in moves], axis=1)
            following, rewards, terminated, truncated, info = self.env.step(actions)
            for seat, (model, (_, values, log_probs)) in enumerate(
                zip(self.models, moves, strict=True)
            ):
                reward = rewards[:, seat] / self.unit
                if truncated.any():
                    cut_off = _values(model, info["final_obs"][truncated, seat])
                    reward[truncated] += model.gamma * cut_off.numpy()
                own = self.observations[:, seat], actions[:, seat], reward
                model.rollout_buffer.add(*own, self.starts, values, log_probs)
            self.observations = following
            self.starts = terminated | truncated
        for seat, model in enumerate(self.models):
            last = _values(model, self.observations[:, seat])
            model.rollout_buffer.compute_returns_and_advantage(last, self.starts)

    def update(self, progress_left: float, entropy: float) -> None:
        """Let each model learn from its own buffer."""
        for model in self.models:
            model._current_progress_remaining, model.ent_coef = progress_left, entropy
            with warnings.catch_warnings():
                # SB3 logs the share of variance that it explains, which a tiny rollout lacks.
                warnings.simplefilter("ignore", RuntimeWarning)
                model.train()

    @torch.no_grad()
    def table(self, states: States) -> Array:
        """Every model's action probabilities wherever it decides."""
        table = pure_table(states, 0)
        for seat, model in enumerate(self.models):
            stage, state = np.nonzero((states.mover == seat) & states.has_decision)
            seen = states.observer.many(states.observer.unpack(state), stage)
            distribution: Any = model.policy.get_distribution(torch.as_tensor(seen[:, seat]))
            table[stage, state] = distribution.distribution.logits.double().softmax(-1).numpy()
        return table


def _values(model: PPO, observations: Array) -> torch.Tensor:
    return model.policy.predict_values(torch.as_tensor(observations)).flatten()


def learn(settings: PpoSettings, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
    """Train for as many whole rollouts as the budget holds."""
    games, rollout_rounds, updates = settings.rollouts_in(arena.budget)
    env = arena("batched", games=games, horizon="fixed", max_cycles=settings.max_cycles)
    states = states_of(rules_of(arena))
    reports = evenly_spaced(updates, checkpoints)
    entropy_decay = decay(settings.entropy_start, settings.entropy_end, updates)
    with seeded_globals(seed):
        team = Team(settings, env, rollout_rounds, seed)
        yield team.table(states)
        for done in range(updates):
            team.collect()
            team.update(1 - done / updates, settings.entropy_start * entropy_decay**done)
            if done + 1 in reports:
                yield team.table(states)
