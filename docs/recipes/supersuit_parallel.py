"""stable-baselines3 PPO on the parallel environment, through SuperSuit.

Self-play with one network for both seats. The observation names the seat, so the network can
still play them differently.
"""

import numpy as np
import supersuit
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

from gathershare.envs import Rules, parallel_env
from gathershare.envs.policies import Policy
from gathershare.envs.theory import evaluate

COPIES, STEPS = 32, 64


def train(rules: Rules, seed: int, updates: int = 40, gamma: float = 1.0) -> list[Policy]:
    """One policy for each seat. `gamma` is 1 because the random end of an episode discounts."""
    # Keep the random horizon: SuperSuit passes a time limit to SB3 as the end of the game.
    seats = supersuit.pettingzoo_env_to_vec_env_v1(parallel_env(rules))
    games = supersuit.concat_vec_envs_v1(seats, COPIES, base_class="stable_baselines3")

    # PPO(seed=...) calls a seed() that SuperSuit lacks. This gives each copy a seed of its own.
    games.venv.reset(seed=seed * COPIES)
    set_random_seed(seed)

    model = PPO(
        "MlpPolicy",
        games,
        gamma=gamma,
        gae_lambda=0.5,
        n_steps=STEPS,
        batch_size=1024,
        n_epochs=4,
        learning_rate=1e-3,
        ent_coef=0.02,
        device="cpu",
    )
    model.learn(updates * games.num_envs * STEPS)

    @torch.no_grad()
    def policy(observation: np.ndarray) -> torch.Tensor:
        return model.policy.get_distribution(torch.tensor(observation)[None]).distribution.probs

    return [policy, policy]


if __name__ == "__main__":
    torch.set_num_threads(1)
    rules = Rules(specialization=0.7, inequity=0.3, discount=0.85)
    verdict = evaluate(rules, train(rules, seed=0))
    print(f"{verdict.phase}, {verdict.matches_theory=}, {verdict.undecided=}")
    print(f"{verdict.nash_conv=:.3f}")
