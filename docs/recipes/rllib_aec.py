"""RLlib's PPO on the AEC environment: self-play, with one network for each seat.

The loop drives RLlib's env runner and learner directly, in this process, so no Ray cluster starts.
RLlib iterates over sets of names: to repeat a run exactly, fix PYTHONHASHSEED as well as the seed.
Try it with `gathershare check rllib_aec.py:train`.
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

from gathershare.envs import Arena
from gathershare.envs.policies import Policy

GAMES, UPDATES, LARGEST_BATCH = 16, 20, 2048


def configure(make_env: Arena, batch: int, seed: int, horizon: str) -> PPOConfig:
    """The settings for updates of `batch` rounds. Every player moves once in a round."""
    register_env("gathershare", lambda _: PettingZooEnv(make_env("aec", horizon=horizon)))
    game = make_env("aec", horizon=horizon)
    return (
        PPOConfig()
        .environment("gathershare")
        .env_runners(num_env_runners=0, num_envs_per_env_runner=GAMES)
        .multi_agent(policies=game.possible_agents, policy_mapping_fn=lambda agent, *_, **__: agent)
        .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[64, 64], vf_share_layers=False))
        .training(
            gamma=game.learner_discount,
            lambda_=0.5,
            train_batch_size_per_learner=batch * game.max_num_agents,
            minibatch_size=batch // 2,
            num_epochs=4,
            lr=2e-3,
            entropy_coeff=0.02,
            use_kl_loss=False,
        )
        # Game i gets this seed + i. With no seed, all keep the 42 of RLlib's environment check.
        .debugging(seed=seed * GAMES % 2**31)
    )


def train(make_env: Arena, rounds: int, seed: int, horizon: str = "fixed") -> list[Policy]:
    batch = int(np.clip(rounds // UPDATES, 2 * GAMES, LARGEST_BATCH))
    config = configure(make_env, batch, seed, horizon)
    runner = MultiAgentEnvRunner(config)
    learner = config.build_learner(spaces=runner.get_spaces())
    while make_env.rounds_left >= batch + 2 * GAMES:  # A sample can be a little longer than asked.
        runner.module.set_state(learner.module.get_state(inference_only=True))
        learner.update(
            episodes=runner.sample(num_timesteps=config.train_batch_size_per_learner),
            timesteps={"num_env_steps_sampled_lifetime": runner.num_env_steps_sampled_lifetime},
            num_epochs=config.num_epochs,
            minibatch_size=config.minibatch_size,
            shuffle_batch_per_epoch=True,
        )
    runner.stop()

    def policy(player: str, observation: np.ndarray) -> torch.Tensor:
        output = learner.module[player].forward_inference({"obs": torch.tensor(observation)[None]})
        return output["action_dist_inputs"].softmax(-1)

    return [partial(policy, player) for player in config.policies]
