"""Tabular learners with planted bugs, in four views of the game."""

import random
from collections import defaultdict

import numpy as np
from planted_steps import (
    Bugs,
    Collector,
    Observations,
    Step,
    advantages,
    epsilon_greedy,
    next_values,
)

from gathershare.agents import Fixed


def q_learning(make_env, rounds, seed, faults="", horizon="fixed", rate=0.05):
    """Tabular Q-learning with a constant step size, in the parallel view."""
    env = make_env("parallel", horizon=horizon, observation="index")
    rng, names = random.Random(seed), env.possible_agents
    bugs = [Bugs(faults, env) for _ in names]
    observations = Observations(make_env.rules)
    is_proposer = observations.is_proposer.tolist()
    q = defaultdict(lambda: [0.0, 0.0])

    def greedy(seen):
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
                seat, is_proposer[own], *paid, int(after[name]), int(restarted[name]), *ends
            )
            ahead, weight = bugs[seat].bootstrap(step)
            target = bugs[seat].reward(step) + weight * max(q[ahead])
            values = q[own]
            values[moves[name]] += rate * bugs[seat].learns * (target - values[moves[name]])
        seen = restarted
    return observations.policy([greedy(seen) for seen in range(observations.count)])


def sarsa(make_env, rounds, seed, faults="", horizon="random"):
    """Expected SARSA with shrinking steps and exploration, and random first values, in AEC."""
    env = make_env(horizon=horizon, observation="index")
    rng, names = random.Random(seed), env.possible_agents
    bugs = [Bugs(faults, env) for _ in names]
    observations = Observations(make_env.rules)
    is_proposer = observations.is_proposer.tolist()
    q = defaultdict(lambda: [rng.gauss(0, 0.1), rng.gauss(0, 0.1)])
    visits = defaultdict(int)

    def greedy(seen):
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
            step = Step(seat, is_proposer[seen], *paid, after[seat], int(env.observe(name)), *ends)
            ahead, weight = bugs[seat].bootstrap(step)
            expected = (1 - epsilon) * max(q[ahead]) + epsilon * sum(q[ahead]) / 2
            error = bugs[seat].reward(step) + weight * expected - q[seen][action]
            visits[seen, action] += 1
            q[seen][action] += bugs[seat].learns * error / visits[seen, action] ** 0.65
    return observations.policy([greedy(seen) for seen in range(observations.count)])


def _sums(rows, amounts, count):
    return np.bincount(rows.ravel(), amounts.ravel(), count)


def move_towards(table, rows, errors, rate):
    """Move each entry by about `rate` times its mean error, and less if it was seldom visited."""
    visits = 5 + _sums(rows, np.ones(rows.shape), table.size)
    table += rate * (_sums(rows, errors, table.size) / visits).reshape(table.shape)


def q_table(make_env, rounds, seed, faults="", horizon="fixed", rate=0.5):
    """Q-learning with a table for each seat and a falling step size, in the batched view."""
    games = Collector(make_env, 80, seed, faults, horizon, separate=True)
    bugs = games.bugs
    q = games.rng.normal(0, 0.01, (games.rows, 2))
    while games.steps_left:
        left = make_env.rounds_left / rounds
        chances = epsilon_greedy(q, 0.1 + 0.6 * left, bugs)
        for played in games.with_fillers(games.rollout(chances, 1), chances):
            targets = played.reward + played.weight * next_values(q, played.ahead, bugs)
            errors = targets - q[played.seen, played.action]
            step = rate * (0.1 + left) * bugs.learns
            move_towards(q, 2 * played.seen + played.action, errors, step)
    return games.policies(q.argmax(axis=1))


def one_seat(make_env, rounds, seed, faults="", horizon="fixed", rate=0.5):
    """Q-learning of one seat, in a Gymnasium vector environment with next-step autoreset."""
    options = {"horizon": horizon, "observation": "index", "autoreset_mode": "NextStep"}
    env = make_env("gymnasium", games=80, partner=Fixed(1.0), **options)
    rng, bugs = np.random.default_rng(seed), Bugs(faults, env)
    observations = Observations(make_env.rules)
    q = rng.normal(0, 0.01, (observations.count, 2))
    seen, _ = env.reset(seed=seed)
    is_filler = np.zeros(env.num_envs, bool)
    while make_env.rounds_left >= env.num_envs:
        left = make_env.rounds_left / rounds
        explores = rng.random(env.num_envs) < 0.1 + 0.6 * left
        action = np.where(explores, rng.integers(2, size=env.num_envs), q[seen].argmax(axis=1))
        after, reward, terminated, truncated, _ = env.step(action)
        errors = reward + bugs.gamma * ~terminated * q[after].max(axis=1) - q[seen, action]
        kept = ~is_filler | ("filler_step" in bugs)
        move_towards(q, (2 * seen + action)[kept], errors[kept], rate * (0.1 + left))
        seen, is_filler = after, terminated | truncated
    return observations.policy(q.argmax(axis=1))


def sigmoid(logits):
    return 1 / (1 + np.exp(-logits.clip(-30, 30)))


def actor_critic(make_env, rounds, seed, faults="", horizon="fixed", rate=1.0):
    """A one-step actor-critic, in the batched view."""
    games = Collector(make_env, 100, seed, faults, horizon)
    logits, values = np.zeros(games.rows), np.zeros(games.rows)
    while games.steps_left:
        chances = sigmoid(logits)
        played = games.rollout(chances, 1)
        errors = advantages(played, values, 0, games.bugs)
        move_towards(values, played.seen, errors, min(1, 0.5 * rate))
        gradients = errors * (played.action - chances[played.seen])
        move_towards(logits, played.seen, gradients, rate * games.bugs.learns)
    return games.policies(sigmoid(logits))


def reinforce(make_env, rounds, seed, faults="", horizon="random", rate=0.3):
    """REINFORCE with a baseline and normalised returns, in the batched view."""
    games = Collector(make_env, 40, seed, faults, horizon)
    logits, values = games.rng.normal(0, 0.1, games.rows), np.zeros(games.rows)
    while games.steps_left:
        chances = sigmoid(logits)
        played = games.rollout(chances, 12)
        gains = advantages(played, values, 1, games.bugs)
        move_towards(values, played.seen, gains, 0.7)
        gains = (gains - gains.mean()) / (gains.std() + 1e-8)
        gradients = gains * (played.action - chances[played.seen])
        move_towards(logits, played.seen, gradients, 10 * rate * games.bugs.learns)
    return games.policies(sigmoid(logits))
