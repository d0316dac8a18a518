"""DQN with planted bugs."""

import numpy as np
from planted_networks import Network
from planted_steps import Collector, next_values

BATCH = 128
TARGET_EVERY = 5


def dqn(make_env, rounds, seed, faults="", horizon="fixed", rate=0.02, updates=2, separate=False):
    """A replay buffer, a target network and Adam. It makes `updates` for every 100 rounds."""
    games = Collector(make_env, 100, seed, faults, horizon, separate=separate)
    bugs, network = games.bugs, Network(games, 2, 0.05)
    target = network.outputs
    buffer, stored, updated = np.zeros((4 * rounds, 5)), 0, 0
    while games.steps_left:
        epsilon = 1 if "epsilon_stuck" in bugs else 0.3
        chances = epsilon / 2 + (1 - epsilon) * network.outputs.argmax(axis=1)
        for played in games.with_fillers(games.rollout(chances, 1), chances):
            new = np.column_stack([column.ravel() for column in played[:5]])
            buffer[stored : stored + len(new)] = new
            stored += len(new)
        step = rate * (0.1 + 0.9 * make_env.rounds_left / rounds)
        for _ in range(updates * bugs.learns):
            seen, action, reward, ahead, weight = buffer[games.rng.integers(stored, size=BATCH)].T
            seen, action, ahead = seen.astype(int), action.astype(int), ahead.astype(int)
            targets = reward + weight * next_values(target, ahead, bugs)
            errors = targets - network.outputs[seen, action]
            network.ascend(seen, errors[:, None] * np.eye(2)[action], step)
            updated += 1
            is_due = updated % TARGET_EVERY == 0 and "frozen_target" not in bugs
            if is_due or "target_is_online" in bugs:
                target = network.outputs
    return games.policies(network.outputs.argmax(axis=1))
