"""Who eats more in a tournament, and whether that could be the luck of the seeds."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr

from gathershare.envs.core.arrays import Array
from gathershare.experiments.reporting.comparisons import holm, paired_test
from gathershare.experiments.tournaments.standings import Standings


class Lead(NamedTuple):
    """How much more a eats than b, and in how many games and seeds it eats more, and less."""

    a: int
    b: int
    difference: float
    ahead: int
    behind: int
    p: float


def mean_food(games: Sequence[Standings]) -> pd.DataFrame:
    """A row for each game and seed, and a column for each learner's number, the best fed first.

    To be fair, a cell is the mean over only those partners whom every learner has met, and a row
    in which a run is missing is left out. So is a learner that has no result at all.
    """
    names = games[0].names
    food = np.stack([game.food_by_seed for game in games])  # [game, a, b, seed]
    has_met = ~np.isnan(food).all(axis=(0, 3))
    learners = [k for k in games[0].by_name if has_met[k].any()]
    partners = [k for k in learners if has_met[learners, k].all()]
    if not partners:
        return pd.DataFrame()
    means = food[:, :, partners].mean(axis=2).swapaxes(1, 2).reshape(-1, len(names))
    rows = pd.DataFrame(means)[learners].dropna()
    return rows[rows.mean().dropna().round(9).sort_values(ascending=False, kind="stable").index]


def means(games: Sequence[Standings]) -> "pd.Series[float]":
    """Each learner's mean food by its number, the best fed first. One that has none comes last."""
    known = mean_food(games).mean()
    return known.reindex([*known.index, *(k for k in games[0].by_name if k not in known)])


def leads(food: pd.DataFrame) -> list[Lead]:
    """Each pair of the columns of `mean_food`. Each p is corrected for the number of pairs."""
    found = [
        Lead(a, b, *_test(food[a].to_numpy(), food[b].to_numpy())) for a, b in combinations(food, 2)
    ]
    corrected = holm([lead.p for lead in found])
    return [lead._replace(p=p) for lead, p in zip(found, corrected, strict=True)]


def _test(first: Array, second: Array) -> tuple[float, int, int, float]:
    """The first must eat more on average, by the t-test, and more often, by the sign test.

    Who ends up exploited can be a coin flip. A few flips often agree, which fools the t-test alone.
    """
    differs = ~np.isclose(first, second, rtol=1e-9, atol=1e-12)
    ahead, behind = int(np.sum(differs & (first > second))), int(np.sum(differs & (first < second)))
    by_sign = min(1.0, 2 * float(bdtr(behind, ahead + behind, 0.5)))
    found = paired_test(first, second)
    return found.difference, ahead, behind, max(found.p, by_sign)
