"""Advantage Alignment (Duque et al., 2024), with tables. It sees the other players' rewards.

Each player is an actor-critic with a softmax policy and two critics: one for its own reward, and
one for the mean reward of the others. Their temporal-difference errors, each divided by its running
root mean square, are the advantages A and A'. In round t the policy follows the gradient of the
action's log-probability, weighted by

    A(t) + alignment · (γ A(t-1) + γ² A(t-2) + ...) · A'(t).

The sum is the *trace*, which is positive if the last rounds went better for the player than it
expected. It then favours actions that are good for the others, and after bad rounds it favours
actions that are bad for them. That is retaliation. With `alignment=0` it is a naive actor-critic.
The paper's β is `alignment` / γ. The code is `update_rules.align_learn`.
"""

from dataclasses import dataclass
from typing import ClassVar

from gathershare.agents.learner import setting
from gathershare.agents.tabular.algorithm import Tabular
from gathershare.agents.tabular.kernel_settings import Period, Schedule
from gathershare.agents.tabular.update_rules import ALIGN
from gathershare.envs.rules import Rules


@dataclass(frozen=True)
class Align(Tabular):
    """Tabular Advantage Alignment. `step_size` is the critics', and `policy_step` the actor's."""

    update_rule: ClassVar[int] = ALIGN
    sees_others_rewards: ClassVar[bool] = True
    rounds_a_second: ClassVar[float] = 2e7

    alignment: float = setting(0.4, "[0, 1000]")
    step_size: float = setting(0.1, "(0, 1]")
    policy_step: float = setting(0.003, "(0, 1000]")

    def schedule(self, rules: Rules, seat: int, rounds: int) -> Schedule:
        return [Period(rounds, vars(self))]
