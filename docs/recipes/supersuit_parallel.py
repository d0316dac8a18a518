"""stable-baselines3's PPO on the parallel environment, through SuperSuit.

Self-play with one network for all the seats. The observation names the seat, so the network can
still play them differently.
Try it with `gathershare check supersuit_parallel.py:train`.
"""

import numpy as np
import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

from gathershare.agents.sb3 import model_policy
from gathershare.envs import Arena
from gathershare.envs.policies import Policy

GAMES, UPDATES, MOST_STEPS = 32, 20, 64


def train(make_env: Arena, rounds: int, seed: int) -> list[Policy]:
    # Keep the random horizon: SuperSuit passes a time limit to SB3 as the end of the game.
    game = make_env("parallel")
    seats = supersuit.pettingzoo_env_to_vec_env_v1(game)
    games = supersuit.concat_vec_envs_v1(seats, GAMES, base_class="stable_baselines3")

    # PPO(seed=...) calls a seed() that SuperSuit lacks. This gives each game a seed of its own.
    games.venv.reset(seed=seed * GAMES)
    set_random_seed(seed)

    rounds_a_game = int(np.clip(rounds // (UPDATES * GAMES), 1, MOST_STEPS))
    steps = rounds_a_game * game.steps_per_round
    batch = steps * games.num_envs  # SB3 counts a step for each seat of each game.
    model = PPO(
        "MlpPolicy",
        games,
        gamma=game.learner_discount,
        gae_lambda=0.5,
        n_steps=steps,
        batch_size=batch // 2,
        n_epochs=4,
        learning_rate=2e-3,
        ent_coef=0.02,
        device="cpu",
    )
    model.learn(rounds // (rounds_a_game * GAMES) * batch)
    return [model_policy(model)] * game.max_num_agents
