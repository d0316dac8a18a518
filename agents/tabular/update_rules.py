"""How the tabular learners act and learn. Each algorithm's own module explains its rule.

These functions are written once, in plain Python that numba can compile. The kernels compile them,
and a `TabularAgent` runs them as they are. Each `learn` updates the seat's last move, which paid
`reward` and led to the observation `seen`.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

Q_LEARNING, WOLF, ALIGN = range(3)

BATCH = 16
"""Alignment's policy at an observation stays the same for this many visits."""
LEAST_WEIGHT = 0.001
"""Its running mean of the squared errors looks back over about a thousand rounds."""
LEAST_SQUARE = 1e-300
"""This is added to each squared error, so that their mean is never 0."""

_SEAT_FIELDS = [
    ("update_rule", np.int64),
    ("has_moved", np.int64),
    ("last_seen", np.uint64),
    ("last_action", np.uint64),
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
    """Tables by index observation. An observation belongs to one seat, so seats can share them."""

    q: Any  # [observation][action]
    alphas: Any  # [observation][action] Q-learning's step sizes
    policy: Any  # [observation][action]
    average: Any  # [observation][action] WoLF's average policy
    logits: Any  # [observation][action]
    visits: Any  # [observation]
    own_values: Any  # [observation]
    others_values: Any  # [observation]

    @classmethod
    def first_entries(cls, settings: Mapping[str, float], actions: int) -> "Learned":
        """What each table holds for an observation before any play."""
        q = [settings.get("initial_q", 0.0)] * actions
        alphas = [settings["step_size"]] * actions
        uniform = [1 / actions] * actions
        return cls(q, alphas, uniform, uniform, [0.0] * actions, 0, 0.0, 0.0)


TABLES_USED = {
    Q_LEARNING: ("q", "alphas"),
    WOLF: ("q", "policy", "average", "visits"),
    ALIGN: ("policy", "logits", "visits", "own_values", "others_values"),
}


def greedy(values: Any, actions: int) -> tuple[int, float]:
    """The first of the best actions, and its value."""
    choice = 0
    best = values[0]
    for action in range(1, actions):
        choice += (action - choice) * (values[action] > best)
        best = max(best, values[action])
    return choice, best


def explore(policy: Any, actions: int, epsilon: float, uniform: float) -> int:
    """An action from a policy's probabilities, or with chance ε a random one."""
    choice = 0
    edge = 0.0
    for action in range(actions - 1):
        edge += (1 - epsilon) * policy[action] + epsilon / actions
        choice += uniform >= edge
    return choice


def q_learn(seat: Any, learned: Learned, reward: float, best: float) -> None:
    """Q-learning's update, where `best` is the largest value at the next observation."""
    if seat.learns:
        q, alphas = learned.q[seat.last_seen], learned.alphas[seat.last_seen]
        last = seat.last_action
        target = reward + seat.next_discount * best
        q[last], alphas[last] = q_update(q[last], alphas[last], target, q_settings(seat))


def q_settings(seat: Any) -> QSettings:
    """What `q_update` needs of a seat."""
    return seat.bad_news, seat.step_size_decay, seat.least_step_size


def q_update(value: float, alpha: float, target: float, settings: QSettings) -> tuple[float, float]:
    """An entry's value and step size after one update. It takes the lanes' vectors too."""
    bad_news, alpha_decay, least_alpha = settings
    error = target - value
    value = value + alpha * max(error, bad_news * error)
    return value, max(least_alpha, alpha * (1 - alpha_decay * alpha))


def wolf_learn(seat: Any, learned: Learned, actions: int, reward: float, seen: int) -> None:
    """Update Q, and then move the policy towards the greedy action."""
    before = seat.last_seen
    q, policy, average = learned.q[before], learned.policy[before], learned.average[before]
    seat.step_size *= seat.step_size_decay
    target = reward + seat.next_discount * max(learned.q[seen])
    q[seat.last_action] += seat.step_size * (target - q[seat.last_action])

    learned.visits[before] = visits = learned.visits[before] + 1
    lead = 0.0
    for action in range(actions):
        average[action] += (policy[action] - average[action]) / visits
        lead += (policy[action] - average[action]) * q[action]
    step = seat.step_size * seat.policy_step
    most = (step if lead > 0 else step * seat.losing_factor) / (actions - 1)
    best = greedy(q, actions)[0]
    for action in range(actions):
        if action != best:
            moved = min(policy[action], most)
            policy[action] -= moved
            policy[best] += moved


def align_learn(
    seat: Any, learned: Learned, actions: int, reward: float, others_reward: float, seen: int
) -> None:
    """Update both critics, and then the actor. `others_reward` is the other players' mean."""
    own_error = _critic_step(seat, learned.own_values, reward, seen)
    others_error = _critic_step(seat, learned.others_values, others_reward, seen)
    seat.updates += 1
    weight = max(1 / seat.updates, LEAST_WEIGHT)
    seat.own_square += weight * (own_error**2 + LEAST_SQUARE - seat.own_square)
    seat.others_square += weight * (others_error**2 + LEAST_SQUARE - seat.others_square)
    own_advantage = own_error / math.sqrt(seat.own_square)
    others_advantage = others_error / math.sqrt(seat.others_square)
    aligned = own_advantage + seat.alignment * seat.own_trace * others_advantage
    step = seat.policy_step * aligned
    seat.own_trace = seat.next_discount * (seat.own_trace + own_advantage)

    before = seat.last_seen
    logits, policy = learned.logits[before], learned.policy[before]
    for action in range(actions):
        logits[action] += step * ((action == seat.last_action) - policy[action])
    learned.visits[before] = visits = learned.visits[before] + 1
    if visits % BATCH == 0:
        _write_softmax(logits, policy, actions)


def _critic_step(seat: Any, values: Any, reward: float, seen: int) -> float:
    """Update the value of the last observation, and return the temporal-difference error."""
    error: float = reward + seat.next_discount * values[seen] - values[seat.last_seen]
    values[seat.last_seen] += seat.step_size * error
    return error


def _write_softmax(logits: Any, policy: Any, actions: int) -> None:
    largest = max(logits)
    total = 0.0
    for action in range(actions):
        policy[action] = math.exp(logits[action] - largest)
        total += policy[action]
    for action in range(actions):
        policy[action] /= total
