"""An independent, model-based learner that is built to pick the better of two equilibria.

Exploration is what costs Q-learners the generous equilibrium: when one player tries selfishness,
the other's generosity is worth less. So this learner first explores, and then stops exploring.

It models each step from its own experience in two parts. The *signal* is what tells it how the
others acted: its reward or, in the middle of a round, its next observation. Which observation
follows a signal is chance alone, and stays the same whatever the others learn.

1. Explore: play at random, and count what follows each (observation, action, signal).
2. Settle: play greedily. At first expect the best signal ever seen after each (observation,
   action). Once that action has been played again, expect the signals that it last gave.

Its values start at the best case, and fall only where the others do not play that way. So learners
who settle together stop at the most generous equilibrium. It needs rewards that are a function of
the players' actions. In a variant in which two moves of another player pay it the same but lead to
different states, it takes that difference for chance, and may settle on a policy that is not best.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gathershare.agents.learner import Algorithm, evenly_spaced, setting
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.policies import pure_table


@dataclass(frozen=True)
class Optimist(Algorithm):
    """Explore at random. Then play greedily, and at first assume the best of the others.

    Attributes:
        periods: the budget is cut into this many. A settling player plans anew after each.
        exploring: the share of them that is spent exploring.
        games: the most games that are played side by side.
    """

    rounds_a_second: ClassVar[float] = 2e6

    periods: int = 100
    exploring: float = setting(0.8, "(0, 1]")
    games: int = 1000

    def learn(self, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
        from gathershare.agents.tabular.optimist_model import WorldModel

        states = states_of(rules_of(arena))
        rng = np.random.default_rng([seed, 2])
        games = min(self.games, max(1, arena.budget // (2 * self.periods)))
        env = arena("batched", games=games, horizon="fixed", observation="index")
        players, actions = states.rules.players, states.rules.splits
        models = [
            WorldModel(states.observer.indices, actions, env.learner_discount)
            for _ in range(players)
        ]

        def best_actions() -> Array:
            """By index observation. An index ends in the seat, so each seat sees every n-th."""
            by_seat = [model.plan()[seat::players] for seat, model in enumerate(models)]
            return np.ravel(np.stack(by_seat, axis=1).argmax(axis=-1))

        ends = evenly_spaced(arena.budget // games, self.periods)
        reports = evenly_spaced(len(ends), checkpoints)
        played = 0
        seen, _ = env.reset(seed)
        yield pure_table(states, 0)
        for period, end in enumerate(ends):
            settling = period >= self.exploring * len(ends)
            greedy = best_actions() if settling else None
            for step in range(1, (end - played) * env.steps_per_round + 1):
                moves = rng.integers(actions, size=seen.shape) if greedy is None else greedy[seen]
                following, rewards, terminated, _, info = env.step(moves)
                for seat, model in enumerate(models):
                    after = info["final_obs"][:, seat]
                    signal = after if step % env.steps_per_round else None
                    own = seen[:, seat], moves[:, seat], rewards[:, seat]
                    model.record(*own, after, terminated, signal)
                seen = following
            played = end
            if period + 1 >= self.exploring * len(ends):
                for model in models:
                    model.end_period(expect_again=settling)
            if period + 1 in reports:
                yield pure_table(states, best_actions()[states.movers_index])
