"""Tabular Q-learning as somebody's own program, which has never heard of gathershare."""

import argparse
import importlib
from collections import defaultdict

import numpy as np

parser = argparse.ArgumentParser()
parser.add_argument("--env-id")
parser.add_argument("--library", default="gymnasium")
parser.add_argument("--gamma", type=float, default=0.99)
parser.add_argument("--steps", type=int, default=10**9)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--epsilon", type=float, default=0.2)
parser.add_argument("--team-reward", action="store_true")
args = parser.parse_args()

library = importlib.import_module(args.library)
print("training with", args.library, library.__version__, "and NumPy", np.__version__)
env = library.make(args.env_id, render_mode=None)
is_multi = isinstance(env.action_space, library.spaces.Tuple)
spaces = env.action_space if is_multi else [env.action_space]
values = [defaultdict(lambda n=space.n: np.zeros(n)) for space in spaces]
visits = defaultdict(int)
rng = np.random.default_rng(args.seed)


def keys(observation):
    return [one.tobytes() for one in (observation if is_multi else [observation])]


def choose(row, step):
    epsilon = max(args.epsilon, 1 - 2 * step / min(args.steps, 10_000))
    return rng.integers(len(row)) if rng.random() < epsilon else row.argmax()


seen = keys(env.reset(seed=args.seed)[0])
for step in range(args.steps):
    actions = [choose(q[key], step) for q, key in zip(values, seen)]  # noqa: B905
    observation, reward, terminated, truncated, _ = env.step(actions if is_multi else actions[0])
    rewards = reward if is_multi else [reward]
    following = keys(observation)
    for seat, q in enumerate(values):
        paid = sum(rewards) if args.team_reward else rewards[seat]
        target = paid + (0 if terminated else args.gamma * q[following[seat]].max())
        pair = seat, seen[seat], actions[seat]
        visits[pair] += 1
        q[seen[seat]][actions[seat]] += visits[pair] ** -0.7 * (
            target - q[seen[seat]][actions[seat]]
        )
    seen = keys(env.reset()[0]) if terminated or truncated else following
env.close()
