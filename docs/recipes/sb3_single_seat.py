"""stable-baselines3's PPO, on one seat at a time.

Each seat has a model of its own, and they take turns: one learns while the others are frozen as its
partners. All start untrained, and none ever meets the theory's policy.
Try it with `gathershare check sb3_single_seat.py:train`.
"""

from functools import partial
from itertools import cycle

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecEnv

from gathershare.agents.sb3 import model_policy
from gathershare.envs import Arena
from gathershare.envs.policies import Policy

GAMES, UPDATES, UPDATES_A_TURN, MOST_STEPS = 32, 20, 3, 64


def ppo(games: VecEnv, steps: int) -> PPO:
    return PPO(
        "MlpPolicy",
        games,
        gamma=games.learner_discount,
        gae_lambda=0.5,
        n_steps=steps,
        batch_size=steps * GAMES // 2,
        n_epochs=4,
        learning_rate=2e-3,
        ent_coef=0.02,
        device="cpu",
    )


def train(make_env: Arena, rounds: int, seed: int, horizon: str = "fixed") -> dict[int, Policy]:
    set_random_seed(seed)
    make_games = partial(make_env, "sb3", games=GAMES, horizon=horizon)
    seats = make_env.seats  # All of them, unless the task brings a partner.
    steps = int(np.clip(rounds // (len(seats) * UPDATES * GAMES), 1, MOST_STEPS))
    models = {seat: ppo(make_games(seat=seat), steps) for seat in seats}
    policies = {seat: model_policy(model) for seat, model in models.items()}

    turns = cycle(seats)
    # SB3 rounds what it is asked for up to whole rollouts, so ask only for those that fit.
    while left := make_env.rounds_that_fit(steps * GAMES):
        seat = next(turns)
        models[seat].set_env(make_games(seat=seat, partner=policies))
        models[seat].learn(min(left, UPDATES_A_TURN * steps * GAMES))
    return policies
