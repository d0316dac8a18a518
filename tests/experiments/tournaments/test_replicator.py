import nashpy
import numpy as np
import pytest

from gathershare.experiments.tournaments.replicator import evolve, trajectory


@pytest.mark.parametrize("seed", range(12))
def test_the_dynamics_are_those_of_nashpy(seed):
    kinds = 2 + seed % 4
    food = np.random.default_rng(seed).random((kinds, kinds))
    times = np.linspace(0, 40, 81)
    theirs = nashpy.Game(food).replicator_dynamics(y0=np.full(kinds, 1 / kinds), timepoints=times)
    assert trajectory(food, times) == pytest.approx(theirs, abs=1e-5)


@pytest.mark.parametrize(
    ("food", "shares", "eaten"),
    [
        pytest.param([[3, 0], [5, 1]], [0, 1], 1, id="prisoner's dilemma"),
        pytest.param([[0, 4], [1, 2]], [2 / 3, 1 / 3], 4 / 3, id="hawk and dove"),
        pytest.param([[5, 0], [2, 2]], [1, 0], 5, id="stag hunt"),
        pytest.param([[1, 0], [0, 1 + 1e-15]], [0.5, 0.5], 0.5, id="a tie, but for rounding"),
        pytest.param([[0, 0], [0, 0]], [0.5, 0.5], 0, id="no food"),
    ],
)
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_known_games_end_where_they_should_in_any_unit(food, shares, eaten, unit):
    found = evolve(np.array(food) * unit)
    assert found.shares == pytest.approx(shares, abs=1e-6)
    assert found.food / unit == pytest.approx(eaten, abs=1e-6)
    assert found.is_settled


def test_a_cycle_is_averaged_and_said_not_to_settle():
    food = 2 + np.array([[0, -1, 2], [1, 0, -1], [-2, 1, 0]])
    found = evolve(food)
    assert found.shares == pytest.approx([0.25, 0.5, 0.25], abs=0.01)
    assert not found.is_settled
