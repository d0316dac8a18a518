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
from gathershare.envs.agent import Transition


class QAgent:
    """One player's table, as an `Agent`. Called with an index observation, it is the greedy policy.

    `epsilon` and `step_size` are each a first and a last value. `bad_news` multiplies the updates
    that lower a value, and `initial_q` is the value with which every entry starts.
    """

    def __init__(
        self,
        actions: int,
        discount: float,
        rounds: int,
        rng: np.random.Generator,
        epsilon: tuple[float, float] = (0.25, 0.04),
        step_size: tuple[float, float] = (0.5, 0.0025),
        step_size_decay: float = 0.08,
        bad_news: float = 1.0,
        initial_q: float = 0.0,
    ) -> None:
        self.q: dict[int, list[float]] = defaultdict(([initial_q] * actions).copy)
        self.actions = actions
        self.discount = discount
        self.rng = rng
        self.epsilon = epsilon[0]
        self.epsilon_decay = (epsilon[1] / epsilon[0]) ** (1 / rounds)
        self.alphas: dict[tuple[int, int], float] = {}
        self.first_alpha, self.least_alpha = step_size
        self.alpha_decay = step_size_decay
        self.bad_news = bad_news
        # What `step` remembers: the last move, the reward since, and whether the game then ended.
        self.last_move: tuple[int, int] | None = None
        self.reward = 0.0
        self.terminated = False

    def __call__(self, observation: Any) -> int:
        row = self.q[int(observation)]
        return row.index(max(row))

    def policy(self, observation: Any) -> int:
        """The greedy action."""
        return self(observation)

    def act(self, observation: Any) -> int:
        """A random action with probability ε, and otherwise the greedy one."""
        exploring = self.rng.random() < self.epsilon
        self.epsilon *= self.epsilon_decay
        return int(self.rng.integers(self.actions)) if exploring else self(observation)

    def learn(self, transition: Transition) -> None:
        """Move the value of one action towards the reward and the best value that followed."""
        seen, action = int(transition.observation), transition.action
        target = transition.reward
        if not transition.terminated:
            target += self.discount * max(self.q[int(transition.next_observation)])
        error = target - self.q[seen][action]
        if error < 0:
            error *= self.bad_news
        alpha = self.alphas.get((seen, action), self.first_alpha)
        self.q[seen][action] += alpha * error
        self.alphas[seen, action] = max(self.least_alpha, alpha * (1 - self.alpha_decay * alpha))

    def step(self, observation: Any, reward: float, terminated: bool, truncated: bool) -> Any:
        """`act` and `learn` from what an AEC environment's `last()` gives. `None` at the end."""
        self.reward += reward
        if terminated:
            self.terminated = True
        elif truncated:
            # A time limit is no end of the game, and in the ultimatum it leaves a responder with
            # an observation in which it never moves. So that one move is not learned from.
            self.last_move = None
        if terminated or truncated:
            return None

        action = self.act(observation)
        if self.last_move is not None:
            self.learn(Transition(*self.last_move, self.reward, observation, self.terminated))
        self.last_move = int(observation), action
        self.reward = 0.0
        self.terminated = False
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
