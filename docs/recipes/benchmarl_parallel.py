"""BenchMARL's IPPO on the parallel environment: self-play, with one network for each seat.

Try it with `gathershare check benchmarl_parallel.py:train`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np
import torch
from benchmarl.algorithms import IppoConfig
from benchmarl.environments.pettingzoo.common import PettingZooClass
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig
from tensordict import TensorDict
from torchrl.envs import EnvBase, PettingZooWrapper

from gathershare.envs import Arena
from gathershare.envs.policies import Policy

GROUP = "player"  # TorchRL stacks player_0, player_1 and so on under this key.
GAMES, UPDATES, MOST_STEPS = 16, 20, 128


class GatheringSharing(PettingZooClass):
    """The game as a BenchMARL task. Its config has `make_game` and `max_cycles`."""

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int, device: str
    ) -> Callable[[], EnvBase]:
        # BenchMARL makes every copy with this one function, so each call takes a new seed.
        rng = np.random.default_rng(seed)
        return lambda: PettingZooWrapper(
            self.config["make_game"](), seed=int(rng.integers(2**31)), device=device
        )

    def supports_discrete_actions(self) -> bool:
        return True


def experiment(make_env: Arena, rounds: int, seed: int, horizon: str, folder: str) -> Experiment:
    make_game = partial(make_env, "parallel", horizon=horizon)
    game = make_game()
    rounds_an_update = GAMES * int(np.clip(rounds // (UPDATES * GAMES), 1, MOST_STEPS))
    steps = rounds_an_update * game.steps_per_round
    schedule = replace(
        ExperimentConfig.get_from_yaml(),
        gamma=game.learner_discount,
        lr=2e-3,
        share_policy_params=False,
        max_n_frames=rounds // rounds_an_update * steps,
        on_policy_collected_frames_per_batch=steps,
        on_policy_n_envs_per_worker=GAMES,
        on_policy_minibatch_size=steps // 2,
        on_policy_n_minibatch_iters=4,
        evaluation=False,
        loggers=[],  # The default includes Weights & Biases.
        create_json=False,
        save_folder=folder,
    )
    ippo = replace(
        IppoConfig.get_from_yaml(), lmbda=0.5, entropy_coef=0.02, share_param_critic=False
    )
    network = replace(MlpConfig.get_from_yaml(), num_cells=[64, 64])
    # Only BenchMARL's evaluation episodes stop at this max_cycles, and we play none.
    task = GatheringSharing("gathering_sharing", {"make_game": make_game, "max_cycles": 100})
    return Experiment(task, ippo, network, seed, schedule)


def train(make_env: Arena, rounds: int, seed: int, horizon: str = "fixed") -> list[Policy]:
    with TemporaryDirectory() as folder:  # BenchMARL always saves its settings.
        training = experiment(make_env, rounds, seed, horizon, folder)
        training.run()
    seats = len(training.group_map[GROUP])

    def policy(seat: int, observation: np.ndarray) -> torch.Tensor:
        for_every_seat = torch.tensor(observation).expand(seats, -1)
        inputs = TensorDict({GROUP: TensorDict(observation=for_every_seat, batch_size=seats)})
        return training.policy(inputs)[GROUP, "logits"][seat].softmax(-1)

    return [partial(policy, seat) for seat in range(seats)]
