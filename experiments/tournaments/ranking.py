"""Who eats more in a tournament, and whether that could be the luck of the seeds."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr

from gathershare.envs.core.arrays import Array
from gathershare.experiments.reporting.common_games import CommonGames
from gathershare.experiments.reporting.comparisons import (
    are_tied,
    holm,
    paired_test,
    tied_with_first,
)
from gathershare.experiments.tournaments.standings import Standings


class Lead(NamedTuple):
    """How much more a eats than b, and in how many games and seeds it eats more, and less."""

    a: int
    b: int
    difference: float
    ahead: int
    behind: int
    p: float


class FoodRanking:
    """Learners by the food that they eat, in the games that every pair of them finished.

    Learners are their numbers. Those `without` are left out, as learners and as partners.

    Attributes:
        common: those games. A pair that finished none at all takes none away from the others.
        common_games: their standings.
        cells: [a, b] the mean food of a beside b, or NaN. Each game counts once.
        partners: those whom every learner with a result has met. A learner's mean is over these.
        means: each such learner's, the best fed first. It is empty if they cannot be ranked.
        order: all the learners, with those that have no mean last.
        best: the best fed learner, and all that tie with it.
    """

    def __init__(self, games: Sequence[Standings], without: Sequence[int] = ()) -> None:
        self._games = games
        everybody = [k for k in games[0].by_name if k not in without]
        finished = _finished_seeds(games)
        finished = finished[finished.learner.isin(everybody) & finished.partner.isin(everybody)]
        self._finished = finished
        self.common = CommonGames(finished, len(games), by=["learner", "partner"], game="game")
        self.common_games = [games[k] for k in self.common.games]
        self.cells = np.full(games[0].food.shape, np.nan)
        for pair, food in self.common.means(["food"]).food.items():
            self.cells[pair] = food
        has_met = ~np.isnan(self.cells)
        learners = [k for k in everybody if has_met[k].any()]
        self.partners = [k for k in learners if has_met[learners, k].all()]
        ranked = learners if self.partners and self.common.is_fair else []
        means = {k: float(self.cells[k, self.partners].mean()) for k in ranked}
        self.means = dict(sorted(means.items(), key=lambda item: -round(item[1], 12)))
        self.order = [*self.means, *(k for k in everybody if k not in self.means)]
        self.best = tied_with_first(self.means)

    @cached_property
    def leads(self) -> list[Lead]:
        """Each pair of the ranked learners, compared in the games and seeds that both finished."""
        if len(self.means) < 2:
            return []
        food = np.stack([game.food_by_seed for game in self.common_games])
        by_seed = food[:, :, self.partners].mean(axis=2)  # [game, learner, seed]
        return leads(pd.DataFrame({k: by_seed[:, k].ravel() for k in self.means}))

    def least_finished(self) -> int:
        """The learner whose pairs are missing from the most games. Of several, the last ranked."""
        games = self._finished.groupby(["learner", "partner"]).game.nunique()
        missing = (len(self._games) - games).groupby("learner").sum()
        return max(reversed(self.order), key=lambda k: missing.get(k, 0))


def common_populations(games: Sequence[Standings]) -> CommonGames:
    """The games in whose population is every learner that evolves in any game."""
    members = [(k, learner) for k, game in enumerate(games) for learner in game.population]
    return CommonGames(pd.DataFrame(members, columns=["game", "learner"]), len(games), game="game")


def _finished_seeds(games: Sequence[Standings]) -> pd.DataFrame:
    """A row for each game, ordered pair and seed that has both seatings."""
    food = np.stack([game.food_by_seed for game in games])
    is_known = ~np.isnan(food)
    places = pd.DataFrame(np.argwhere(is_known), columns=["game", "learner", "partner", "seed"])
    return places.assign(food=food[is_known])


def leads(food: pd.DataFrame) -> list[Lead]:
    """Each pair of columns. A row is a game and seed, and each p is corrected for the pairs."""
    found = [
        Lead(a, b, *_test(food[a].to_numpy(), food[b].to_numpy())) for a, b in combinations(food, 2)
    ]
    corrected = holm([lead.p for lead in found])
    return [lead._replace(p=p) for lead, p in zip(found, corrected, strict=True)]


def _test(first: Array, second: Array) -> tuple[float, int, int, float]:
    """The first must eat more on average, by the t-test, and more often, by the sign test.

    Who ends up exploited can be a coin flip. A few flips often agree, which fools the t-test alone.
    """
    differs = ~are_tied(first, second)
    ahead, behind = int(np.sum(differs & (first > second))), int(np.sum(differs & (first < second)))
    by_sign = min(1.0, 2 * float(bdtr(behind, ahead + behind, 0.5)))
    found = paired_test(first, second)
    p = max(found.p, by_sign) if found.difference > 0 else 1.0
    return found.difference, ahead, behind, p
