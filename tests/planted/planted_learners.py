"""Five unlike learners, in each of which any of the faults that `check` names can be switched on.

    gathershare check gathershare.experiments.measurements.planted_learners:q_learning \
        --set faults=late_rewards

They share no code with the diagnosis. `faults` holds names joined by "+". A name may end in ":2"
for a second way to make the same mistake.
"""

import random
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from gathershare.envs import Arena
from gathershare.envs.core.arrays import Array
from gathershare.envs.theory.policies import TablePolicy

_OBSERVATIONS = 8  # Who proposes, whether it is healthy, and the seat.


class Step(NamedTuple):
    """What followed a move: numbers for one seat, or arrays for many.

    `after` is the next observation, and `restarted` the same after any restart.
    """

    seat: Any
    is_proposer: Any
    reward: Any
    others_reward: Any
    after: Any
    restarted: Any
    terminated: Any
    truncated: Any


class Bugs:
    """The planted faults of one stream of steps."""

    def __init__(self, faults: str, env: Any) -> None:
        self.faults = set(faults.split("+"))
        self.learns = "no_learning" not in self.faults
        self.gamma = env.learner_discount
        if "discount_too_high" in self.faults:
            self.gamma = 0.99
        if "discount_too_low" in self.faults:
            self.gamma *= env.rules.discount
        if "discount_too_low:2" in self.faults:
            self.gamma = 0.0
        self._late_reward: Any = 0.0
        self._mean_reward = 0.0
        self._steps = 0

    def reward(self, step: Step) -> Any:
        """The reward that the learner takes from a step."""
        faults, reward = self.faults, step.reward
        goes_on = 1 - (step.terminated | step.truncated)
        if "other_seats_reward" in faults:
            reward = step.others_reward
        if "other_seats_reward:2" in faults:
            reward = reward * (step.seat == 0) + step.others_reward * (step.seat == 1)
        if "summed_rewards" in faults:
            reward = reward + step.others_reward
        if "clipped_rewards" in faults:
            reward = np.sign(reward)
        if "clipped_rewards:2" in faults:
            reward = np.clip(reward, -1, 1)
        if "off_turn_rewards_dropped" in faults:
            reward = reward * (1 - step.is_proposer)
        if "last_reward_dropped" in faults:
            reward = reward * goes_on
        if "late_rewards" in faults:
            reward, self._late_reward = self._late_reward + 0 * reward, reward * goes_on
        if "shifted_rewards" in faults:
            self._steps += 1
            now = reward if isinstance(reward, float) else np.mean(reward, axis=0)
            self._mean_reward += (now - self._mean_reward) / self._steps
            reward = reward - self._mean_reward
        if "reward_sign" in faults:
            reward = -reward
        return reward

    def bootstrap(self, step: Step) -> tuple[Any, Any]:
        """The observation whose value is added to the reward, and the weight that it gets."""
        after, stops = step.after, step.terminated
        if "reset_observation" in self.faults:
            after = step.restarted
        if "termination_ignored" in self.faults:
            after = after + (step.restarted - after) * step.terminated
            stops = stops & False
        if "truncation_as_termination" in self.faults:
            stops = stops | step.truncated
        return after, self.gamma * (1 - stops)


def _is_proposer(index: Any) -> Any:
    """Whether a two-player index observation is that of the proposer."""
    return index // 4 % 2 == index % 2


def _policy(make_env: Arena, chances: Any) -> TablePolicy:
    """A policy from each observation's chance of action 1. A table is the quickest to judge."""
    by_state = np.array(chances, float)[_is_proposer(np.arange(_OBSERVATIONS))]
    return TablePolicy(make_env.rules, np.stack([1 - by_state, by_state], axis=-1)[None])


def q_learning(
    make_env: Arena,
    rounds: int,
    seed: int,
    faults: str = "",
    horizon: str = "fixed",
    rate: float = 0.05,
) -> TablePolicy:
    """Tabular Q-learning with a constant step size, in the parallel view."""
    env = make_env("parallel", horizon=horizon, observation="index")
    rng, names = random.Random(seed), env.possible_agents
    bugs = [Bugs(faults, env) for _ in names]
    q: dict[int, list[float]] = defaultdict(lambda: [0.0, 0.0])

    def greedy(seen: int) -> int:
        return int(q[seen][1] > q[seen][0])

    seen, _ = env.reset(seed=seed)
    while make_env.rounds_left:
        moves = {n: rng.randrange(2) if rng.random() < 0.2 else greedy(seen[n]) for n in names}
        after, rewards, terminated, truncated, _ = env.step(moves)
        restarted = after if env.agents else env.reset()[0]
        for seat, name in enumerate(names):
            paid = rewards[name], rewards[names[1 - seat]]
            ends = terminated[name], truncated[name]
            own = int(seen[name])
            step = Step(
                seat, _is_proposer(own), *paid, int(after[name]), int(restarted[name]), *ends
            )
            ahead, weight = bugs[seat].bootstrap(step)
            target = bugs[seat].reward(step) + weight * max(q[ahead])
            values = q[own]
            values[moves[name]] += rate * bugs[seat].learns * (target - values[moves[name]])
        seen = restarted
    return _policy(make_env, [greedy(seen) for seen in range(_OBSERVATIONS)])


def sarsa(
    make_env: Arena, rounds: int, seed: int, faults: str = "", horizon: str = "random"
) -> TablePolicy:
    """Expected SARSA with shrinking steps and exploration, and random first values, in AEC."""
    env = make_env(horizon=horizon, observation="index")
    rng, names = random.Random(seed), env.possible_agents
    bugs = [Bugs(faults, env) for _ in names]
    q: dict[int, list[float]] = defaultdict(lambda: [rng.gauss(0, 0.1), rng.gauss(0, 0.1)])
    visits: dict[tuple[int, int], int] = defaultdict(int)

    def greedy(seen: int) -> int:
        return int(q[seen][1] > q[seen][0])

    env.reset(seed=seed)
    while make_env.rounds_left:
        epsilon = 0.05 + 0.5 * make_env.rounds_left / rounds
        moves = {}
        for _ in names:
            seen = int(env.last()[0])
            action = rng.randrange(2) if rng.random() < epsilon else greedy(seen)
            moves[env.agent_selection] = seen, action
            env.step(action)
        rewards = [env.rewards[name] for name in names]
        after = [int(env.observe(name)) for name in names]
        ends = env.terminations[names[0]], env.truncations[names[0]]
        if any(ends):
            env.reset()
        for seat, name in enumerate(names):
            seen, action = moves[name]
            paid = rewards[seat], rewards[1 - seat]
            step = Step(seat, _is_proposer(seen), *paid, after[seat], int(env.observe(name)), *ends)
            ahead, weight = bugs[seat].bootstrap(step)
            expected = (1 - epsilon) * max(q[ahead]) + epsilon * sum(q[ahead]) / 2
            error = bugs[seat].reward(step) + weight * expected - q[seen][action]
            visits[seen, action] += 1
            q[seen][action] += bugs[seat].learns * error / visits[seen, action] ** 0.65
    return _policy(make_env, [greedy(seen) for seen in range(_OBSERVATIONS)])


class Rollout(NamedTuple):
    """[step, game, seat] arrays. `weight` is that of the value of `ahead`."""

    seen: Array
    action: Array
    reward: Array
    ahead: Array
    weight: Array
    goes_on: Array


class Collector:
    """Plays the batched view with a table of the chances of action 1."""

    def __init__(self, make_env: Arena, games: int, seed: int, faults: str, horizon: str) -> None:
        self.make_env = make_env
        self.env = make_env("batched", games=games, horizon=horizon, observation="index")
        self.bugs = Bugs(faults, self.env)
        self.rng = np.random.default_rng(seed)
        self.seen, _ = self.env.reset(seed=seed)

    @property
    def steps_left(self) -> int:
        return int(self.make_env.rounds_left // self.env.games)

    def rollout(self, chances: Array, steps: int) -> Rollout:
        rows = []
        for _ in range(min(steps, self.steps_left)):
            seen = self.seen
            action = (self.rng.random(seen.shape) < chances[seen]).astype(int)
            self.seen, rewards, terminated, truncated, info = self.env.step(action)
            ends = terminated[:, None].repeat(2, axis=1), truncated[:, None].repeat(2, axis=1)
            paid = rewards, rewards[:, ::-1]
            step = Step(
                np.arange(2), _is_proposer(seen), *paid, info["final_obs"], self.seen, *ends
            )
            stops = step.terminated & ("termination_ignored" not in self.bugs.faults)
            goes_on = ~(stops | step.truncated)
            rows.append((seen, action, self.bugs.reward(step), *self.bugs.bootstrap(step), goes_on))
        return Rollout(*map(np.array, zip(*rows, strict=True)))


def _sigmoid(logits: Array) -> Array:
    chances: Array = 1 / (1 + np.exp(-logits.clip(-30, 30)))
    return chances


def _sums(seen: Array, amounts: Array) -> Array:
    return np.bincount(seen.ravel(), amounts.ravel(), _OBSERVATIONS)


def _advantages(played: Rollout, values: Array, trace: float) -> Array:
    """Generalised advantage estimates. `trace` is their λ."""
    advantages: Array = played.reward + played.weight * values[played.ahead] - values[played.seen]
    for t in reversed(range(len(advantages) - 1)):
        advantages[t] += trace * played.weight[t] * played.goes_on[t] * advantages[t + 1]
    return advantages


def actor_critic(
    make_env: Arena,
    rounds: int,
    seed: int,
    faults: str = "",
    horizon: str = "fixed",
    rate: float = 1.0,
) -> TablePolicy:
    """A tabular one-step actor-critic, in the batched view."""
    games = Collector(make_env, 100, seed, faults, horizon)
    logits, values = np.zeros(_OBSERVATIONS), np.zeros(_OBSERVATIONS)
    while games.steps_left:
        chances = _sigmoid(logits)
        played = games.rollout(chances, 1)
        errors = _advantages(played, values, 0)
        visits = 5 + _sums(played.seen, np.ones_like(errors))
        values += min(1, 0.5 * rate) * _sums(played.seen, errors) / visits
        gradient = _sums(played.seen, errors * (played.action - chances[played.seen])) / visits
        logits += rate * games.bugs.learns * gradient
    return _policy(make_env, _sigmoid(logits))


def reinforce(
    make_env: Arena,
    rounds: int,
    seed: int,
    faults: str = "",
    horizon: str = "random",
    rate: float = 0.3,
) -> TablePolicy:
    """REINFORCE with a baseline and normalised returns, in the batched view."""
    games = Collector(make_env, 40, seed, faults, horizon)
    logits, values = games.rng.normal(0, 0.1, _OBSERVATIONS), np.zeros(_OBSERVATIONS)
    while games.steps_left:
        chances = _sigmoid(logits)
        played = games.rollout(chances, 12)
        advantages = _advantages(played, values, 1)
        visits = 5 + _sums(played.seen, np.ones_like(advantages))
        values += 0.7 * _sums(played.seen, advantages) / visits
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        gradient = _sums(played.seen, advantages * (played.action - chances[played.seen])) / visits
        logits += 10 * rate * games.bugs.learns * gradient
    return _policy(make_env, _sigmoid(logits))


def dqn(
    make_env: Arena,
    rounds: int,
    seed: int,
    faults: str = "",
    horizon: str = "fixed",
    rate: float = 0.01,
) -> TablePolicy:
    """A small network with a replay buffer, a target network and Adam, in the batched view."""
    games = Collector(make_env, 50, seed, faults, horizon)
    rng = games.rng
    index = np.arange(_OBSERVATIONS)
    inputs = np.column_stack([index % 2, index // 2 % 2, index // 4, np.ones_like(index)])
    weights = [rng.normal(0, 0.7, (4, 32)), rng.normal(0, 0.1, (32, 2))]
    means, squares = [0 * w for w in weights], [0 * w for w in weights]
    buffer, stored, updates = np.zeros((2 * rounds, 5)), 0, 0
    q = target = np.tanh(inputs @ weights[0]) @ weights[1]
    while games.steps_left:
        played = games.rollout(0.15 + 0.7 * q.argmax(axis=1), 1)
        new = np.column_stack([column.ravel() for column in played[:5]])
        buffer[stored : stored + len(new)] = new
        stored += len(new)
        for _ in range(2 * games.bugs.learns):
            seen, action, reward, ahead, weight = buffer[rng.integers(stored, size=128)].T
            move = (2 * seen + action).astype(int)
            errors = reward + weight * target.max(axis=1)[ahead.astype(int)] - q.ravel()[move]
            by_move = np.bincount(move, errors, q.size).reshape(q.shape) / len(errors)
            hidden = np.tanh(inputs @ weights[0])
            gradients = inputs.T @ (by_move @ weights[1].T * (1 - hidden**2)), hidden.T @ by_move
            updates += 1
            for w, mean, square, gradient in zip(weights, means, squares, gradients, strict=True):
                mean += 0.1 * (gradient - mean)
                square += max(0.01, 1 / updates) * (gradient**2 - square)
                w += rate * mean / (np.sqrt(square) + 1e-8)
            q = np.tanh(inputs @ weights[0]) @ weights[1]
            if updates % 10 == 0:
                target = q
    return _policy(make_env, q.argmax(axis=1))
