"""Who eats more: known values, and seeded simulations. `pytest -rP` prints the rates."""

import numpy as np
import pandas as pd
import pytest

from gathershare.envs import Rules
from gathershare.experiments.tournaments import ranking
from gathershare.experiments.tournaments.standings import Standings

TRIALS = 1000
EQUAL_LEARNERS = {
    "a coin says who is exploited": lambda rng, shape: rng.permuted(
        np.broadcast_to([0.57, 0.33, 0.33, 0.57][: shape[1]], shape), axis=1
    ),
    "two equilibria": lambda rng, shape: rng.choice([0.41, 0.5], shape),
    "rare starvation": lambda rng, shape: rng.choice([0.05, 0.5], shape, p=[0.1, 0.9]),
    "smooth noise": lambda rng, shape: rng.normal(0.4, 0.02, shape),
}
SLOW_SIZES = [(3, 2), (6, 2), (7, 2), (21, 2), (200, 2), (12, 4)]


@pytest.mark.parametrize(
    "shape", [(4, 2), *(pytest.param(size, marks=pytest.mark.slow) for size in SLOW_SIZES)]
)
@pytest.mark.parametrize("learners", EQUAL_LEARNERS)
def test_equal_learners_are_seldom_told_apart(learners, shape):
    rng, draw = np.random.default_rng(0), EQUAL_LEARNERS[learners]
    tables = (pd.DataFrame(draw(rng, shape)) for _ in range(TRIALS))
    rate = np.mean([min(lead.p for lead in ranking.leads(food)) < 0.05 for food in tables])
    print(f"{learners}, {shape}: {rate:.1%}")
    assert rate <= 0.05


@pytest.mark.parametrize(("seeds", "p"), [(1, 1), (4, 1 / 8), (6, 1 / 32)])
def test_a_steady_lead_needs_six_seeds_however_large_the_shared_luck(seeds, p):
    luck = np.random.default_rng(0).uniform(0.1, 0.5, seeds)
    (lead,) = ranking.leads(pd.DataFrame({0: luck + 0.01, 1: luck}))
    assert lead == pytest.approx((0, 1, 0.01, seeds, 0, p))


def test_learners_are_ranked_beside_the_partners_that_all_have_met():
    food = np.full((4, 4, 2), np.nan)
    food[0, :3] = [[0.1, 0.2], [0.3, 0.9], [0.9, 0.9]]
    food[1, :2] = [[0.4, np.nan], [0.5, 0.5]]
    food[2, [0, 2]] = [[0.3, 0.8], [0.9, 0.9]]
    by_seat = np.stack([food, food.swapaxes(0, 1)], axis=-1)
    found = ranking.FoodRanking([Standings(Rules(), list("abcd"), by_seat, by_seat)])
    assert (found.order, found.partners) == ([2, 1, 0, 3], [0])
    assert found.means == pytest.approx({2: 0.55, 1: 0.4, 0: 0.15})
    assert found.leads[0] == pytest.approx((2, 1, -0.1, 0, 1, 1))  # In the seed that both finished.
