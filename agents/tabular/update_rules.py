"""What a tabular learner's update rule is, and the functions that several rules share.

A rule is written once, in its learner's own module, in plain Python that numba can compile. The
kernels compile it, and a `TabularAgent` runs it as it is.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

SEAT_FIELDS = {
    "rule_number": np.int64,  # Which of a kernel's update rules the seat follows.
    "is_greedy": np.int64,
    "sees_others_rewards": np.float64,
    "has_moved": np.int64,
    "last_seen": np.uint64,
    "last_action": np.uint64,
    "next_discount": np.float64,  # The gamma of the next update: 0 after the end of an episode.
    "epsilon": np.float64,  # The probability of a random action.
    "epsilon_decay": np.float64,  # What ε is multiplied by after each move.
    "own_trace": np.float64,  # A rule may carry this from move to move within an episode.
}
"""What every seat has. It also has each setting that its learner's schedule names, as a float."""

Q_SETTINGS = (
    "learns",
    "epsilon",
    "epsilon_decay",
    "initial_q",
    "bad_news",
    "step_size",
    "step_size_decay",
    "least_step_size",
)
"""Those that Q-learning's schedule names."""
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
        alphas = [settings.get("step_size", 0.0)] * actions
        uniform = [1 / actions] * actions
        return cls(q, alphas, uniform, uniform, [0.0] * actions, 0, 0.0, 0.0)


@dataclass(frozen=True)
class UpdateRule:
    """How a tabular learner learns.

    Attributes:
        update: `update(seat, learned, actions, reward, others_reward, seen)` learns from the seat's
            last move. That paid it `reward` and led to the observation `seen`. `others_reward` is
            the others' mean, or 0 unless the learner `sees_others_rewards`. It may call the
            functions of this module, and of its own.
        tables: the tables of `Learned` that it uses. The learner acts by "policy" if that is one of
            them, and otherwise greedily by "q".
    """

    update: Callable[[Any, Learned, int, float, float, int], None]
    tables: tuple[str, ...]

    def __post_init__(self) -> None:
        if not set(self.tables) <= set(Learned._fields) or not {"q", "policy"} & set(self.tables):
            raise TypeError(
                f"an update rule uses q or policy, and no tables but {', '.join(Learned._fields)}; "
                f"this one has {self.tables}"
            )

    @property
    def is_greedy(self) -> bool:
        """Whether the learner takes the best action, rather than drawing one from a policy."""
        return "policy" not in self.tables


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


def q_settings(seat: Any) -> QSettings:
    """What `q_update` needs of a seat."""
    return seat.bad_news, seat.step_size_decay, seat.least_step_size


def q_update(value: float, alpha: float, target: float, settings: QSettings) -> tuple[float, float]:
    """An entry's value and step size after one update. It takes the lanes' vectors too."""
    bad_news, alpha_decay, least_alpha = settings
    error = target - value
    value = value + alpha * max(error, bad_news * error)
    return value, max(least_alpha, alpha * (1 - alpha_decay * alpha))
