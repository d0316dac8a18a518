"""AgileRL's IPPO on the batched environment: self-play, with one network for each seat.

As shipped, AgileRL runs on this game without complaint and learns nothing. Two things differ here.
The players have names without a common prefix, and the loop that plays is our own, because
`train_multi_agent_on_policy` forgets where episodes end.
Try it with `gathershare check agilerl_batched.py:train`.
"""

from functools import partial

import numpy as np
import torch
from agilerl.algorithms import IPPO

from gathershare.envs import Arena, batched_env
from gathershare.envs.policies import Policy

# AgileRL would put player_0 and player_1 in one group, because of the underscore, and pair a
# group's observations with the advantages of other steps.
NAME = "seat{}"
GAMES, UPDATES, MOST_STEPS = 32, 20, 64


def ippo(games: batched_env, batch: int) -> IPPO:
    return IPPO(
        observation_spaces=[games.observation_space] * games.players,
        action_spaces=[games.action_space] * games.players,
        agent_ids=[NAME.format(seat) for seat in range(games.players)],
        gamma=games.learner_discount,
        gae_lambda=0.5,
        batch_size=batch // 2,
        update_epochs=4,
        lr=2e-3,
        ent_coef=0.02,
    )


def by_player(array: np.ndarray) -> dict[str, np.ndarray]:
    """An array indexed [game, seat], as the dict that AgileRL reads."""
    return {NAME.format(seat): array[:, seat] for seat in range(array.shape[1])}


def over_time(steps: tuple[dict[str, np.ndarray], ...]) -> dict[str, list[np.ndarray]]:
    return {player: [step[player] for step in steps] for player in steps[0]}


@torch.no_grad()
def policy(learner: IPPO, player: str, observation: np.ndarray) -> torch.Tensor:
    actor = learner.actors[learner.get_network_id(player)]
    actor(torch.tensor(observation)[None])  # The actor keeps the distribution of its last call.
    actions = torch.arange(actor.action_space.n)
    return torch.cat([actor.action_log_prob(action[None]) for action in actions]).exp()


def train(make_env: Arena, rounds: int, seed: int) -> list[Policy]:
    torch.manual_seed(seed)
    np.random.seed(seed)  # AgileRL shuffles with NumPy's global generator.
    games = make_env("batched", games=GAMES)  # Keep the random horizon: every end is final here.
    steps = int(np.clip(rounds // (UPDATES * GAMES), 2, MOST_STEPS))
    learner = ippo(games, batch=steps * GAMES)
    players = learner.agent_ids

    observations = by_player(games.reset(seed=seed)[0])
    restarted = dict.fromkeys(players, np.zeros(GAMES))
    while make_env.rounds_left >= steps * GAMES:
        rollout = []
        for _ in range(steps * games.steps_per_round):
            actions, log_probs, _, values = learner.get_action(observations)
            moves = np.column_stack([actions[player] for player in players])
            following, rewards, terminated, _, _ = games.step(moves)
            rollout.append(
                (observations, actions, log_probs, by_player(rewards), restarted, values)
            )
            observations = by_player(following)
            restarted = dict.fromkeys(players, terminated.astype(float))
        histories = [over_time(column) for column in zip(*rollout, strict=True)]
        learner.learn((*histories, observations, restarted))
    return [partial(policy, learner, player) for player in players]
