"""TorchRL PPO on the parallel environment: self-play, with one network for each seat."""

from functools import partial

import numpy as np
import torch
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import PettingZooWrapper, SerialEnv
from torchrl.modules import MultiAgentMLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss, ValueEstimators

from gathershare.envs import Rules, parallel_env
from gathershare.envs.policies import Policy
from gathershare.envs.theory import evaluate

GROUP = "player"  # TorchRL stacks player_0 and player_1 under this key.
COPIES, STEPS, MINIBATCH, EPOCHS = 16, 1024, 512, 4


def train(rules: Rules, seed: int, updates: int = 20, gamma: float = 1.0) -> list[Policy]:
    """One policy for each seat. `gamma` is 1 because the random end of an episode discounts."""
    torch.manual_seed(seed)
    game = SerialEnv(COPIES, lambda: PettingZooWrapper(parallel_env(rules)))
    game.set_seed(seed)
    seats, inputs = game.observation_spec[GROUP, "observation"].shape[1:]

    def networks(outputs: int, name: str) -> TensorDictModule:
        layers = MultiAgentMLP(
            inputs, outputs, seats, centralized=False, share_params=False, num_cells=[64, 64]
        )
        return TensorDictModule(layers, [(GROUP, "observation")], [(GROUP, name)])

    logits = networks(rules.splits, "logits")
    actor = ProbabilisticActor(
        logits,
        in_keys={"logits": (GROUP, "logits")},
        out_keys=[game.action_key],
        distribution_class=torch.distributions.Categorical,
        return_log_prob=True,
    )
    loss = ClipPPOLoss(actor, networks(1, "value"), entropy_coeff=0.02)
    # Each seat's own reward and end flags, not the root's.
    loss.set_keys(
        **{key: (GROUP, key) for key in ("action", "reward", "done", "terminated", "value")}
    )
    loss.make_value_estimator(ValueEstimators.GAE, gamma=gamma, lmbda=0.5)
    optimizer = torch.optim.Adam(loss.parameters(), lr=1e-3)

    collector = Collector(
        game,
        actor,
        frames_per_batch=STEPS,
        total_frames=updates * STEPS,
        auto_register_policy_transforms=False,
    )
    for batch in collector:
        with torch.no_grad():
            loss.value_estimator(batch, params=loss.critic_network_params)
        for _ in range(EPOCHS):
            for rows in torch.randperm(STEPS).split(MINIBATCH):
                terms = loss(batch.reshape(-1)[rows])
                optimizer.zero_grad()
                (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
                optimizer.step()
        collector.update_policy_weights_()
    collector.shutdown()

    def policy(seat: int, observation: np.ndarray) -> torch.Tensor:
        return logits.module(torch.tensor(observation).expand(seats, -1))[seat].softmax(-1)

    return [partial(policy, seat) for seat in range(seats)]


if __name__ == "__main__":
    torch.set_num_threads(1)
    rules = Rules(specialization=0.7, inequity=0.3, discount=0.85)
    verdict = evaluate(rules, train(rules, seed=0))
    print(f"{verdict.phase}, {verdict.matches_theory=}, {verdict.undecided=}")
    print(f"{verdict.nash_conv=:.3f}")
