"""skrl's IPPO on the parallel environment: self-play, with one network for each seat.

Try it with `gathershare check skrl_parallel.py:train`.
"""

from functools import partial

import numpy as np
import torch
from skrl.envs.wrappers.torch import wrap_env
from skrl.memories.torch import RandomMemory
from skrl.models.torch import Model
from skrl.multi_agents.torch.ippo import IPPO, IPPO_CFG
from skrl.trainers.torch import SequentialTrainer, SequentialTrainerCfg
from skrl.utils import set_seed
from skrl.utils.model_instantiators.torch import categorical_model, deterministic_model

from gathershare.envs import Arena
from gathershare.envs.policies import Policy

UPDATES, LARGEST_BATCH = 20, 2048
BODY = [{"name": "body", "input": "OBSERVATIONS", "layers": [64, 64], "activations": "tanh"}]


def settings(players: list[str], gamma: float, steps: int) -> IPPO_CFG:
    # skrl takes its own default, {}, for a dict by player that lacks the players.
    no_arguments = {player: {} for player in players}
    return IPPO_CFG(
        discount_factor=gamma,
        time_limit_bootstrap=True,
        gae_lambda=0.5,
        rollouts=steps,
        mini_batches=2,
        learning_epochs=4,
        learning_rate=2e-3,
        entropy_loss_scale=0.02,
        learning_rate_scheduler_kwargs=no_arguments,
        observation_preprocessor_kwargs=no_arguments,
        state_preprocessor_kwargs=no_arguments,
        value_preprocessor_kwargs=no_arguments,
        experiment={"write_interval": 0, "checkpoint_interval": 0},  # Write no files.
    )


def train(make_env: Arena, rounds: int, seed: int, horizon: str = "fixed") -> list[Policy]:
    set_seed(seed)  # First, because the wrapper reads the game's seed when it is made.
    env = make_env("parallel", horizon=horizon)
    game = wrap_env(env, wrapper="pettingzoo", verbose=False)
    players = game.possible_agents
    batch = int(np.clip(rounds // UPDATES, 4, LARGEST_BATCH))
    steps = batch * env.steps_per_round

    def networks(player: str) -> dict[str, Model]:
        shared_arguments = {
            "observation_space": game.observation_space(player),
            "action_space": game.action_space(player),
            "network": BODY,
        }
        return {
            "policy": categorical_model(**shared_arguments, output="ACTIONS"),
            "value": deterministic_model(**shared_arguments, output="ONE"),
        }

    learner = IPPO(
        possible_agents=players,
        models={player: networks(player) for player in players},
        memories={player: RandomMemory(memory_size=steps) for player in players},
        observation_spaces=game.observation_spaces,
        state_spaces=game.state_spaces,
        action_spaces=game.action_spaces,
        cfg=settings(players, env.learner_discount, steps),
    )
    schedule = SequentialTrainerCfg(
        timesteps=rounds // batch * steps,
        headless=True,
        disable_progressbar=True,
        close_environment_at_exit=False,
    )
    SequentialTrainer(env=game, agents=learner, cfg=schedule).train()

    def policy(player: str, observation: np.ndarray) -> torch.Tensor:
        inputs = {"observations": torch.tensor(observation, device=game.device)[None]}
        logits, _ = learner.policies[player].compute(inputs)
        return logits.softmax(-1)

    return [partial(policy, player) for player in players]
