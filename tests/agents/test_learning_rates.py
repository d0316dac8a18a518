"""The rates that the docs promise for the default settings."""

import pytest
from learning import PLANE, PPO_GAMES, RECIPROCITY_GAME, rate, records

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("noise", "sharing", "inequity"),
    [
        (noise, sharing, inequity)
        for noise in (0, 0.2)
        for sharing in ("dictator", "ultimatum")
        for inequity in (0.2, 0.5, 1)
        if (noise, sharing, inequity) != (0.2, "ultimatum", 1)
    ],
)
def test_q_learners_end_in_an_equilibrium(noise, sharing, inequity):
    runs = records(PLANE | {"noise": noise, "sharing": sharing, "inequity": inequity}, 0.03)
    assert rate(runs, "is_equilibrium") >= (0.97 if noise else 0.99)


@pytest.mark.parametrize("sharing", ["dictator", "ultimatum"])
def test_ppo_ends_in_an_equilibrium(sharing):
    pytest.importorskip("stable_baselines3")
    runs = records(PPO_GAMES | {"algo": "ppo", "sharing": sharing}, 0.05)
    assert len({run["theory_phase"] for run in runs}) == 3
    assert rate(runs, "is_equilibrium") >= 0.9


@pytest.mark.parametrize("inequity", [0.5, 1])
def test_optimists_match_the_theory(inequity):
    half = PLANE | {"specialization": "0:0.95:20"}  # The other half only swaps the seats.
    runs = records(half | {"algo": "optimist", "inequity": inequity})
    assert rate(runs, "matches_theory") >= 0.99


def test_align_finds_reciprocity_in_nine_seeds_of_ten():
    runs = records(RECIPROCITY_GAME | {"algo": "align", "seeds": 50})
    assert sum(run["phase"] == "generosity" and run["is_nash"] for run in runs) >= 45
