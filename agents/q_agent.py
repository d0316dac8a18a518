"""An independent Q-learner that plays through the public AEC API. Copy this file to start yours.

From one move of its own to the next, with reward r in between, an agent updates

    Q(o, a) += α (r + γ max Q(o', ·) - Q(o, a)),

with γ = 0 across a termination. It explores ε-greedily, and ε falls geometrically. Each entry
has its own α, which falls about as one over its number of updates, so that rare moves still learn.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from gathershare.envs import Rules, env


class QAgent:
    """One player's table. Called with an index observation, it is the greedy policy."""

    def __init__(
        self,
        actions: int,
        discount: float,
        rounds: int,
        rng: np.random.Generator,
        epsilon: tuple[float, float] = (0.25, 0.04),
        step_size: tuple[float, float] = (0.5, 0.0025),
        step_size_decay: float = 0.08,
    ) -> None:
        self.q: dict[int, list[float]] = defaultdict(([0.0] * actions).copy)
        self.actions, self.discount, self.rng = actions, discount, rng
        self.epsilon = epsilon[0]
        self.epsilon_decay = (epsilon[1] / epsilon[0]) ** (1 / rounds)
        self.alphas: dict[tuple[int, int], float] = {}
        (self.first_alpha, self.least_alpha), self.alpha_decay = step_size, step_size_decay
        self.last_move: tuple[int, int] | None = None
        self.reward, self.carried = 0.0, discount  # r and γ of the update for the last move.

    def __call__(self, observation: Any) -> int:
        row = self.q[int(observation)]
        return row.index(max(row))

    def step(self, observation: Any, reward: float, terminated: bool, truncated: bool) -> Any:
        """Choose the next move (`None` at the end), and learn from what followed the last."""
        self.reward += reward
        if terminated:
            self.carried = 0.0
        elif truncated:
            # A time limit is no end of the game, and in the ultimatum it leaves a responder with
            # an observation in which it never moves. So that one move is not learned from.
            self.last_move = None
        if terminated or truncated:
            return None

        exploring = self.rng.random() < self.epsilon
        action = int(self.rng.integers(self.actions)) if exploring else self(observation)
        if self.last_move is not None:
            seen, chosen = self.last_move
            target = self.reward + self.carried * max(self.q[int(observation)])
            alpha = self.alphas.get(self.last_move, self.first_alpha)
            self.q[seen][chosen] += alpha * (target - self.q[seen][chosen])
            alpha *= 1 - self.alpha_decay * alpha
            self.alphas[seen, chosen] = max(self.least_alpha, alpha)
        self.last_move, self.reward, self.carried = (int(observation), action), 0.0, self.discount
        self.epsilon *= self.epsilon_decay
        return action


def play(game: Any, agents: dict[str, QAgent], rounds: int) -> None:
    """Let the agents learn for this many rounds, in a game with a fixed horizon."""
    while rounds > 0:
        game.max_cycles = rounds
        game.reset()
        for name in game.agent_iter():
            observation, reward, terminated, truncated, _ = game.last()
            action = agents[name].step(observation, reward, terminated, truncated)
            game.step(action)
            if name == "player_0" and action is not None:
                rounds -= 1


def train_q_agents(rules: Rules, rounds: int = 200_000, seed: int = 0) -> list[QAgent]:
    """One trained agent for each seat. Evaluate them with `observation="index"`."""
    game = env(rules, horizon="fixed", observation="index")
    game.reset(seed=seed)
    streams = np.random.default_rng(seed).spawn(rules.players)
    agents = {
        name: QAgent(rules.splits, game.learner_discount, rounds, rng)
        for name, rng in zip(game.possible_agents, streams, strict=True)
    }
    play(game, agents, rounds)
    return list(agents.values())
