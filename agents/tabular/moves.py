"""One seat's move under each update rule, compiled. Each algorithm's own module states its rule.

A move chooses this round's action at the observation `seen`, and then learns from the last round's
action and `reward`. In that order the processor can do both at once.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gathershare.agents.tabular.compiled import DRAW_RANGE, greedy, inlined, unsigned
from gathershare.agents.tabular.kernel_settings import BATCH, LEAST_SQUARE, LEAST_WEIGHT
from gathershare.envs.core.arrays import Array

_SEAT_FIELDS = [
    ("update_rule", np.int64),
    ("last_move", np.int64),  # An index into the [observation, action] tables, or -1 at first.
    ("next_discount", np.float64),  # The gamma of the next update: 0 after the end of an episode.
    # Q-learning and WoLF.
    ("epsilon", np.float64),
    ("epsilon_decay", np.float64),
    ("step_size", np.float64),
    ("step_size_decay", np.float64),  # Each algorithm applies it in its own way.
    # Q-learning.
    ("learns", np.int64),
    ("least_step_size", np.float64),
    ("bad_news", np.float64),
    ("initial_q", np.float64),
    # WoLF and alignment.
    ("policy_step", np.float64),
    ("losing_factor", np.float64),
    # Alignment.
    ("alignment", np.float64),
    ("own_trace", np.float64),
    ("updates", np.float64),
    ("own_square", np.float64),  # The running means of the squared errors.
    ("others_square", np.float64),
]
SEAT = np.dtype((np.record, _SEAT_FIELDS))
"""One seat's settings, and all that it carries from round to round besides its tables."""

QSettings = tuple[float, float, float]


class Learned(NamedTuple):
    """The tables of all seats. An observation belongs to one seat, so no row is shared."""

    q: Array  # [observation, action] Q-learning and WoLF
    alphas: Array  # [observation, action] Q-learning's step sizes
    policy: Array  # [observation, action] WoLF and alignment
    average: Array  # [observation, action] WoLF's average policy
    visits: Array  # [observation] WoLF and alignment
    logits: Array  # [observation, action] alignment
    own_values: Array  # [observation] alignment
    others_values: Array  # [observation] alignment


@inlined
def q_move(seat: Any, learned: Learned, actions: int, seen: int, draw: int, reward: float) -> int:
    """The move of a Q-learner."""
    action, best = greedy(learned.q, seen * actions, actions)
    if draw < int(seat.epsilon * DRAW_RANGE):
        action = draw % actions
    seat.epsilon *= seat.epsilon_decay
    if seat.learns and seat.last_move >= 0:
        last = unsigned(seat.last_move)
        target = reward + seat.next_discount * best
        learned.q[last], learned.alphas[last] = q_update(
            learned.q[last], learned.alphas[last], target, q_settings(seat)
        )
    return action


@inlined
def q_settings(seat: Any) -> QSettings:
    """What `q_update` needs of a seat."""
    return seat.bad_news, seat.step_size_decay, seat.least_step_size


@inlined
def q_update(value: float, alpha: float, target: float, settings: QSettings) -> tuple[float, float]:
    """An entry's value and step size after one update. It takes the lanes' vectors too."""
    bad_news, alpha_decay, least_alpha = settings
    error = target - value
    value = value + alpha * max(error, bad_news * error)
    return value, max(least_alpha, alpha * (1 - alpha_decay * alpha))


@inlined
def wolf_move(
    seat: Any, learned: Learned, actions: int, seen: int, draw: int, reward: float
) -> int:
    """The move of a WoLF learner."""
    action = _sample(learned.policy, seen * actions, actions, draw, seat.epsilon)
    if seat.last_move >= 0:
        last = unsigned(seat.last_move)
        target = reward + seat.next_discount * greedy(learned.q, seen * actions, actions)[1]
        learned.q[last] += seat.step_size * (target - learned.q[last])
        _climb(seat, learned, actions, seat.last_move // actions)
    seat.epsilon *= seat.epsilon_decay
    seat.step_size *= seat.step_size_decay
    return action


@inlined
def _climb(seat: Any, learned: Learned, actions: int, seen: int) -> None:
    """Move WoLF's policy at one observation towards its greedy action."""
    q, policy, average = learned.q, learned.policy, learned.average
    first = seen * actions
    learned.visits[unsigned(seen)] += 1
    lead = 0.0
    for action in range(actions):
        entry = unsigned(first + action)
        average[entry] += (policy[entry] - average[entry]) / learned.visits[unsigned(seen)]
        lead += (policy[entry] - average[entry]) * q[entry]
    step = seat.step_size * seat.policy_step
    most = (step if lead > 0 else step * seat.losing_factor) / (actions - 1)
    best = unsigned(first + greedy(q, first, actions)[0])
    for action in range(actions):
        entry = unsigned(first + action)
        if entry != best:
            moved = min(policy[entry], most)
            policy[entry] -= moved
            policy[best] += moved


@inlined
def align_move(
    seat: Any, learned: Learned, actions: int, seen: int, draw: int, reward: float, others: float
) -> int:
    """The move of an aligning learner. `others` is the mean reward of the other players."""
    action = _sample(learned.policy, seen * actions, actions, draw, 0.0)
    if seat.last_move >= 0:
        before = seat.last_move // actions
        own_error = _critic_step(seat, learned.own_values, before, reward, seen)
        others_error = _critic_step(seat, learned.others_values, before, others, seen)
        seat.updates += 1
        weight = max(1 / seat.updates, LEAST_WEIGHT)
        seat.own_square += weight * (own_error**2 + LEAST_SQUARE - seat.own_square)
        seat.others_square += weight * (others_error**2 + LEAST_SQUARE - seat.others_square)
        own_advantage = own_error / math.sqrt(seat.own_square)
        others_advantage = others_error / math.sqrt(seat.others_square)
        aligned = own_advantage + seat.alignment * seat.own_trace * others_advantage
        seat.own_trace = seat.next_discount * (seat.own_trace + own_advantage)
        _actor_step(learned, actions, seat.last_move, seat.policy_step * aligned)
    return action


@inlined
def _critic_step(seat: Any, values: Array, before: int, reward: float, after: int) -> float:
    """Update the value of the observation `before`, and return the temporal-difference error."""
    error: float = reward + seat.next_discount * values[unsigned(after)] - values[unsigned(before)]
    values[unsigned(before)] += seat.step_size * error
    return error


@inlined
def _actor_step(learned: Learned, actions: int, move: int, step: float) -> None:
    """Move the logits by `step` times the gradient of a move's log-probability."""
    seen = move // actions
    for action in range(actions):
        entry = unsigned(seen * actions + action)
        learned.logits[entry] += step * ((action == move % actions) - learned.policy[entry])
    learned.visits[unsigned(seen)] += 1
    if learned.visits[unsigned(seen)] % BATCH == 0:
        _softmax(learned.logits, learned.policy, seen * actions, actions)


@inlined
def _softmax(logits: Array, policy: Array, first: int, actions: int) -> None:
    largest = greedy(logits, first, actions)[1]
    total = 0.0
    for entry in range(first, first + actions):
        policy[entry] = math.exp(logits[entry] - largest)
        total += policy[entry]
    for entry in range(first, first + actions):
        policy[entry] /= total


@inlined
def others_mean(rewards: Array, players: int, player: int) -> float:
    """The mean reward of everybody but one player."""
    total = 0.0
    for other in range(players):
        total += rewards[other] * (other != player)
    return total / (players - 1)


@inlined
def _sample(policy: Array, first: int, actions: int, draw: int, epsilon: float) -> int:
    """An action from the probabilities that begin at `first`, or with chance ε a random one."""
    action = 0
    edge = 0.0
    for k in range(actions - 1):
        edge += (1 - epsilon) * policy[unsigned(first + k)] + epsilon / actions
        action += draw / DRAW_RANGE >= edge
    return action
