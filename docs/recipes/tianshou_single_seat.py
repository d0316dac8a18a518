"""Tianshou's PPO, on one seat at a time. Tianshou's own multi-agent path learns another game.

Each seat has a learner of its own, and they take turns: one learns while the others are frozen as
its partners. All start untrained, and none ever meets the theory's policy.
Try it with `gathershare check tianshou_single_seat.py:train`.
"""

from functools import cache, partial
from itertools import cycle

import gymnasium
import numpy as np
import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import DiscreteActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.discrete import DiscreteActor, DiscreteCritic

from gathershare.envs import Arena
from gathershare.envs.policies import Policy

GAMES, UPDATES, UPDATES_A_TURN, MOST_STEPS = 32, 20, 3, 64


def ppo(game: gymnasium.Env, gamma: float) -> PPO:
    body = partial(Net, state_shape=game.observation_space.shape, hidden_sizes=[64, 64])
    actor = DiscreteActor(
        preprocess_net=body(), action_shape=int(game.action_space.n), softmax_output=False
    )
    return PPO(
        policy=DiscreteActorPolicy(actor=actor, action_space=game.action_space),
        critic=DiscreteCritic(preprocess_net=body()),
        optim=AdamOptimizerFactory(lr=2e-3),
        gamma=gamma,
        gae_lambda=0.5,
        ent_coef=0.02,
    )


def frozen(learner: PPO) -> Policy:
    """The learner's action probabilities, cached: good until it next learns."""

    @cache
    def probs(observation: tuple[float, ...]) -> np.ndarray:
        with torch.no_grad():
            logits, _ = learner.policy.actor(torch.tensor([observation]))
        return logits[0].softmax(-1).numpy()

    return lambda observation: probs(tuple(observation.tolist()))


def learn(learner: PPO, games: DummyVectorEnv, total: int, batch: int) -> None:
    """Play `total` steps, and update the learner after every `batch` of them."""
    learner.run_training(
        OnPolicyTrainerParams(
            training_collector=Collector(learner, games, VectorReplayBuffer(batch, GAMES)),
            max_epochs=1,
            epoch_num_steps=total,
            collection_step_num_env_steps=batch,
            update_step_num_repetitions=4,
            batch_size=batch // 2,
            verbose=False,
            show_progress=False,
        )
    )


def train(make_env: Arena, rounds: int, seed: int, horizon: str = "fixed") -> dict[int, Policy]:
    torch.manual_seed(seed)
    np.random.seed(seed)  # Tianshou shuffles with NumPy's global generator.
    make_game = partial(make_env, "gymnasium", horizon=horizon)
    game = make_game()
    seats = make_env.seats  # All of them, unless the task brings a partner.
    batch = GAMES * int(np.clip(rounds // (len(seats) * UPDATES * GAMES), 1, MOST_STEPS))
    learners = {seat: ppo(game, game.learner_discount) for seat in seats}
    policies = {seat: frozen(learner) for seat, learner in learners.items()}

    turns = cycle(seats)
    while left := make_env.rounds_that_fit(batch):
        seat = next(turns)
        games = DummyVectorEnv([partial(make_game, seat=seat, partner=policies)] * GAMES)
        learn(learners[seat], games, min(left, UPDATES_A_TURN * batch), batch)
        policies[seat] = frozen(learners[seat])
    return policies
