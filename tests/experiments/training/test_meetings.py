"""Partners who learn, and social preferences, through the pipeline."""

import pytest

from gathershare.agents import Fixed, QAgent
from gathershare.envs.theory import evaluate
from gathershare.experiments import benchmark, load, train
from gathershare.experiments.kinds import make_plan

pytestmark = pytest.mark.usefixtures("no_figures")
SELFISH = {"discount": 0.3, "seeds": 1, "workers": 0, "rounds": 20_000}


def always_sharing(make_env, rounds, seed):
    games = make_env("batched", games=50, horizon="fixed")
    games.reset(seed)
    while make_env.rounds_left >= 50:
        games.step([[0, 0]] * 50)
    return Fixed(1)


@pytest.mark.parametrize("partner", ["q", "wolf", QAgent])
def test_a_partner_learns_beside_an_unchanged_function(tmp_path, partner):
    keys = SELFISH | {"rounds": 4000}
    (row,) = train(algo=always_sharing, partner=partner, seat=1, out=tmp_path, **keys).rows
    assert (row["generosity_0"], row["generosity_1"]) == (pytest.approx(0, abs=0.05), 1)
    assert row["regret"] > 0.05 > row["partner_regret"]


def test_settings_reach_the_partner_and_its_config_repeats_them(cli):
    words = "--partner q --set partner.guilt=0,0.9 --discount 0.3 --seeds 1 --rounds 20k"
    assert cli("train", words, "--workers 0 --out a")[0] == 0
    found = [(r["partner"], r["generosity_0"], r["generosity_1"]) for r in load("a").rows]
    assert found == [("q guilt=0.0", 0, 0), ("q guilt=0.9", 0, 1)]
    assert cli("train a/config.toml --workers 0 --out b")[0] == 0
    assert load("b").rows == load("a").rows


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"partner": always_sharing, "algo": "jax_ppo"}, "jax_ppo trains inside JAX"),
        ({"partner": "q", "algo": "lola"}, "lola"),
        ({"partner": "wolf", "set": {"losing_factor": 2}}, "partner.losing_factor"),
    ],
)
def test_who_cannot_meet_is_refused_before_any_run(tmp_path, keys, message):
    with pytest.raises(ValueError, match=message):
        train(out=tmp_path / "run", **keys)
    assert not (tmp_path / "run").exists()


def test_verdicts_are_felt_and_values_are_food(tmp_path):
    train(out=tmp_path, **SELFISH)
    results = train(set={"altruism": [0, 2]}, out=tmp_path, **SELFISH)
    plain, kind = results.rows
    assert [row["phase"] for row in results.rows] == ["selfishness", "generosity"]
    assert (kind["altruism"], kind["nash_conv"], kind["matches_theory"]) == (2, 0, True)
    policies = results.policies(kind)
    in_food = evaluate(policies[0].rules, policies)
    assert (kind["value_0"], in_food.nash_conv > 0) == (pytest.approx(in_food.values[0]), True)
    assert (kind["welfare"], kind["equality"]) == pytest.approx((1, 1))
    assert plain["welfare"] < 1


def test_the_benchmark_scores_the_plain_game(tmp_path):
    keys = {"groups": "patience", "seeds": 1, "rounds": 20_000, "workers": 0}
    selfish, generous = benchmark("q", set={"altruism": 2}, out=tmp_path, **keys).rows
    assert (selfish["phase"], selfish["score"], generous["score"]) == ("generosity", 0, 1)


def test_users_names_win_over_our_new_ones(tmp_path):
    def align(make_env, rounds, seed, altruism=0.0, welfare=0):
        return Fixed(altruism)

    keys = {"altruism": [0.25, 0.5], "welfare": [1, 2], "felt_altruism": 2}
    row = train(algo=align, set=keys, out=tmp_path, **SELFISH).rows[0]
    found = [row[key] for key in ("algo", "generosity_0", "altruism", "welfare", "felt_altruism")]
    assert found == ["align", 0.25, 0.25, 1, 2]
    assert 0 < row["gathershare_welfare"] < 1
    for config in ({"algo": "align=wolf"}, {"algo": "align", "align": {"algo": "wolf"}}):
        assert make_plan("train", config).learners[0].algo == "wolf"


def test_a_tournament_plans_every_pair():
    entries = ["q", always_sharing, {"other": always_sharing}, "unequal"]
    plan = make_plan("tournament", {"algo": entries, "seeds": 1})
    pairs = [tuple(one.name for one in run.learners_by_seat) for run in plan.runs()]
    names = "q", "always_sharing", "other", "unequal"
    assert pairs == [(a, b) for a in names for b in names]
