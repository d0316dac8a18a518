"""The means of cross-play cover the same games, and no run's own partner."""

import json
import shutil

import numpy as np
import pytest

from gathershare.agents import Fixed
from gathershare.experiments import train

pytestmark = pytest.mark.usefixtures("no_figures")
QUICK = {"rounds": 10, "workers": 0}


@pytest.fixture(autouse=True)
def no_heat_map(monkeypatch):
    monkeypatch.setattr("gathershare.experiments.reporting.pictures.save", lambda *_: None)


def steady(make_env, rounds, seed):
    return Fixed(0)


def fussy(make_env, rounds, seed):
    assert make_env.rules.discount < 0.5
    return lambda seen: 1


def by_seed(make_env, rounds, seed):
    return lambda seen: [seed % 10 / 10, 1 - seed % 10 / 10]


def by_game(make_env, rounds, seed):
    action = int(make_env.rules.discount < 0.5)
    return lambda seen: action


def table(out):
    """The printed numbers, by the names of each row's two sides."""
    lines = [line.strip().split("  ") for line in out.splitlines() if line.startswith(" a ")]
    cells = [[cell.strip() for cell in line if cell] for line in lines]
    return {(first, other): list(map(float, numbers)) for first, other, *numbers in cells}


def test_equal_policies_get_equal_rows_although_one_failed_in_a_game(cli):
    train(algo=[steady, fussy], discount=[0.1, 0.9], seeds=2, **QUICK, out="a")
    out = cli("evaluate a a")[1]
    assert "the 1 of 2 games that every pair of learners finished" in out
    assert len(table(out)) == 6
    assert len(set(map(tuple, table(out).values()))) == 1


def test_a_run_s_own_partner_is_kept_apart_also_in_a_copy_of_its_folder(cli):
    train(algo=by_seed, seeds=3, **QUICK, out="a")
    shutil.copytree("a", "b")
    pairings = json.loads(cli("evaluate a b --json")[1])["pairings"]
    assert all(row["own_partner"] == (row["first_seed"] == row["other_seed"]) for row in pairings)
    shown = table(cli("evaluate a b")[1])
    for other, is_own in {"a by_seed": False, "b by_seed": False, "its own partner": True}.items():
        regrets = [row["regret_0"] for row in pairings if row["own_partner"] == is_own]
        assert shown["a by_seed", other][2] == pytest.approx(np.mean(regrets), rel=5e-3)


def test_policies_of_different_games_are_not_pooled(cli):
    train(algo=by_game, discount=[0.1, 0.9], seeds=1, **QUICK, out="a")
    shown = table(cli("evaluate a a --discount 0.9")[1])
    keeper, sharer = (f"a by_game (trained at discount={x})" for x in (0.1, 0.9))
    assert shown[sharer, "its own partner"][:2] == [5, 5]
    assert shown[keeper, sharer][0] > shown[sharer, keeper][0]
    train(algo=by_game, discount=0.1, seeds=1, **QUICK, out="one")
    assert "were trained at discount=0.1." in cli("evaluate one one --discount 0.9")[1]


def test_the_values_stand_above_those_of_the_equilibrium_and_the_ceiling(cli):
    train(algo=steady, specialization=0.5, discount=0.6, sharing="ultimatum", **QUICK, out="a")
    shown = " ".join(cli("evaluate a a")[1].split())
    assert "in equilibrium 1.096 0.561 ceiling 1.350 1.250" in shown


def test_policies_of_a_variant_meet_in_it_and_in_another(cli):
    train(algo=steady, variant="impunity", sharing="ultimatum", seeds=1, **QUICK, out="a")
    (row,) = json.loads(cli("evaluate a a --json")[1])["pairings"]
    assert row["variant"] == "Impunity"
    train(algo=steady, sharing="ultimatum", seeds=1, **QUICK, out="b")
    assert "no game in common" in cli("evaluate a b")[2]
    assert "b steady (trained at variant=none)" in cli("evaluate a b --variant impunity")[1]
