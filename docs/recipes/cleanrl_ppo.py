"""PPO in plain PyTorch, in one file as CleanRL writes them, on the batched environment.

Self-play, with one actor and one critic for each seat. It needs no reinforcement-learning library.
Try it with `gathershare check cleanrl_ppo.py:train`.
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Categorical

from gathershare.envs import Arena
from gathershare.envs.policies import Policy

GAMES, UPDATES, MOST_STEPS = 32, 20, 64
EPOCHS, MINIBATCHES = 4, 2
LEARNING_RATE, GAE_LAMBDA, CLIP, ENTROPY_BONUS = 2e-3, 0.5, 0.2, 0.02


def network(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(
        nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs)
    )


class Agent(nn.Module):
    """One seat's actor and critic."""

    def __init__(self, inputs: int, actions: int) -> None:
        super().__init__()
        self.actor = network(inputs, actions)
        self.critic = network(inputs, 1)
        self.optimizer = torch.optim.Adam(self.parameters(), LEARNING_RATE)

    def value(self, observations: Tensor) -> Tensor:
        return self.critic(observations).squeeze(-1)

    @torch.no_grad()
    def policy(self, observations: np.ndarray) -> Tensor:
        """The probability of each action."""
        return self.actor(torch.tensor(observations)).softmax(-1)

    def learn(
        self, observations: Tensor, actions: Tensor, advantages: Tensor, returns: Tensor
    ) -> None:
        """Take gradient steps on PPO's clipped objective."""
        old_log_probs = Categorical(logits=self.actor(observations)).log_prob(actions).detach()
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        for _ in range(EPOCHS):
            for rows in torch.randperm(len(actions)).chunk(MINIBATCHES):
                distribution = Categorical(logits=self.actor(observations[rows]))
                ratio = (distribution.log_prob(actions[rows]) - old_log_probs[rows]).exp()
                clipped = ratio.clamp(1 - CLIP, 1 + CLIP)
                gain = torch.min(ratio * advantages[rows], clipped * advantages[rows])
                value_loss = 0.5 * (self.value(observations[rows]) - returns[rows]) ** 2
                loss = value_loss - gain - ENTROPY_BONUS * distribution.entropy()
                self.optimizer.zero_grad()
                loss.mean().backward()
                self.optimizer.step()


def advantages_of(errors: Tensor, ended: Tensor, gamma: float) -> Tensor:
    """Generalised advantage estimates, from temporal-difference errors indexed [step, game]."""
    advantages = errors.clone()
    for step in reversed(range(len(errors) - 1)):
        advantages[step] += gamma * GAE_LAMBDA * ~ended[step] * advantages[step + 1]
    return advantages


def train(make_env: Arena, rounds: int, seed: int, horizon: str = "fixed") -> list[Policy]:
    torch.manual_seed(seed)
    games = make_env("batched", games=GAMES, horizon=horizon)
    gamma = games.learner_discount
    inputs = games.observation_space.shape[0]
    agents = [Agent(inputs, games.action_space.n) for _ in range(games.players)]
    steps = np.clip(rounds // (UPDATES * GAMES), 1, MOST_STEPS)

    observations, _ = games.reset(seed=seed)  # Indexed [game, seat], as actions and rewards are.
    while make_env.rounds_left >= steps * GAMES:
        # Play. A game that ends restarts at once, so where a step led is in info["final_obs"].
        rollout = []
        for _ in range(steps * games.steps_per_round):
            probs = [agent.policy(observations[:, seat]) for seat, agent in enumerate(agents)]
            actions = Categorical(torch.stack(probs, dim=1)).sample().numpy()
            following, rewards, terminated, truncated, info = games.step(actions)
            rollout.append(
                (observations, actions, rewards, info["final_obs"], terminated, truncated)
            )
            observations = following
        seen, actions, rewards, reached, terminated, truncated = (
            torch.tensor(np.stack(column)) for column in zip(*rollout, strict=True)
        )

        # Learn. Nothing follows the end of the game, but a game cut by a time limit has a future.
        for seat, agent in enumerate(agents):
            with torch.no_grad():
                values = agent.value(seen[:, :, seat])
                next_values = ~terminated * agent.value(reached[:, :, seat])
            errors = rewards[:, :, seat].float() + gamma * next_values - values
            advantages = advantages_of(errors, terminated | truncated, gamma)
            batch = (seen[:, :, seat], actions[:, :, seat], advantages, values + advantages)
            agent.learn(*(column.flatten(0, 1) for column in batch))
    return [agent.policy for agent in agents]
