"""BenchMARL IPPO on the parallel environment: self-play, with one network for each seat."""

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

from gathershare.envs import Rules, parallel_env
from gathershare.envs.policies import Policy
from gathershare.envs.theory import evaluate

GROUP = "player"  # TorchRL stacks player_0 and player_1 under this key.
COPIES, STEPS = 16, 512


class GatheringSharing(PettingZooClass):
    """The game as a BenchMARL task. Its config has the `rules` and `max_cycles`."""

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int, device: str
    ) -> Callable[[], EnvBase]:
        # BenchMARL makes every copy with this one function, so each call takes a new seed.
        rng = np.random.default_rng(seed)
        return lambda: PettingZooWrapper(
            parallel_env(self.config["rules"]), seed=int(rng.integers(2**31)), device=device
        )

    def supports_discrete_actions(self) -> bool:
        return True


def experiment(rules: Rules, seed: int, updates: int, gamma: float, folder: str) -> Experiment:
    schedule = replace(
        ExperimentConfig.get_from_yaml(),
        gamma=gamma,
        lr=1e-3,
        share_policy_params=False,
        max_n_frames=updates * STEPS,
        on_policy_collected_frames_per_batch=STEPS,
        on_policy_n_envs_per_worker=COPIES,
        on_policy_minibatch_size=256,
        on_policy_n_minibatch_iters=8,
        evaluation=False,
        loggers=[],  # The default includes Weights & Biases.
        create_json=False,
        save_folder=folder,
    )
    ippo = replace(
        IppoConfig.get_from_yaml(), lmbda=0.5, entropy_coef=0.02, share_param_critic=False
    )
    network = replace(MlpConfig.get_from_yaml(), num_cells=[64, 64])
    # Only BenchMARL's evaluation episodes stop at max_cycles. Training keeps the random horizon.
    task = GatheringSharing("gathering_sharing", {"rules": rules, "max_cycles": 100})
    return Experiment(task, ippo, network, seed, schedule)


def train(rules: Rules, seed: int, updates: int = 24, gamma: float = 1.0) -> list[Policy]:
    """One policy for each seat. `gamma` is 1 because the random end of an episode discounts."""
    with TemporaryDirectory() as folder:  # BenchMARL always saves its settings.
        training = experiment(rules, seed, updates, gamma, folder)
        training.run()

    def policy(seat: int, observation: np.ndarray) -> torch.Tensor:
        for_every_seat = torch.tensor(observation).expand(rules.players, -1)
        inputs = TensorDict(
            {GROUP: TensorDict(observation=for_every_seat, batch_size=rules.players)}
        )
        return training.policy(inputs)[GROUP, "logits"][seat].softmax(-1)

    return [partial(policy, seat) for seat in range(rules.players)]


if __name__ == "__main__":
    torch.set_num_threads(1)
    rules = Rules(specialization=0.7, inequity=0.3, discount=0.85)
    verdict = evaluate(rules, train(rules, seed=0))
    print(f"{verdict.phase}, {verdict.matches_theory=}, {verdict.undecided=}")
    print(f"{verdict.nash_conv=:.3f}")
