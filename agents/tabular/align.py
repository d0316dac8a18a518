"""Advantage Alignment (Duque et al., 2024), with tables. It sees the other players' rewards.

Each player is an actor-critic with a softmax policy and two critics: one for its own reward, and
one for the mean reward of the others. Their temporal-difference errors, each divided by its running
root mean square, are the advantages A and A'. In round t the policy follows the gradient of the
action's log-probability, weighted by

    A(t) + alignment · (γ A(t-1) + γ² A(t-2) + ...) · A'(t).

The sum is the *trace*, which is positive if the last rounds went better for the player than it
expected. It then favours actions that are good for the others, and after bad rounds it favours
actions that are bad for them. That is retaliation. With `alignment=0` it is a naive actor-critic.
The paper's β is `alignment` / γ.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from gathershare.agents.learner import setting
from gathershare.agents.tabular.algorithm import Tabular
from gathershare.agents.tabular.kernel_settings import Period, Schedule
from gathershare.agents.tabular.update_rules import Learned, UpdateRule
from gathershare.envs.rules import Rules

BATCH = 16
"""The policy at an observation stays the same for this many visits."""
LEAST_WEIGHT = 0.001
"""The running mean of the squared errors looks back over about a thousand rounds."""
LEAST_SQUARE = 1e-300
"""This is added to each squared error, so that their mean is never 0."""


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


@dataclass(frozen=True)
class Align(Tabular):
    """Tabular Advantage Alignment. `step_size` is the critics', and `policy_step` the actor's."""

    update_rule: ClassVar[UpdateRule] = UpdateRule(
        align_learn, ("policy", "logits", "visits", "own_values", "others_values")
    )
    sees_others_rewards: ClassVar[bool] = True
    rounds_a_second: ClassVar[float] = 2e7

    alignment: float = setting(0.4, "[0, 1000]")
    step_size: float = setting(0.1, "(0, 1]")
    policy_step: float = setting(0.003, "(0, 1000]")

    def schedule(self, rules: Rules, seat: int, rounds: int) -> Schedule:
        running_means = {"updates": 0.0, "own_square": 0.0, "others_square": 0.0}
        return [Period(rounds, vars(self) | running_means)]
