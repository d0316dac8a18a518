import json
from collections import Counter

import numpy as np
import pytest
from conftest import ROOT

from gathershare.experiments import benchmark, load
from gathershare.experiments.benchmarks import (
    exports,
    scorecard,
    scorecard_figures,
    scorecard_tables,
    scores,
    statistics,
    suite_runs,
    suites,
    wording,
)
from gathershare.experiments.kinds import make_plan
from gathershare.experiments.reporting.terminal import Table

pytestmark = pytest.mark.usefixtures("no_figures")
CHANCES = {
    "coin flips": lambda rng, tasks: np.full(tasks, 0.5),
    "anything": lambda rng, tasks: rng.random(tasks),
    "good": lambda rng, tasks: np.full(tasks, 0.8),
    "nearly perfect": lambda rng, tasks: np.full(tasks, 0.97),
    "a few hard tasks": lambda rng, tasks: np.where(rng.random(tasks) < 0.2, 0.6, 1),
}


def simulation(name, chances):
    """A function that gives the samples of a learner with these chances of solving the tasks."""
    suite, rng = suites.named(name), np.random.default_rng(0)
    chance = CHANCES[chances](rng, len(suite.tasks))[:, None]

    def simulated(seeds=suite.seeds):
        return scores.samples(suite, (rng.random((1, len(chance), seeds)) < chance) * 1.0)

    return simulated


@pytest.mark.slow
@pytest.mark.parametrize("chances", CHANCES)
@pytest.mark.parametrize("name", suites.NAMES)
def test_intervals_cover_at_each_suites_default_seeds(name, chances):
    simulated = simulation(name, chances)
    truth = {group: sample.mean for group, sample in simulated(50_000).items()}
    covered = Counter()
    for _ in range(200):
        found = {group: statistics.interval(sample) for group, sample in simulated().items()}
        assert all(share.high > share.low for share in found.values())
        covered.update(k for k, share in found.items() if share.low <= truth[k] <= share.high)
    assert min(covered[group] for group in truth) >= 0.9 * 200


@pytest.mark.slow
@pytest.mark.parametrize("chances", CHANCES)
@pytest.mark.parametrize("name", suites.NAMES)
def test_equal_learners_are_seldom_told_apart_at_each_suites_default_seeds(name, chances):
    simulated = simulation(name, chances)
    trials = 4_000  # A few hundred cannot tell a rate of 3% from one of 5%.
    pairs = ((simulated()["overall"], simulated()["overall"]) for _ in range(trials))
    differences = sum(statistics.compare(*pair).p < 0.05 for pair in pairs)
    assert differences <= 0.05 * trials


def perfect_runs(names, **keys):
    """The runs of learners that solve everything, for a test to spoil."""
    plan = make_plan("benchmark", {"algo": [f"{name}=q" for name in names], **keys})
    draws = suite_runs.draws_of(plan)
    learners = {
        learner.name: suite_runs.LearnerRuns.empty(learner, plan, draws, plan.seeds)
        for learner in plan.learners
    }
    for own in learners.values():
        own.score[:], own.solved[:], own.played[:] = 1, 1, 7
    return suite_runs.SuiteRuns(draws, learners)


def miss(own, task, seeds, budget=-1):
    own.score[0, task, seeds, budget] = own.solved[0, task, seeds, budget] = 0
    if budget == -1:
        own.misses |= {(0, task, seed): "went wrong" for seed in seeds}


def test_a_card_with_known_values():
    both = perfect_runs("ab")
    own = both.learners["a"]
    miss(own, 0, [0, 1, 2], budget=0)  # patience/0 is solved from the second budget on.
    miss(own, 2, [0], budget=1)  # One run of asymmetry/0 is solved, lost again, and solved at last.
    miss(own, 19, [0, 1])  # Two runs of response/1 fail at the largest budget.
    found = scorecard.scorecard(both)
    overall, groups = found["learners"]["a"]["overall"], found["learners"]["a"]["groups"]
    assert groups["patience"]["score"] == pytest.approx(
        {"mean": 1, "low": 2 * 0.025 ** (1 / 6) - 1, "high": 1}
    )
    assert groups["response"]["score"]["mean"] == pytest.approx(1 / 3)
    assert overall["score"]["mean"] == pytest.approx((8 + 1 / 3) / 9)
    early = [groups[group]["efficiency"]["mean"] for group in ("patience", "asymmetry", "noise")]
    assert early == pytest.approx([2 / 3, 8 / 9, 1])
    needed = [groups[g]["rounds_needed"] for g in ("patience", "asymmetry", "noise", "response")]
    assert needed == [20_000, 200_000, 2_000, None]
    assert (overall["rounds_needed"], found["learners"]["a"]["rounds_played"]) == (None, 7)
    assert found["learners"]["b"]["overall"]["rounds_needed"] == 2_000
    assert found["comparisons"][0]["difference"] == pytest.approx(-2 / 27)
    assert [pair["mean"] for pair in found["beats"]] == pytest.approx([29 / 60, 31 / 60])


def test_a_climb_ends_at_the_first_missed_twin():
    by_seed = [[1, 0.8, 1, 0, 1, 1], [1, 1, 1, 1, 0.5, 1], [1, 1, 0, np.nan, np.nan, np.nan]]
    rungs = scores.rung_scores(np.transpose(by_seed)[None])
    assert rungs[0].T.tolist() == [[0.8, 0, 0], [1, 1, 0.5], [1, 0, 0]]


def test_the_sentence_and_every_export_say_who_is_better(tmp_path):
    three = perfect_runs(["best", "good", "equal"], suite="frontier", draw=1)
    for name in ("good", "equal"):
        for ladder in range(4):
            miss(three.learners[name], 10 * ladder + 4, range(8))
    found = scorecard.scorecard(three)
    assert wording.standings(found)[:2] == [
        "best beats good and equal.",
        "good loses to best; it cannot be told apart from equal.",
    ]
    first, _, tie = found["comparisons"]
    assert (first["a"], first["b"], first["difference"]) == ("best", "good", pytest.approx(0.3))
    assert (tie["difference"], tie["p"], tie["low"]) == (0, 1, -tie["high"])
    samples = (scores.samples(three.suite, own.score[..., 0]) for own in three.learners.values())
    best, good, _ = (by_group["overall"] for by_group in samples)
    assert first["p"] == pytest.approx(3 * statistics.compare(best, good).p, rel=1e-9, abs=0)

    exports.write_all(found, three, tmp_path)
    latex, markdown = ((tmp_path / f"scorecard.{end}").read_text() for end in ("tex", "md"))
    assert r"best & good & +0.30 (+0.25, +0.35) & \textless{}0.001 \\" in latex
    assert "($-$0.05, +0.05)" in latex
    assert "| good | equal | +0.00 (-0.05, +0.05) | 1.000 |" in markdown
    for text in (latex, markdown):
        assert "best beats good and equal." in text
        assert "left out, because they were run on draw 0" in text
    rows = [
        label.get_text() for label in scorecard_figures.comparisons(found).axes[0].get_yticklabels()
    ]
    assert rows == ["best − good", "best − equal", "good − equal"]


@pytest.mark.parametrize(
    ("keys", "note"),
    [
        ({"seeds": 1}, "One seed is too few"),
        ({"seeds": 2}, "2 seeds are too few"),
        ({"rounds": 5000}, "left out, because they were run with a budget of 100,000 rounds"),
        ({"draw": [0, 1]}, "other seeds and other draws of tasks"),
    ],
)
def test_notes_say_what_limits_a_comparison(keys, note):
    def notes(**keys):
        found = scorecard.scorecard(perfect_runs("a", suite="frontier", groups="rarity", **keys))
        return " ".join(wording.score_notes(found))

    assert note in notes(**keys)
    assert note not in notes()


def test_a_learner_is_compared_with_each_baseline_on_its_own_groups():
    found = scorecard.scorecard(perfect_runs("a", suite="frontier", groups="rarity", seeds=5))
    assert [pair["b"] for pair in found["comparisons"]] == list(found["baselines"])
    for pair in found["comparisons"]:
        theirs = found["baselines"][pair["b"]]["groups"]["rarity"]["score"]["mean"]
        assert pair["difference"] == pytest.approx(1 - theirs)
    assert "lola* (given the rules)" in found["learners"]["a"]["standing"]


@pytest.mark.parametrize(
    ("keys", "misses", "words"),
    [
        ({"groups": "selection"}, {0: [0], 2: [0, 1, 2]}, "3 of 3 seeds missed selection/2."),
        (
            {"suite": "frontier", "groups": "crowd"},
            {0: [0], 5: [0, 1, 2], 9: [0, 1, 2, 3, 4, 5]},
            "2 of 8 seeds stopped at crowd/3b (6 players).",
        ),
    ],
)
def test_the_diagnosis_names_the_worst_failure_and_points_to_check(keys, misses, words):
    both = perfect_runs("ab", **keys)
    for task, seeds in misses.items():
        miss(both.learners["a"], task, seeds)
    spoilt, perfect = scorecard.scorecard(both)["learners"].values()
    ((_, _, diagnosis, command),) = scorecard_tables.diagnoses(spoilt).rows
    assert diagnosis == f"{words} The learner went wrong."
    assert command.split()[3] in words
    assert (spoilt["check"], perfect["check"]) == ("gathershare check q", None)


def leaves(document, path=()):
    if not isinstance(document, dict | list):
        return {path: document}
    items = document.items() if isinstance(document, dict) else enumerate(document)
    return {k: v for key, part in items for k, v in leaves(part, (*path, key)).items()}


@pytest.mark.parametrize("name", ["benchmark_v1", "frontier_v2"])
def test_released_scorecards_keep_their_keys_and_their_scores(name):
    folder = ROOT / "tests/stored" / name
    now = leaves(load(folder).scorecard)
    for path, value in leaves(json.loads((folder / "scorecard.json").read_text())).items():
        assert path in now
        if path[0] != "baselines" and path[-1] not in ("low", "high", "diagnosis", "repeat"):
            assert now[path] == pytest.approx(value), path


def test_exports_escape_names():
    table = Table(["score", "a_b|c & 100% <i>\\x"], [["[1]", "0.5 (0–1)"]])
    assert r"a\_b\textbar{}c \& 100\% \textless{}i\textgreater{}\textbackslash{}x" in exports.latex(
        table
    )
    assert r"{[}1{]} & 0.5 (0--1) \\" in exports.latex(table)
    assert exports.markdown(table).splitlines()[0] == r"| score | a\_b\|c \& 100% \<i\>\\x |"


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
