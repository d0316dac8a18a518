"""RLlib PPO on the AEC environment: self-play, with one network for each seat.

The loop drives RLlib's env runner and learner directly, in this process, so no Ray cluster starts.
RLlib iterates over sets of names: to repeat a run exactly, fix PYTHONHASHSEED as well as the seed.
"""

import os

# Nothing here needs a cluster. Should a change call for one, Ray raises instead of starting it.
os.environ.setdefault("RAY_ENABLE_AUTO_CONNECT", "0")
os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")

from functools import partial

import numpy as np
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.rllib.env.multi_agent_env_runner import MultiAgentEnvRunner
from ray.rllib.env.wrappers.pettingzoo_env import PettingZooEnv
from ray.tune.registry import register_env

from gathershare.envs import Rules, env
from gathershare.envs.policies import Policy
from gathershare.envs.theory import evaluate

PLAYERS = ("player_0", "player_1")
COPIES, MOVES = 16, 2048  # A round is two moves.


def configure(rules: Rules, seed: int, gamma: float) -> PPOConfig:
    register_env("gathershare", lambda _: PettingZooEnv(env(rules)))
    return (
        PPOConfig()
        .environment("gathershare")
        .env_runners(num_env_runners=0, num_envs_per_env_runner=COPIES)
        .multi_agent(policies=PLAYERS, policy_mapping_fn=lambda agent, *_, **__: agent)
        .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[64, 64], vf_share_layers=False))
        .training(
            gamma=gamma,
            lambda_=0.5,
            train_batch_size_per_learner=MOVES,
            minibatch_size=512,
            num_epochs=4,
            lr=1e-3,
            entropy_coeff=0.02,
            use_kl_loss=False,
        )
        # Copy i gets this seed + i. With no seed, all keep the 42 of RLlib's environment check.
        .debugging(seed=seed * COPIES)
    )


def train(rules: Rules, seed: int, updates: int = 16, gamma: float = 1.0) -> list[Policy]:
    """One policy for each seat. `gamma` is 1 because the random end of an episode discounts."""
    config = configure(rules, seed, gamma)
    runner = MultiAgentEnvRunner(config)
    learner = config.build_learner(spaces=runner.get_spaces())
    for update in range(updates):
        runner.module.set_state(learner.module.get_state(inference_only=True))
        learner.update(
            episodes=runner.sample(num_timesteps=MOVES),
            timesteps={"num_env_steps_sampled_lifetime": (update + 1) * MOVES},
            num_epochs=config.num_epochs,
            minibatch_size=config.minibatch_size,
            shuffle_batch_per_epoch=True,
        )
    runner.stop()

    def policy(player: str, observation: np.ndarray) -> torch.Tensor:
        output = learner.module[player].forward_inference({"obs": torch.tensor(observation)[None]})
        return output["action_dist_inputs"].softmax(-1)

    return [partial(policy, player) for player in PLAYERS]


if __name__ == "__main__":
    torch.set_num_threads(1)
    rules = Rules(specialization=0.7, inequity=0.3, discount=0.85)
    verdict = evaluate(rules, train(rules, seed=0))
    print(f"{verdict.phase}, {verdict.matches_theory=}, {verdict.undecided=}")
    print(f"{verdict.nash_conv=:.3f}")
