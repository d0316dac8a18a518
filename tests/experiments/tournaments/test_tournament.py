import json

import numpy as np
import pytest
from conftest import rows
from variants import Seasons

from gathershare.agents import Fixed
from gathershare.envs import Rules
from gathershare.envs.theory import evaluate, solve
from gathershare.envs.theory.commitments import commitment
from gathershare.experiments import load, tournament
from gathershare.experiments.tournaments.standings import Standings

pytestmark = pytest.mark.usefixtures("no_figures")
QUICK = {"rounds": 30_000, "seeds": 2, "workers": 0}
SELFISH, EXPLOITER, EXPLOITED = 7 / 17, 0.5691, 0.3265
"""Food a round at s = 0 and γ = 0.3, where two generous players get 0.5."""


def keeps(make_env, rounds, seed):
    return lambda observation: 1


def plays(make_env, rounds, seed):
    env = make_env("parallel")
    env.reset(seed=seed)
    for _ in range(rounds):
        if not env.agents:
            env.reset()
        env.step(dict.fromkeys(env.agents, 0))
    return lambda observation: 0


def breaks(make_env, rounds, seed):
    raise ValueError("no luck")


class Fussy:
    """It keeps more, but crashes unless the discount is high."""

    def __init__(self, actions, discount, rounds, rng):
        if discount < 0.5:
            raise ValueError("the discount is too low")

    def act(self, observation):
        return 1

    def learn(self, transition):
        pass

    policy = act


def test_envy_makes_rejection_credible_and_spreads(cli, tmp_path):
    flags = "--set envious.envy=2 --sharing ultimatum --discount 0.3 --seeds 2 --workers 0 --out t"
    code, out, _ = cli("tournament q envious=q --json", flags)
    (game,) = json.loads(out)["tournaments"]
    assert code == 0
    assert game["food"] == {
        "q": pytest.approx({"q": SELFISH, "envious": EXPLOITED}, abs=1e-3),
        "envious": pytest.approx({"q": EXPLOITER, "envious": 0.5}, abs=1e-3),
    }
    assert game["exploits"] == [{"exploiter": "envious", "exploited": "q", "share_of_runs": 1}]
    assert game["evolved"] == pytest.approx({"q": 0, "envious": 1}, abs=1e-6)
    assert (game["evolved_food"], game["paper_food"]) == pytest.approx((0.5, SELFISH))
    assert json.loads((tmp_path / "t/tournament.json").read_text()) == json.loads(out)
    table = rows(tmp_path / "t/tournament.csv")
    assert [(row["learner"], row["partner"], row["exploits"]) for row in table] == [
        ("q", "q", "false"),
        ("q", "envious", "false"),
        ("envious", "q", "true"),
        ("envious", "envious", "false"),
    ]
    assert float(table[2]["food"]) == pytest.approx(game["food"]["envious"]["q"])
    shown = str(load("t"))
    assert shown.startswith(
        "envious eats most, 0.535 a round against 0.369 for q, but that could be luck (p = 0.5; "
        "raise --seeds). In a population, evolution favours envious."
    )
    assert "The population then eats 0.500 a round" in shown
    latex, markdown = ((tmp_path / f"t/tables.{end}").read_text() for end in ("tex", "md"))
    assert r"envious & \textbf{0.535} & \textbf{0.500} & \textbf{0.569}" in latex
    assert "| envious | q | +0.165 | 2 | 0 | p = 0.5 |" in markdown
    assert "in bold" in latex


def test_food_is_the_exact_mean_of_both_seats_and_all_seeds(tmp_path):
    game = {"specialization": 0.8, "discount": 0.7}
    found = tournament(["wolf", "mixed", "q"], **game, **QUICK | {"rounds": 300}, out=tmp_path)
    eaten = {}
    for row in found.rows:
        values = evaluate(Rules(**game), found.policies(row)).values
        seat, partner = row["seat"] or 0, row["partner"] or row["algo"]
        eaten.setdefault((row["algo"], partner), []).append(0.3 * values[seat])
        eaten.setdefault((partner, row["algo"]), []).append(0.3 * values[1 - seat])
    assert [len(food) for food in eaten.values()] == [4] * 9
    for (a, b), food in eaten.items():
        assert found.tournaments[0]["food"][a][b] == pytest.approx(np.mean(food))


def test_an_entrant_that_always_fails_is_said_to_and_changes_nothing(tmp_path):
    found = tournament(["unequal", keeps, Fussy], discount=0.3, **QUICK, out=tmp_path)
    (game,) = found.tournaments
    assert game["food"]["keeps"]["unequal"] == pytest.approx(SELFISH)
    assert game["food"]["Fussy"]["unequal"] is game["meeting"]["Fussy"]["unequal"] is None
    assert game["evolved"] == pytest.approx({"unequal": 0.5, "keeps": 0.5, "Fussy": None})
    shown = str(found)
    assert shown.startswith("keeps and unequal tie: they eat the same, 0.412 a round")
    for words in ("10 runs failed", "leaves out Fussy", "too low", "keeps played no round"):
        assert words in shown
    assert "unequal played" not in shown


@pytest.mark.slow
def test_exact_gradients_meet_each_other_but_no_learner_that_plays(tmp_path):
    keys = QUICK | {"specialization": 0.2, "discount": 0.55, "rounds": 100}
    found = tournament(["lola", "gradient", "q", "equal"], **keys, out=tmp_path)
    (game,) = found.tournaments
    assert game["food"]["lola"]["q"] is None
    assert game["food_by_seat"]["lola"]["gradient"][0] > game["equilibrium_by_seat"][0] + 0.05
    assert "cannot be played" in str(found)
    assert "of its food beside equal, whom all have met" in str(found)
    assert "reached by lola beside gradient in 2 of 4 runs" in str(found)
    assert "cut short" not in str(found)


def test_the_finding_counts_games_by_learner(tmp_path):
    keys = QUICK | {"rounds": 100, "seeds": 1}
    found = tournament(
        ["equal", "unequal", keeps], discount=[0.1, 0.2, 0.9], **keys, out=tmp_path / "a"
    )
    assert "favours keeps and unequal most often, in 2 of 3 games each." in str(found)
    alone = tournament(["q"], **keys, out=tmp_path / "alone")
    assert str(alone).startswith("There is only one learner")


def test_nobody_evolves_if_no_two_learners_finish(tmp_path):
    found = tournament(["equal", breaks], discount=[0.3, 0.5], **QUICK, out=tmp_path)
    assert set(found.tournaments[0]["evolved"].values()) == {None}
    assert "No population can evolve" in str(found)
    assert "evolution" not in found.figures()


def test_a_tournament_that_grew_is_the_one_that_ran_at_once(tmp_path):
    settings = QUICK | {"rounds": 2000, "discount": [0.4, 0.8]}
    tournament(["q", "equal"], **settings | {"seeds": 1}, out=tmp_path / "grown")
    grown = tournament(["q", "equal", "wolf"], **settings, out=tmp_path / "grown")
    whole = tournament(["q", "equal", "wolf"], **settings, out=tmp_path / "whole")
    assert grown.tournaments == whole.tournaments


def standings(food, generosity):
    """From [first, second, seed, seat] lists."""
    return Standings(Rules(), ["a", "b"], np.array(food, float), np.array(generosity, float))


def test_a_seed_counts_only_with_both_seatings():
    same = [[0.5, 0.5]] * 2
    food = [[same, [[0.9, 0.1], [0.7, 0.2]]], [[[None, None], [0.6, 0.1]], same]]
    found = standings(food, np.ones((2, 2, 2, 2)))
    assert found.food == pytest.approx(np.array([[0.5, 0.4], [0.4, 0.5]]))
    assert found.as_json()["food_by_seed"]["a"]["b"] == [None, pytest.approx(0.4)]
    assert found.as_json()["food_by_seat"]["a"]["b"] == pytest.approx([0.7, 0.1])


def test_exploitation_that_comes_with_the_seat_is_nobodys():
    found = standings(np.tile([0.6, 0.2], (2, 2, 1, 1)), np.tile([0, 1], (2, 2, 1, 1)))
    assert (found.exploitations, found.spreading) == ([], ())


@pytest.mark.filterwarnings("error")
def test_the_figure_of_a_plane_shows_who_spreads_and_what_they_eat(tmp_path):
    grid = {"specialization": [0, 0.2], "discount": [0.3, 0.9]}
    found = tournament(["equal", "unequal"], **grid, **QUICK | {"seeds": 1}, out=tmp_path)
    figures = found.figures()
    who, food = (
        figures[name].axes[0].collections[0].get_array()[::2, ::2]  # Gaps lie between the cells.
        for name in ("evolution", "evolved_food")
    )
    legend = [text.get_text() for text in figures["evolution"].legends[0].get_texts()]
    assert [[legend[int(k)] for k in row] for row in who] == [["unequal"] * 2, ["equal"] * 2]
    assert (food[0, 0], food[1, 0]) == pytest.approx((SELFISH, 0.5))
    assert "exact boundary" in legend
    assert {"shares", "food"} < set(figures)
    assert "luck" not in str(found)  # Nobody learns.


def test_nothing_depends_on_the_order_of_the_entrants_or_the_folders(tmp_path):
    entrants = [keeps, "equal", "q", "wolf"]
    keys = QUICK | {"rounds": 500}
    first = tournament(entrants, discount=0.3, **keys, out=tmp_path / "a")
    second = tournament(entrants[::-1], discount=0.3, **keys, out=tmp_path / "b")
    assert str(first) == str(second)
    assert (first.folder / "tables.md").read_text() == (second.folder / "tables.md").read_text()
    for key in ("food_by_seed", "evolved", "evolved_by_seed", "evolved_food"):
        assert first.tournaments[0][key] == second.tournaments[0][key]

    other = tournament(entrants[::-1], discount=0.8, **keys, out=tmp_path / "c").folder
    both = load(first.folder, other)
    assert both.tournaments == load(other, first.folder).tournaments
    assert both.tournaments[1]["food"] == load(other).tournaments[0]["food"]


def test_rounding_breaks_no_tie_between_mirror_images():
    rng = np.random.default_rng(0)
    for _ in range(10):
        food = np.round(rng.uniform(0.1, 0.3, (4, 4)), 3)
        food[0, 0] = 0.5
        mirror = [3, 1, 2, 0]
        food = np.maximum(food, food[np.ix_(mirror, mirror)])
        by_seat = np.stack([food, food.T], axis=-1)[:, :, None]
        shares = Standings(Rules(), list("abcd"), by_seat, by_seat).evolved.shares
        assert shares[0] == pytest.approx(shares[3])


def test_an_entrant_that_crashes_in_some_games_changes_no_order_unseen(tmp_path):
    keys = QUICK | {"rounds": 50, "seeds": 1, "discount": [0.1, 0.2, 0.3, 0.4, 0.7]}
    alone = tournament(["equal", "unequal"], **keys, out=tmp_path / "a")._finding()
    found = tournament(["equal", "unequal", Fussy], **keys, out=tmp_path / "b")
    assert alone.startswith("unequal eats most")
    assert found._finding().startswith("In the 1 of 5 games that every pair finished, equal eats")
    assert f"Without Fussy, over all 5 games, {alone[:50]}" in found._finding()
    written = (found.folder / "tables.md").read_text()
    header, _, first, *_ = (line.strip("| ").split(" | ") for line in written.splitlines())
    eaten = first[header.index("beside unequal")].strip("*")
    assert eaten == f"{found.tournaments[-1]['food']['equal']['unequal']:.3f}"
    assert "Who eats more: mean of 1 of 5 games" in written
    exploiters = [line.split(" | ", 1) for line in written.splitlines() if "of runs |" in line]
    assert dict(exploiters)["| Fussy"] == dict(exploiters)["| unequal"]  # They play alike.


def test_a_partner_that_hardly_trained_is_not_exploited(tmp_path):
    found = tournament(["q", keeps], discount=0.8, **QUICK, out=tmp_path)
    (game,) = found.tournaments
    assert game["food"]["keeps"]["q"] > game["food"]["q"]["keeps"]
    assert game["exploits"] == []
    warning = "keeps played only 0 of 30,000 rounds on average, which cut short the training of q"
    assert warning in str(found)
    assert warning in (tmp_path / "tables.md").read_text()


@pytest.mark.parametrize("survivors", [2, 5, 6, 12])
@pytest.mark.parametrize("offset", [0, -1])
def test_those_who_share_the_place_of_one_that_dies_out_spread(survivors, offset):
    food = np.full((survivors + 1, survivors + 1), 0.5 + offset)
    food[-1] -= 0.1
    by_seat = np.stack([food, food.T], axis=-1)[:, :, None]
    found = Standings(Rules(), list("abcdefghijklm")[: len(food)], by_seat, by_seat)
    assert (found.spreading, found.declining) == (tuple(range(survivors)), (survivors,))


def test_the_usual_summary_fits_a_screen(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("LINES", "26")
    out = cli("tournament q wolf equal unequal --discount 0.3,0.8 --rounds 500 --workers 0")[1]
    lines = out.splitlines()
    assert len(lines) < 26
    assert max(map(len, lines)) <= 80
    assert sum(line.startswith((" q ", " wolf ", " equal ", " unequal ")) for line in lines) >= 4


def test_each_seat_s_food_stands_beside_its_equilibrium_and_its_ceiling(tmp_path):
    game = {"specialization": 0.5, "discount": 0.6, "sharing": "ultimatum"}
    found = tournament(["equal", "unequal"], **game, **QUICK, out=tmp_path)
    (own,) = found.tournaments
    best = [commitment(Rules(**game), seat) for seat in (0, 1)]
    assert own["ceiling_by_seat"] == pytest.approx([0.4 * one.value for one in best])
    assert own["equilibrium_by_seat"] == pytest.approx([0.4 * one.nash_value for one in best])
    assert own["ceiling_is_exact"] == [True, True]
    assert "is 0.520." in str(found)
    row = f"| equal | equal | one game | 1 | 0.500 | {0.4 * best[1].nash_value:.3f} | 0.500 |"
    assert row in (tmp_path / "tables.md").read_text()


def test_a_variant_s_fields_are_axes_and_its_answers_are_the_solver_s(tmp_path):
    keys = QUICK | {"seeds": 1, "discount": [0.3, 0.9], "set": {"variant.lean": [0.4, 0.8]}}
    found = tournament(["equal", "unequal"], variant=Seasons, **keys, out=tmp_path)
    assert len(load(tmp_path).tournaments) == 4
    for game in found.tournaments:
        discount, lean = game["rules"]["discount"], game["rules"]["variant.lean"]
        rules = Rules(discount=discount, variant=Seasons(lean))
        shared = (1 - discount) * np.mean(evaluate(rules, Fixed(1)).values)
        best = max((1 - discount) * np.mean(one.values) for one in solve(rules).equilibria)
        assert (game["food"]["equal"]["equal"], game["paper_food"]) == pytest.approx((shared, best))
    assert {row["variant.lean"] for row in rows(tmp_path / "tournament.csv")} == {"0.4", "0.8"}
    assert "Food: discount = 0.3, variant.lean = 0.8" in (tmp_path / "tables.md").read_text()


@pytest.mark.slow
def test_results_say_which_pairs_met_in_turns(tmp_path):
    found = tournament(
        {"a": plays, "b": plays, "q": "q"}, rounds=300, seeds=1, workers=0, out=tmp_path
    )
    met = found.tournaments[0]["meeting"]
    assert met["a"] == {"a": "shared", "b": "turns", "q": "shared"}
    assert met["b"]["a"] == rows(tmp_path / "tournament.csv")[1]["meeting"] == "turns"
    assert str(found).count("†") == 3  # Two cells, and the sentence that explains them.
