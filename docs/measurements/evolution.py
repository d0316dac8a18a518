"""Check a learned tournament against one without learning, made of the exact felt equilibria.

    gathershare tournament evolution --out runs/evolution
    python docs/measurements/evolution.py runs/evolution

In the exact tournament, every pair plays the pure equilibrium of its felt game in which the two eat
most. The solver finds it by trying every combination of pure policies.
"""

import sys
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of
from gathershare.envs.preferences import Preferences, preferences_by_seat
from gathershare.envs.rules import Rules
from gathershare.envs.theory.equilibria import enumerate_pure
from gathershare.envs.theory.measures import measure
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.runs import Runs
from gathershare.experiments.storing.run_folder import RunFolder
from gathershare.experiments.tournaments.standings import Standings
from gathershare.experiments.tournaments.tournament_runs import TournamentRuns

ONE, SEVERAL, NONE = "one for every pair", "several for some pair", "none for some pair"


class Comparison(NamedTuple):
    """One game, learned and exact.

    Attributes:
        equilibria: `ONE`, `SEVERAL` or `NONE`. Equilibria with the same food count as one.
        runs_in_equilibrium: the share of runs that eat just what some pure equilibrium gives.
    """

    learned: Standings
    exact: Standings
    equilibria: str
    runs_in_equilibrium: float


def equilibrium_food(rules: Rules, pair: Sequence[Preferences]) -> Array:
    """[equilibrium, seat] the distinct foods a round of the pure equilibria, the most first."""
    states = states_of(rules, preferences_by_seat(rules, list(pair)))
    tables = enumerate_pure(states)
    if not tables:
        return np.empty((0, 2))
    food = np.unique(
        ((1 - rules.discount) * measure(states, np.array(tables)).values).round(12), axis=0
    )
    return food[np.argsort(-food.sum(axis=1), kind="stable")]


def compare(learned: Standings, preferences: Sequence[Preferences]) -> Comparison:
    """Solve every pair's felt game, and let a population evolve on the answers."""
    kinds = len(preferences)
    best_food = np.full((kinds, kinds, 1, 2), np.nan)
    counts, is_in_equilibrium = [], []
    for a, b in product(range(kinds), repeat=2):
        food = equilibrium_food(learned.rules, (preferences[a], preferences[b]))
        counts.append(len(food))
        if len(food):
            best_food[a, b] = food[0]
        for eaten in learned.seat_food[a, b]:
            is_in_equilibrium.append(np.isclose(food, eaten, rtol=0, atol=1e-9).all(axis=1).any())
    unknown_generosity = np.full_like(best_food, np.nan)
    exact = Standings(learned.rules, learned.names, best_food, unknown_generosity)
    equilibria = NONE if min(counts) == 0 else ONE if max(counts) == 1 else SEVERAL
    return Comparison(learned, exact, equilibria, float(np.mean(is_in_equilibrium)))


def comparisons(path: Path) -> list[Comparison]:
    """Each game of a tournament's folder."""
    folder = RunFolder(path)
    preferences = [learner.preferences for learner in folder.plan.learners]
    return [compare(game, preferences) for game in TournamentRuns(Runs([folder])).games]


def _row(games: Sequence[Comparison]) -> list[str]:
    cells = [str(len(games)), f"{np.mean([game.runs_in_equilibrium for game in games]):.1%}"]
    if games[0].equilibria == NONE:
        return [*cells, "-", "-"]
    same_learners = sum(game.learned.spreading == game.exact.spreading for game in games)
    ends = [(game.learned.evolved, game.exact.evolved) for game in games]
    same_food = sum(abs(ours.food - exact.food) < 0.01 for ours, exact in ends if ours and exact)
    return [*cells, str(same_learners), str(same_food)]


def main(path: str) -> None:
    found = comparisons(Path(path))
    rows = []
    for sharing, kind in product(("dictator", "ultimatum"), (ONE, SEVERAL, NONE)):
        games = [g for g in found if (g.learned.rules.sharing, g.equilibria) == (sharing, kind)]
        if games:
            rows.append([sharing, kind, *_row(games)])
    titles = "games", "runs in one", "same learners spread", "same food within 0.01"
    terminal.show(terminal.Table(["sharing", "pure equilibria", *titles], rows))


if __name__ == "__main__":
    main(sys.argv[1])
