"""Independent tabular Q-learning, compiled.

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
boundary is not the best response to the partner's policy. So in the second they take turns by the
clock. One player explores and learns, while the others learn nothing and play almost greedily.
Q-learning is off-policy, so that one may explore all the time, and tries each action far more
often. Its α falls faster, which averages over those tries. Those who wait still explore a little,
or a responder would never again see an offer that the proposer has given up.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from gathershare.agents.learner import Algorithm, Checkpoints, decay, evenly_spaced, option, setting
from gathershare.agents.tabular.lane_sizes import FEWEST_RUNS, LANES, fits
from gathershare.agents.tabular.schedule import EVERYBODY, Period, Plan
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules
from gathershare.envs.theory.policies import pure_table
from gathershare.envs.views.arena import Arena, setup_of

if TYPE_CHECKING:
    from gathershare.agents.tabular.lanes import Run


@dataclass(frozen=True)
class QLearning(Algorithm):
    """Plain Q-learning.

    `initial_value` is in units of abundance / (1 - γ), the most that a player could ever get.
    `bad_news` is β. `in_turns` is the share of the budget that is played in turns, and `turns` how
    many each player gets. There `turn_epsilon` and `turn_step_size_decay` hold for the player whose
    turn it is, and `waiting_epsilon` for the others. `kernel` changes the speed and no result:
    "general" never plays runs side by side.
    """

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

    def learn(self, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
        from gathershare.agents.tabular import compiled

        states = states_of(setup_of(arena).rules)
        before = b""
        for q in self.q_tables(arena, compiled.generator(seed), checkpoints):
            actions = compiled.own_rows(states, q).argmax(axis=-1)
            if actions.tobytes() != before:
                table = pure_table(states, actions)
                before = actions.tobytes()
            yield table

    def q_tables(self, arena: Arena, rng: np.random.Generator, checkpoints: int) -> Iterator[Array]:
        """The live [stage * S, n, action] values, at the start and at checkpoints."""
        from gathershare.agents.tabular import q_kernel

        plan = self.plan(arena.budget, setup_of(arena).rules.players)
        return q_kernel.q_tables(plan, arena, rng, checkpoints)

    def runs_at_once(self, rules: Rules) -> int:
        return 16 * LANES if self.kernel == "lanes" and fits(rules) else 1

    def learn_together(
        self, arenas: Sequence[Arena], seeds: Sequence[int], checkpoints: int
    ) -> Iterator[Checkpoints]:
        from gathershare.agents.tabular import lanes

        histories: dict[int, Checkpoints] = {}
        if self.kernel == "lanes" and len(arenas) >= FEWEST_RUNS:
            for runs in lanes.batches(arenas, seeds):
                histories |= self._learn_in_lanes(arenas, runs, checkpoints)
        for place, (arena, seed) in enumerate(zip(arenas, seeds, strict=True)):
            if place in histories:
                yield histories[place]
            else:
                yield from super().learn_together([arena], [seed], checkpoints)

    def _learn_in_lanes(
        self, arenas: Sequence[Arena], runs: "Sequence[Run]", checkpoints: int
    ) -> dict[int, Checkpoints]:
        """The histories of one batch, by their place among the arenas."""
        from gathershare.agents.tabular import compiled, lanes

        budget, rules = arenas[runs[0].place].budget, runs[0].game.rules
        for run in runs:
            arenas[run.place].spend(budget)
        states = states_of(rules)  # Who moves, and who has food, is the same in all their games.
        values = lanes.q_tables(self.plan(budget, rules.players), runs, checkpoints)
        actions = [compiled.own_rows(states, q).argmax(axis=-1) for q in values]
        tables = pure_table(states, np.stack(actions, axis=1))
        marks = evenly_spaced(budget, checkpoints)
        return {
            run.place: Checkpoints([0, *marks], own) for run, own in zip(runs, tables, strict=True)
        }

    def plan(self, budget: int, players: int) -> Plan:
        """The settings as the kernels take them."""
        return Plan(
            list(self._periods(budget, players)),
            self.initial_value,
            self.step_size_start,
            self.step_size_end,
            self.bad_news,
        )

    def _periods(self, budget: int, players: int) -> Iterator[Period]:
        in_turns = int(self.in_turns * budget)
        if together := budget - in_turns:
            falling = decay(self.epsilon_start, self.epsilon_end, together)
            yield Period(together, EVERYBODY, self.epsilon_start, falling, self.step_size_decay)
        if in_turns:
            for turn, end in enumerate(evenly_spaced(in_turns, self.turns * players)):
                yield Period(
                    end=together + end,
                    explorer=turn % players,
                    epsilon=self.turn_epsilon,
                    epsilon_decay=1.0,
                    step_size_decay=self.turn_step_size_decay,
                    waiting_epsilon=self.waiting_epsilon,
                )


@dataclass(frozen=True)
class Hysteretic(QLearning):
    """Q-learning that learns more slowly from bad news than from good."""

    bad_news: float = setting(0.5, "[0, 1]")
    # A partner's exploring is the bad news that it discounts, so it does better without turns.
    in_turns: float = setting(0.0, "[0, 1]")
    step_size_end: float = setting(0.0025, "(0, 1]")
