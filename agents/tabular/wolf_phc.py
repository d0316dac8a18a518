"""WoLF policy hill-climbing (Bowling and Veloso, 2002), one learner for each seat.

A player learns Q as in Q-learning, but acts on a mixed policy π, with ε-exploration on top. After
each move from o it takes up to d/(K-1) from every other action and gives it to the greedy one.
It is winning if π(o) is worth more under Q than its average policy at o so far. Then d is small,
and otherwise `losing_factor` times as large: Win or Learn Fast. d is `policy_step` times α.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

from gathershare.agents.learner import decay, setting
from gathershare.agents.tabular.algorithm import Tabular
from gathershare.agents.tabular.kernel_settings import Period, Schedule
from gathershare.agents.tabular.update_rules import Learned, UpdateRule, greedy
from gathershare.envs.rules import Rules


def wolf_learn(
    seat: Any, learned: Learned, actions: int, reward: float, others_reward: float, seen: int
) -> None:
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


@dataclass(frozen=True)
class WolfPhc(Tabular):
    """WoLF-PHC. Both ε and the step size α fall geometrically over the budget."""

    update_rule: ClassVar[UpdateRule] = UpdateRule(wolf_learn, ("q", "policy", "average", "visits"))

    epsilon_start: float = setting(0.3, "(0, 1]")
    epsilon_end: float = setting(0.01, "(0, 1]")
    step_size_start: float = setting(0.1, "(0, 1]")
    step_size_end: float = setting(0.002, "(0, 1]")
    policy_step: float = setting(0.25, "(0, inf)")
    losing_factor: float = setting(4.0, "[1, inf)")

    def schedule(self, rules: Rules, seat: int, rounds: int) -> Schedule:
        settings = {
            "epsilon": self.epsilon_start,
            "epsilon_decay": decay(self.epsilon_start, self.epsilon_end, rounds),
            "step_size": self.step_size_start,
            "step_size_decay": decay(self.step_size_start, self.step_size_end, rounds),
            "policy_step": self.policy_step,
            "losing_factor": self.losing_factor,
        }
        return [Period(rounds, settings)]
