"""Independent tabular Q-learning.

Each player has its own table over its own observations, and sees its own reward alone. From one
move to its next, with e = r + γ max Q(o', ·) - Q(o, a),

    Q(o, a) += α e        if e >= 0,
    Q(o, a) += α β e      otherwise.

β = 1 is plain Q-learning. β < 1 is hysteretic Q-learning (Matignon, Laurent and Le Fort-Piat,
2007), which is slow to believe bad news.

Each entry has its own α, which after v updates is about 1 / (1/start + decay · v), down to a floor.
One α for the whole table would be spent before a rare proposer had tried both splits enough.

The budget has two parts. In the first everybody explores and learns at once, as in `q_agent`, and ε
falls geometrically. That teaches the best response to a partner who explores, which near a phase
boundary is not the best response to the partner's policy. So the second part is cut into equal
turns. In each, one player explores and learns, while the others only play, almost greedily.
Q-learning is off-policy, so that one may explore all the time, and tries each action far more
often. Its α falls faster, which averages over those tries. Those who wait still explore a little,
or a responder would never again see an offer that the proposer has given up.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from gathershare.agents.learner import Checkpoints, decay, evenly_spaced, option, setting
from gathershare.agents.tabular.algorithm import Tabular
from gathershare.agents.tabular.kernel_settings import LANES, Period, Schedule, fits_lanes
from gathershare.agents.tabular.update_rules import (
    Learned,
    UpdateRule,
    greedy,
    q_settings,
    q_update,
)
from gathershare.envs.arena.arena import Arena
from gathershare.envs.core.dynamics import dynamics
from gathershare.envs.rules import Rules


def q_learn(
    seat: Any, learned: Learned, actions: int, reward: float, others_reward: float, seen: int
) -> None:
    """Move the last action's value towards the reward and the best value that followed."""
    if seat.learns:
        q, alphas = learned.q[seat.last_seen], learned.alphas[seat.last_seen]
        last = seat.last_action
        _, best = greedy(learned.q[seen], actions)
        target = reward + seat.next_discount * best
        q[last], alphas[last] = q_update(q[last], alphas[last], target, q_settings(seat))


@dataclass(frozen=True)
class QLearning(Tabular):
    """Plain Q-learning.

    `initial_value` is in units of abundance / (1 - γ), the most that a player could ever get.
    In a variant, its largest food or share takes the place of the abundance.
    `bad_news` is β. `in_turns` is the share of the budget that is played in turns, and `turns` how
    many each player gets. There `turn_epsilon` and `turn_step_size_decay` hold for the player whose
    turn it is, and `waiting_epsilon` for the others. `kernel` changes the speed and no result:
    "general" never plays runs side by side.
    """

    update_rule: ClassVar[UpdateRule] = UpdateRule(q_learn, ("q", "alphas"))
    defaults_of_version_1: ClassVar[Mapping[str, Any]] = {
        "step_size_end": 0.0025,
        "in_turns": 0.0,
    }

    epsilon_start: float = setting(0.25, "(0, 1]")
    epsilon_end: float = setting(0.04, "(0, 1]")
    step_size_start: float = setting(0.5, "(0, 1]")
    step_size_end: float = setting(0.0001, "(0, 1]")
    step_size_decay: float = setting(0.08, "[0, 1)")
    initial_value: float = setting(0.0, "[0, 1000]")
    bad_news: float = setting(1.0, "[0, 1]")
    in_turns: float = setting(0.8, "[0, 1]")
    turns: int = 3
    turn_epsilon: float = setting(1.0, "(0, 1]")
    turn_step_size_decay: float = setting(0.9, "[0, 1)")
    waiting_epsilon: float = setting(0.04, "[0, 1]")
    kernel: str = option("lanes", "general")

    def initial_q(self, rules: Rules) -> float:
        """The value with which every entry starts."""
        return self.initial_value * dynamics(rules).scale / (1 - rules.discount)

    def schedule(self, rules: Rules, seat: int, rounds: int) -> Schedule:
        at_first = {
            "initial_q": self.initial_q(rules),
            "step_size": self.step_size_start,
            "least_step_size": self.step_size_end,
            "bad_news": self.bad_news,
        }
        periods = []
        in_turns = int(self.in_turns * rounds)
        together = rounds - in_turns
        if together:
            settings = {
                "learns": True,
                "epsilon": self.epsilon_start,
                "epsilon_decay": decay(self.epsilon_start, self.epsilon_end, together),
                "step_size_decay": self.step_size_decay,
            }
            periods.append(Period(together, settings))
        if in_turns:
            for turn, end in enumerate(evenly_spaced(in_turns, self.turns * rules.players)):
                has_turn = turn % rules.players == seat
                settings = {
                    "learns": has_turn,
                    "epsilon": self.turn_epsilon if has_turn else self.waiting_epsilon,
                    "epsilon_decay": 1.0,
                    "step_size_decay": self.turn_step_size_decay,
                }
                periods.append(Period(together + end, settings))
        periods[0] = Period(periods[0].end, {**at_first, **periods[0].settings})
        return periods

    @property
    def _uses_lanes(self) -> bool:
        """The lanes know only Q-learning's own rule, which a subclass may have replaced."""
        return self.kernel == "lanes" and self.update_rule == QLearning.update_rule

    def runs_at_once(self, rules: Rules) -> int:
        return 16 * LANES if self._uses_lanes and fits_lanes(rules) else 1

    def learn_together(
        self, arenas: Sequence[Arena], seeds: Sequence[int], checkpoints: int
    ) -> Iterator[Checkpoints]:
        in_lanes: dict[int, Checkpoints] = {}
        if self._uses_lanes:
            from gathershare.agents.tabular import lanes

            in_lanes = lanes.learn(self, arenas, seeds, checkpoints)
        for place, (arena, seed) in enumerate(zip(arenas, seeds, strict=True)):
            if place in in_lanes:
                yield in_lanes[place]
            else:
                yield from super().learn_together([arena], [seed], checkpoints)


@dataclass(frozen=True)
class Hysteretic(QLearning):
    """Q-learning that learns more slowly from bad news than from good."""

    bad_news: float = setting(0.5, "[0, 1]")
    # A partner's exploring is the bad news that it discounts, so it does better without turns.
    in_turns: float = setting(0.0, "[0, 1]")
    step_size_end: float = setting(0.0025, "(0, 1]")
