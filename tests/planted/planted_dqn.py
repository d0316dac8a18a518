"""DQN with planted bugs."""

import numpy as np
from planted_networks import Network
from planted_steps import Collector, epsilon_greedy, next_values

BATCH = 128
TARGET_EVERY = 5


def dqn(make_env, rounds, seed, faults="", horizon="fixed", rate=0.02, updates=2, separate=False):
    """A replay buffer, a target network and Adam. It makes `updates` for every 100 rounds."""
    games = Collector(make_env, 100, seed, faults, horizon, separate=separate)
    bugs, network = games.bugs, Network(games, 2, 0.05)
    target, first_weights = network.outputs, (network.first.copy(), network.last.copy())
    buffer, stored, updated = np.zeros((4 * rounds, 5)), 0, 0
    while games.steps_left:
        chances = epsilon_greedy(network.outputs, 0.3, bugs)
        for played in games.with_fillers(games.rollout(chances, 1), chances):
            new = np.column_stack([column.ravel() for column in played[:5]])
            buffer[stored : stored + len(new)] = new
            stored += len(new)
        step = rate * (0.1 + 0.9 * make_env.rounds_left / rounds)
        for _ in range(updates * bugs.learns):
            slots = len(buffer) if "empty_slots_sampled" in bugs else stored
            seen, action, reward, ahead, weight = buffer[games.rng.integers(slots, size=BATCH)].T
            seen, action, ahead = seen.astype(int), action.astype(int), ahead.astype(int)
            targets = reward + weight * next_values(target, ahead, bugs)
            if "q_loss_broadcast" in bugs:
                targets = targets.mean()
            errors = targets - network.outputs[seen, action]
            if "target_not_detached" in bugs:  # The next value is moved too, the other way.
                seen, errors = np.r_[seen, ahead], np.r_[errors, -weight * errors]
                action = np.r_[action, target.argmax(axis=1)[ahead]]
            network.ascend(seen, errors[:, None] * np.eye(2)[action], step)
            updated += 1
            is_due = updated % TARGET_EVERY == 0 and "frozen_target" not in bugs
            if is_due and "target_copied_backwards" in bugs:
                network.load(*first_weights)
            if is_due or "target_is_online" in bugs or "target_not_detached" in bugs:
                target = network.outputs
    return games.policies(network.outputs.argmax(axis=1))
