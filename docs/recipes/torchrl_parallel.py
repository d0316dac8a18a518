"""TorchRL's PPO on the parallel environment: self-play, with one network for each seat.

Try it with `gathershare check torchrl_parallel.py:train`.
"""

from functools import partial

import numpy as np
import torch
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import PettingZooWrapper, SerialEnv
from torchrl.modules import MultiAgentMLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss, ValueEstimators

from gathershare.envs import Arena
from gathershare.envs.policies import Policy

GROUP = "player"  # TorchRL stacks player_0, player_1 and so on under this key.
GAMES, UPDATES, MOST_STEPS = 16, 20, 128
EPOCHS, MINIBATCHES = 4, 2


def train(make_env: Arena, rounds: int, seed: int, horizon: str = "fixed") -> list[Policy]:
    torch.manual_seed(seed)
    game = make_env("parallel", horizon=horizon)
    games = SerialEnv(GAMES, lambda: PettingZooWrapper(make_env("parallel", horizon=horizon)))
    games.set_seed(seed)
    seats, inputs = games.observation_spec[GROUP, "observation"].shape[1:]

    def networks(outputs: int, name: str) -> TensorDictModule:
        layers = MultiAgentMLP(
            inputs, outputs, seats, centralized=False, share_params=False, num_cells=[64, 64]
        )
        return TensorDictModule(layers, [(GROUP, "observation")], [(GROUP, name)])

    logits = networks(int(game.action_space("player_0").n), "logits")
    actor = ProbabilisticActor(
        logits,
        in_keys={"logits": (GROUP, "logits")},
        out_keys=[games.action_key],
        distribution_class=torch.distributions.Categorical,
        return_log_prob=True,
    )
    loss = ClipPPOLoss(actor, networks(1, "value"), entropy_coeff=0.02)
    # Each seat's own reward and end flags, not the root's.
    loss.set_keys(
        **{key: (GROUP, key) for key in ("action", "reward", "done", "terminated", "value")}
    )
    loss.make_value_estimator(ValueEstimators.GAE, gamma=game.learner_discount, lmbda=0.5)
    optimizer = torch.optim.Adam(loss.parameters(), lr=2e-3)

    rounds_an_update = GAMES * int(np.clip(rounds // (UPDATES * GAMES), 1, MOST_STEPS))
    steps = rounds_an_update * game.steps_per_round
    collector = Collector(
        games,
        actor,
        frames_per_batch=steps,
        total_frames=make_env.rounds_left // rounds_an_update * steps,
        auto_register_policy_transforms=False,
    )
    for batch in collector:
        with torch.no_grad():
            loss.value_estimator(batch, params=loss.critic_network_params)
        for _ in range(EPOCHS):
            for rows in torch.randperm(steps).chunk(MINIBATCHES):
                terms = loss(batch.reshape(-1)[rows])
                optimizer.zero_grad()
                (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
                optimizer.step()
        collector.update_policy_weights_()
    collector.shutdown()

    def policy(seat: int, observation: np.ndarray) -> torch.Tensor:
        return logits.module(torch.tensor(observation).expand(seats, -1))[seat].softmax(-1)

    return [partial(policy, seat) for seat in range(seats)]
