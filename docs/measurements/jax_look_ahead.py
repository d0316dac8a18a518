"""How much LOLA's look-ahead matters, in a game in which only reciprocity keeps players generous.

Selfish players get 0.39 a round there, and generous ones 0.50. A look-ahead of 0 is `gradient`.
"""

from collections.abc import Iterable

import numpy as np

from gathershare.agents.deep.learners import Lola
from gathershare.agents.learner import Algorithm
from gathershare.envs import Arena, Rules
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.verdict import Verdict, judge
from gathershare.experiments.reporting import terminal

GAME = Rules(0.0, inequity=0.5, discount=0.9, noise=0.6, recovery=1.0, memory=1)
LOOK_AHEADS = (0, 20, 50, 100, 200, 500, 2000, 10_000)
SEEDS = range(48)


def verdicts(learner: Algorithm, seeds: Iterable[int]) -> list[Verdict]:
    """How the learner's run from each seed ends."""
    seeds = list(seeds)
    histories = learner.learn_together([Arena(GAME, 1) for _ in seeds], seeds, 1)
    return [judge(states_of(GAME), history.tables[-1]) for history in histories]


def value_a_round(ends: list[Verdict]) -> float:
    """The mean over the runs and the players."""
    return float(np.mean([end.values for end in ends]) * (1 - GAME.discount))


def main() -> None:
    """Print a row for each look-ahead."""
    rows = []
    for look_ahead in LOOK_AHEADS:
        ends = verdicts(Lola(look_ahead=look_ahead), SEEDS)
        generous = sum(min(end.generosity) > 0.5 for end in ends)
        nash = sum(bool(end.is_nash) for end in ends)
        counts = [f"{count} of {len(ends)}" for count in (generous, nash)]
        rows.append([f"{look_ahead:,}", f"{value_a_round(ends):.3f}", *counts])
    terminal.print_table(["look-ahead", "value a round", "both generous", "Nash"], rows)


if __name__ == "__main__":
    main()
