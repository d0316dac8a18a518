"""Reports of a meeting: each side beside its equilibrium and its ceiling."""

import numpy as np
import pytest

from gathershare.agents import Fixed
from gathershare.envs import Rules
from gathershare.envs.theory.commitments import commitment
from gathershare.experiments import train

pytestmark = pytest.mark.usefixtures("no_figures")
GAME = {"sharing": "ultimatum", "specialization": 0.5, "discount": 0.6}
QUICK = {"partner": "q", "seeds": 1, "workers": 0}


def bully(make_env, rounds, seed):
    """It rejects every unequal offer, and leaves the learning to its partner."""
    policy = Fixed(1.0, accept_unequal=0.0)
    env = make_env("gymnasium")
    seen, _ = env.reset(seed=seed)
    for _ in range(rounds):
        seen, _, *ended, _ = env.step(int(np.argmax(policy(seen))))
        if any(ended):
            seen, _ = env.reset()
    return policy


def idle(make_env, rounds, seed):
    return Fixed(0.0)


def words(text):
    return " ".join(str(text).split())


def test_a_commitment_is_no_miss(cli, tmp_path):
    results = train(algo=bully, seat=1, **GAME, **QUICK, rounds=4000, out=tmp_path / "r")
    (row,) = results.rows
    assert (row["verdict"], row["matches_theory"], row["meeting"]) == (
        "commitment",
        False,
        "shared",
    )
    shown = words(results)
    assert "1 reached a commitment" in shown
    assert "in one shared game" in shown
    assert "bully q 0.500 0.225 0.500 1 of 1 partner q bully 0.500 0.439 0.540 0 of 1" in shown
    assert "missed" not in shown + (tmp_path / "r" / "report.html").read_text()
    explained = words(cli("evaluate r --run 0")[1])
    assert "It reached a commitment" in explained
    assert "player_1, the learner 0.500 0.225 0.500" in explained


def test_exploiting_a_partner_who_learned_nothing_is_no_commitment(tmp_path):
    results = train(algo=idle, **GAME, **QUICK, rounds=10, out=tmp_path)
    assert results.rows[0]["value_0"] > commitment(Rules(**GAME), 0).nash_value
    assert results.rows[0]["verdict"] == "miss"


@pytest.mark.slow
def test_a_ceiling_that_was_only_searched_for_is_shown_as_a_bound(tmp_path):
    results = train(
        algo=idle, memory=1, discount=0.6, specialization=0.5, **QUICK, rounds=10, out=tmp_path
    )
    assert "Its ceiling is at least" in words(results)
    assert "| ≥ 0." in (tmp_path / "tables.md").read_text("utf-8")
