import json
from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

from gathershare.experiments import benchmark, load
from gathershare.experiments.benchmarks import (
    marl_eval,
    scorecard,
    scorecard_figures,
    scorecard_text,
    scores,
    statistics,
    suite_runs,
    suites,
)
from gathershare.experiments.benchmarks.benchmark_results import BenchmarkResults
from gathershare.experiments.kinds import make_plan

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


def made_up_runs(names, misses=(), **keys):
    """Learners that solve all but the `misses`: (learner, task's place, seeds, budget's place)."""
    plan = make_plan("benchmark", {"algo": [f"{name}=q" for name in names], **keys})
    draws = suites.draws_of(plan)
    tasks, budgets = [task.id for task in draws[0].tasks], draws[0].budgets
    every_run = product([suite.draw or 0 for suite in draws], tasks, range(plan.seeds), budgets)
    perfect = pd.DataFrame(every_run, columns=["draw", "task", "seed", "rounds"]).assign(
        score=1.0, solved=1.0, rounds_played=7, rounds_declared=False, skipped=False
    )
    frames = {name: perfect.assign(failure=None, ending="went wrong") for name in names}
    for name, task, seeds, budget in misses:
        is_run = (perfect.task == tasks[task]) & (perfect.rounds == budgets[budget])
        frames[name].loc[is_run & perfect.seed.isin(seeds), ["score", "solved"]] = 0
    learners = {
        one.name: suite_runs.LearnerRuns(one, plan, plan.seeds, frames[one.name])
        for one in plan.learners
    }
    return suite_runs.SuiteRuns(draws, learners)


def exported(runs, folder):
    """The scorecard's LaTeX and Markdown."""
    results = BenchmarkResults([])
    results._runs = runs
    results._write_own_files(folder)
    return [(folder / f"scorecard.{end}").read_text() for end in ("tex", "md")]


def test_a_card_with_known_values():
    misses = [
        ("a", 0, [0, 1, 2], 0),  # patience/0 is solved from the second budget on.
        ("a", 2, [0], 1),  # One run of asymmetry/0 is solved, lost again, and solved at last.
        ("a", 19, [0, 1], -1),  # Two runs of response/1 fail at the largest budget.
    ]
    found = scorecard.scorecard(made_up_runs("ab", misses))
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


def test_a_climb_ends_at_the_first_missed_task():
    by_seed = [[1, 0.8, 1, 0, 1, 1], [1, 1, 1, 1, 0.5, 1], [1, 1, 0, np.nan, np.nan, np.nan]]
    rungs = scores.rung_scores(np.transpose(by_seed)[None])
    assert rungs[0].T.tolist() == [[0.8, 0, 0], [1, 1, 0.5], [1, 0, 0]]


def test_the_sentence_and_every_export_say_who_is_better(tmp_path):
    misses = [(name, 10 * k + 4, range(8), -1) for name in ("good", "equal") for k in range(4)]
    three = made_up_runs(["best", "good", "equal"], misses, suite="frontier", draw=1)
    found = scorecard.scorecard(three)
    assert scorecard_text.standings(found) == [
        "best beats equal and good.",
        "equal loses to best; it cannot be told apart from good.",
        "good loses to best; it cannot be told apart from equal.",
    ]
    first, _, tie = found["comparisons"]
    assert (first["a"], first["b"], first["difference"]) == ("best", "good", pytest.approx(0.3))
    assert (tie["difference"], tie["p"], tie["low"]) == (0, 1, -tie["high"])
    samples = (
        scores.samples(three.suite, own.array("score")[..., 0]) for own in three.learners.values()
    )
    best, good, _ = (by_group["overall"] for by_group in samples)
    assert first["p"] == pytest.approx(3 * statistics.compare(best, good).p, rel=1e-9, abs=0)

    latex, markdown = exported(three, tmp_path)
    assert r"best & good & +0.30 (+0.25, +0.35) & p \textless{} 0.001 \\" in latex
    assert r"best & \textbf{1.00 (0.95--1.00)} & 7" in latex
    assert "($-$0.05, +0.05)" in latex
    assert "| equal | good | +0.00 (-0.05, +0.05) | p = 1 |" in markdown
    assert all("best beats equal and good." in text for text in (latex, markdown))
    rows = scorecard_figures.comparisons(found).axes[0].get_yticklabels()
    assert [row.get_text() for row in rows] == ["best − equal", "best − good", "equal − good"]


def test_no_sentence_or_table_depends_on_the_order_of_the_learners(tmp_path):
    misses = [(name, 4, range(8), -1) for name in "ac"]
    keys = {"suite": "frontier", "groups": "rarity"}
    forwards, backwards = (made_up_runs(names, misses, **keys) for names in ("abc", "cba"))
    assert exported(forwards, tmp_path) == exported(backwards, tmp_path)
    finding = scorecard_text.finding(scorecard.scorecard(backwards))
    assert finding.startswith("b scores 1.00")
    assert finding.endswith("told apart from optimist*, lola* (given the rules) and 7 others.")


def test_every_export_marks_a_program_and_the_baselines(tmp_path):
    runs = made_up_runs("ab", suite="frontier", groups="rarity")
    runs.learners["a"].learner = replace(runs.learners["a"].learner, kind="program")
    for text in exported(runs, tmp_path):
        assert text.count("We estimated it from") == 3
        assert text.count("is a published baseline") == 3
    card = json.loads((tmp_path / "scorecard.json").read_text())
    assert [own["estimated_from_moves"] for own in card["learners"].values()] == [True, False]
    assert "a (estimated from its moves)" in (tmp_path / "marl_eval.json").read_text()


def test_a_run_that_was_skipped_but_is_needed_leaves_its_learner_unscored():
    own = made_up_runs("a", suite="frontier", groups="rarity").learners["a"]
    rows = own.rows.assign(skipped=own.rows.task == "rarity/5b")
    rows.loc[rows.skipped, "score"] = np.nan
    assert own.is_finished
    assert not suite_runs.LearnerRuns(own.learner, own.plan, own.seeds, rows).is_finished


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
        found = scorecard.scorecard(made_up_runs("a", suite="frontier", groups="rarity", **keys))
        return " ".join([*scorecard_text.score_notes(found), *scorecard_text.omissions(found)])

    assert note in notes(**keys)
    assert note not in notes()


def test_a_learner_is_compared_with_each_baseline_on_its_own_groups():
    found = scorecard.scorecard(made_up_runs("a", suite="frontier", groups="rarity", seeds=5))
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
    both = made_up_runs("ab", [("a", task, seeds, -1) for task, seeds in misses.items()], **keys)
    spoilt, perfect = scorecard.scorecard(both)["learners"].values()
    ((_, _, diagnosis, command),) = scorecard_text.weak_spots(spoilt).rows
    assert diagnosis == f"{words} The learner went wrong."
    assert command.split()[3] in words
    assert not scorecard_text.weak_spots(perfect).rows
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


def test_settings_several_folders_and_marl_eval(tmp_path):
    keys = {"groups": "patience", "workers": 0, "rounds": [2000, 20_000]}
    benchmark("q", set={"epsilon_end": [0.01, 0.1]}, seeds=2, out=tmp_path / "a", **keys)
    benchmark({"a,b": "wolf"}, seeds=3, out=tmp_path / "b", **keys)
    both = load(tmp_path / "a", tmp_path / "b")
    assert list(both.scorecard["learners"]) == ["q epsilon_end=0.01", "q epsilon_end=0.1", "a,b"]
    assert load(tmp_path / "b", tmp_path / "a").scorecard == both.scorecard
    assert "not the suite's own budgets" in str(both)
    document = json.loads((both.report(tmp_path / "both").parent / "marl_eval.json").read_text())
    runs = document["gathershare_quick"]["patience/1"]["a;b"]
    (row,) = [
        r
        for r in both.rows
        if (r["algo"], r["task"], r["seed"], r["rounds"]) == ("a,b", "patience/1", 1, 20_000)
    ]
    last = {"mark": [row["score"]], "solved": [row["solved"]]}
    assert list(runs) == ["seed_0", "seed_1"]
    assert (runs["seed_1"]["step_10"], runs["seed_1"]["absolute_metrics"]) == (
        {"step_count": 20_000} | last,
        last,
    )
    *steps, _ = runs["seed_1"].values()
    assert [step["step_count"] for step in steps] == list(range(2000, 20_001, 2000))
    assert all(step["mark"] == steps[0]["mark"] for step in steps[:9])


@pytest.mark.parametrize("budgets", [(500,), (2000, 3000), (300, 1000), (1, 7, 10**9)])
def test_marl_eval_gets_even_steps_and_no_result_before_its_budget(budgets):
    by_budget = np.array(budgets)
    *steps, last = marl_eval._run(budgets, by_budget, by_budget).values()
    rounds = [step["step_count"] for step in steps]
    assert len(set(np.diff([0, *rounds]))) == 1
    assert len(steps) <= 200
    for step in steps:
        assert step["mark"] == [max(x for x in budgets if x <= step["step_count"])]
    assert steps[-1]["mark"] == last["mark"] == [budgets[-1]]
