"""Tianshou PPO on the Gymnasium view. Tianshou's multi-agent path learns another game.

The seats take turns: one learns while the other is frozen as its partner. Both start untrained,
and neither ever meets the theory's policy.
"""

from functools import cache, partial

import gymnasium
import numpy as np
import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import DiscreteActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.discrete import DiscreteActor, DiscreteCritic

from gathershare.envs import Rules
from gathershare.envs.policies import Policy
from gathershare.envs.theory import evaluate

COPIES, STEPS, UPDATES_A_TURN = 32, 2048, 3


def ppo(game: gymnasium.Env, gamma: float) -> PPO:
    body = partial(Net, state_shape=game.observation_space.shape, hidden_sizes=[64, 64])
    actor = DiscreteActor(
        preprocess_net=body(), action_shape=int(game.action_space.n), softmax_output=False
    )
    return PPO(
        policy=DiscreteActorPolicy(actor=actor, action_space=game.action_space),
        critic=DiscreteCritic(preprocess_net=body()),
        optim=AdamOptimizerFactory(lr=1e-3),
        gamma=gamma,
        gae_lambda=0.5,
        ent_coef=0.02,
    )


def frozen(learner: PPO) -> Policy:
    """The learner's action probabilities, cached: good until it next learns."""

    @cache
    def chances(observation: tuple[float, ...]) -> np.ndarray:
        with torch.no_grad():
            logits, _ = learner.policy.actor(torch.tensor([observation]))
        return logits[0].softmax(-1).numpy()

    return lambda observation: chances(tuple(observation.tolist()))


def train(rules: Rules, seed: int, turns: int = 8, gamma: float = 1.0) -> list[Policy]:
    """One policy for each seat. `gamma` is 1 because the random end of an episode discounts."""
    torch.manual_seed(seed)
    np.random.seed(seed)  # Tianshou shuffles with NumPy's global generator.
    game = partial(gymnasium.make, "gathershare/GatheringSharing-v0", rules=rules)
    learners = [ppo(game(partner=lambda _: 0), gamma) for _ in range(2)]  # Only for the spaces.
    for _ in range(turns):
        for seat, learner in enumerate(learners):
            partner = frozen(learners[1 - seat])
            games = DummyVectorEnv([partial(game, seat=seat, partner=partner)] * COPIES)
            games.seed(np.random.randint(2**30))
            collector = Collector(learner, games, VectorReplayBuffer(STEPS, COPIES))
            learner.run_training(
                OnPolicyTrainerParams(
                    training_collector=collector,
                    max_epochs=1,
                    epoch_num_steps=UPDATES_A_TURN * STEPS,
                    collection_step_num_env_steps=STEPS,
                    update_step_num_repetitions=4,
                    batch_size=512,
                    verbose=False,
                    show_progress=False,
                )
            )
    return [frozen(learner) for learner in learners]


if __name__ == "__main__":
    torch.set_num_threads(1)
    rules = Rules(specialization=0.7, inequity=0.3, discount=0.85)
    verdict = evaluate(rules, train(rules, seed=0))
    print(f"{verdict.phase}, {verdict.matches_theory=}, {verdict.undecided=}")
    print(f"{verdict.nash_conv=:.3f}")
