"""AgileRL IPPO on the batched environment: self-play, with one network for each seat.

As shipped, AgileRL runs on this game without complaint and learns nothing. Two things differ here.
The players have names without a common prefix, and the loop that plays is our own, because
`train_multi_agent_on_policy` forgets where episodes end.
"""

from functools import partial

import numpy as np
import torch
from agilerl.algorithms import IPPO

from gathershare.envs import Rules, batched_env, parallel_env
from gathershare.envs.policies import Policy
from gathershare.envs.theory import evaluate

# AgileRL would put player_0 and player_1 in one group, and pair a group's observations with the
# advantages of other steps.
PLAYERS = ("first", "second")
COPIES, STEPS = 32, 64


def ippo(rules: Rules, gamma: float) -> IPPO:
    game = parallel_env(rules)  # Only for the spaces.
    return IPPO(
        observation_spaces=list(game.observation_spaces.values()),
        action_spaces=list(game.action_spaces.values()),
        agent_ids=list(PLAYERS),
        gamma=gamma,
        gae_lambda=0.5,
        batch_size=512,
        update_epochs=4,
        lr=1e-3,
        ent_coef=0.02,
    )


def by_player(array: np.ndarray) -> dict[str, np.ndarray]:
    """An array indexed [game, seat], as the dict that AgileRL reads."""
    return {player: array[:, seat] for seat, player in enumerate(PLAYERS)}


def over_time(steps: tuple[dict[str, np.ndarray], ...]) -> dict[str, list[np.ndarray]]:
    return {player: [step[player] for step in steps] for player in PLAYERS}


@torch.no_grad()
def policy(learner: IPPO, player: str, observation: np.ndarray) -> torch.Tensor:
    actor = learner.actors[learner.get_network_id(player)]
    actor(torch.tensor(observation)[None])  # The actor keeps the distribution of its last call.
    actions = torch.arange(actor.action_space.n)
    return torch.cat([actor.action_log_prob(action[None]) for action in actions]).exp()


def train(rules: Rules, seed: int, updates: int = 20, gamma: float = 1.0) -> list[Policy]:
    """One policy for each seat. `gamma` is 1 because the random end of an episode discounts."""
    torch.manual_seed(seed)
    np.random.seed(seed)  # AgileRL shuffles with NumPy's global generator.
    learner = ippo(rules, gamma)
    games = batched_env(COPIES, rules=rules)
    observations = by_player(games.reset(seed=seed)[0])
    restarted = dict.fromkeys(PLAYERS, np.zeros(COPIES))
    for _ in range(updates):
        rollout = []
        for _ in range(STEPS):
            actions, log_chances, _, values = learner.get_action(observations)
            moves = np.column_stack([actions[player] for player in PLAYERS])
            following, rewards, terminated, _, _ = games.step(moves)
            rollout.append(
                (observations, actions, log_chances, by_player(rewards), restarted, values)
            )
            observations = by_player(following)
            restarted = dict.fromkeys(PLAYERS, terminated.astype(float))
        histories = [over_time(steps) for steps in zip(*rollout, strict=True)]
        learner.learn((*histories, observations, restarted))
    return [partial(policy, learner, player) for player in PLAYERS]


if __name__ == "__main__":
    torch.set_num_threads(1)
    rules = Rules(specialization=0.7, inequity=0.3, discount=0.85)
    verdict = evaluate(rules, train(rules, seed=0))
    print(f"{verdict.phase}, {verdict.matches_theory=}, {verdict.undecided=}")
    print(f"{verdict.nash_conv=:.3f}")
