"""stable-baselines3 PPO on the Gymnasium view.

The seats take turns: one learns while the other is frozen as its partner. Both start untrained,
and neither ever meets the theory's policy.
"""

from functools import cache

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecEnv

from gathershare.envs import Rules
from gathershare.envs.policies import Policy
from gathershare.envs.theory import evaluate

COPIES, STEPS, UPDATES_A_TURN = 32, 64, 3


def frozen(model: PPO) -> Policy:
    """The model's action probabilities, cached: good until the model next learns."""

    @cache
    def chances(observation: tuple[float, ...]) -> np.ndarray:
        with torch.no_grad():
            actions = model.policy.get_distribution(torch.tensor([observation]))
        return actions.distribution.probs[0].numpy()

    return lambda observation: chances(tuple(observation.tolist()))


def train(rules: Rules, seed: int, turns: int = 8, gamma: float = 1.0) -> list[Policy]:
    """One policy for each seat. `gamma` is 1 because the random end of an episode discounts."""
    rng = np.random.default_rng(seed)

    def games(seat: int, partner: Policy) -> VecEnv:
        settings = {"rules": rules, "seat": seat, "partner": partner}
        return make_vec_env(
            "gathershare/GatheringSharing-v0", COPIES, int(rng.integers(2**31)), env_kwargs=settings
        )

    models = [
        PPO(
            "MlpPolicy",
            games(seat, partner=lambda _: 0),  # Only for the spaces: replaced before any play.
            gamma=gamma,
            gae_lambda=0.5,
            n_steps=STEPS,
            batch_size=512,
            n_epochs=4,
            learning_rate=1e-3,
            ent_coef=0.02,
            seed=int(rng.integers(2**31)),
            device="cpu",
        )
        for seat in (0, 1)
    ]
    for _ in range(turns):
        for seat, model in enumerate(models):
            model.set_env(games(seat, partner=frozen(models[1 - seat])))
            model.learn(UPDATES_A_TURN * COPIES * STEPS)
    return [frozen(model) for model in models]


if __name__ == "__main__":
    torch.set_num_threads(1)
    rules = Rules(specialization=0.7, inequity=0.3, discount=0.85)
    verdict = evaluate(rules, train(rules, seed=0))
    print(f"{verdict.phase}, {verdict.matches_theory=}, {verdict.undecided=}")
    print(f"{verdict.nash_conv=:.3f}")
