import json
from collections import Counter

import numpy as np
import pytest

from gathershare.experiments import benchmark, load
from gathershare.experiments.planning import suites
from gathershare.experiments.reporting.scorecard import exports, scores
from gathershare.experiments.reporting.scorecard.marks import Marks
from gathershare.experiments.reporting.terminal import Table

QUICK = suites.named("quick")
CHANCES = {
    "coin flips": lambda rng, tasks: np.full(tasks, 0.5),
    "anything": lambda rng, tasks: rng.random(tasks),
    "good": lambda rng, tasks: np.full(tasks, 0.8),
    "nearly perfect": lambda rng, tasks: np.full(tasks, 0.97),
    "a few hard tasks": lambda rng, tasks: np.where(rng.random(tasks) < 0.2, 0.6, 1),
}


@pytest.mark.parametrize("chances", CHANCES)
@pytest.mark.parametrize("name", suites.NAMES)
def test_intervals_cover_at_the_default_seeds(name, chances):
    suite, rng = suites.named(name), np.random.default_rng(0)
    ours, theirs = (CHANCES[chances](rng, len(suite.tasks))[:, None] for _ in range(2))

    def runs(chance, seeds):
        return (rng.random((len(chance), seeds)) < chance) * 1.0

    truth = {
        group: share.mean for group, share in scores.group_scores(suite, runs(ours, 50_000)).items()
    }
    truth["beats"], covered = (1 + ours.mean() - theirs.mean()) / 2, Counter()
    for _ in range(200):
        found = scores.group_scores(suite, runs(ours, suite.seeds))
        found["beats"] = scores.beats(runs(ours, suite.seeds), runs(theirs, suite.seeds))
        assert all(share.high > share.low for share in found.values())
        covered.update(k for k, share in found.items() if share.low <= truth[k] <= share.high)
    assert min(covered[group] for group in truth) >= 0.9 * 200


def test_a_card_with_known_values():
    solved = np.ones((20, 3, 3))
    solved[0, :, 0] = 0  # patience/0 is solved from the second budget on.
    solved[2, 0, 1] = 0  # One run of asymmetry/0 is solved, lost again, and solved at last.
    solved[-1, :2, 2] = 0  # Two runs of response/1 fail at the largest budget.
    card = scores.learner_card(QUICK, Marks(solved, solved, np.full_like(solved, 7)))
    groups = card["groups"]
    assert groups["patience"]["score"] == pytest.approx(
        {"mean": 1, "low": 2 * 0.025 ** (1 / 6) - 1, "high": 1}
    )
    assert groups["response"]["score"]["mean"] == pytest.approx(1 / 3)
    assert card["overall"]["score"]["mean"] == pytest.approx((8 + 1 / 3) / 9)
    early = [groups[group]["efficiency"]["mean"] for group in ("patience", "asymmetry", "noise")]
    assert early == pytest.approx([2 / 3, 8 / 9, 1])
    needed = [groups[g]["rounds_needed"] for g in ("patience", "asymmetry", "noise", "response")]
    assert needed == [20_000, 200_000, 2_000, None]
    assert (card["overall"]["rounds_needed"], card["rounds_played"]) == (None, 7)
    solved[-1] = 1
    assert scores.rounds_needed(QUICK, solved == 1)["overall"] == 200_000


def test_known_values_of_the_overall_interval_and_of_beating():
    halves = [scores.Sample(np.ones(10), 0.5), scores.Sample(np.ones(10), 0.5)]
    assert scores.score(halves) == pytest.approx((1, 2 * 0.025 ** (1 / 20) - 1, 1))
    ours, theirs = np.array([[1, 1], [0, 1]]), np.array([[0, 0], [1, 1]])
    assert scores.beats(ours, theirs).mean == (1 + 0.25) / 2 == 1 - scores.beats(theirs, ours).mean
    half = (1 - 0.025 ** (1 / 4)) / 2
    assert scores.beats(ours**0, ours**0) == pytest.approx((0.5, 0.5 - half, 0.5 + half))


def test_a_climb_ends_at_the_first_missed_twin():
    marks = np.array([[1, 0.8, 1, 0, 1, 1], [1, 1, 1, 1, 0.5, 1]]).T
    assert scores.rung_marks(marks).T.tolist() == [[0.8, 0, 0], [1, 1, 0.5]]


def test_exports_escape_names():
    table = Table(["score", "a_b|c & 100% <i>\\x"], [["[1]", "0.5 (0–1)"]])
    assert r"a\_b\textbar{}c \& 100\% \textless{}i\textgreater{}\textbackslash{}x" in exports.latex(
        table
    )
    assert r"{[}1{]} & 0.5 (0--1) \\" in exports.latex(table)
    assert exports.markdown(table).splitlines()[0] == r"| score | a\_b\|c \& 100% \<i\>\\x |"


@pytest.mark.usefixtures("no_figures")
def test_settings_several_folders_and_marl_eval(tmp_path):
    keys = {"groups": "patience", "workers": 0, "rounds": [2000, 20_000]}
    benchmark("q", set={"epsilon_end": [0.01, 0.1]}, seeds=2, out=tmp_path / "a", **keys)
    benchmark({"a,b": "wolf"}, seeds=3, out=tmp_path / "b", **keys)
    both = load(tmp_path / "a", tmp_path / "b")
    assert list(both.scorecard["learners"]) == ["q epsilon_end=0.01", "q epsilon_end=0.1", "a,b"]
    assert "not the suite's own budgets" in str(both)
    exported = json.loads((both.report(tmp_path / "both").parent / "marl_eval.json").read_text())
    runs = exported["gathershare_quick"]["patience/1"]["a;b"]
    (row,) = [
        r
        for r in both.rows
        if (r["algo"], r["task"], r["seed"], r["rounds"]) == ("a,b", "patience/1", 1, 20_000)
    ]
    last = {"mark": [row["score"]], "solved": [row["solved"]]}
    assert list(runs) == ["seed_0", "seed_1"]
    assert (runs["seed_1"]["step_2"], runs["seed_1"]["absolute_metrics"]) == (
        {"step_count": 20_000} | last,
        last,
    )
