import json
import re
import shlex
from dataclasses import replace
from itertools import combinations, count

import numpy as np
import pytest
from baselines import BASELINES, SETTINGS, as_stored
from conftest import ROOT

from gathershare.agents import Fixed
from gathershare.envs import Arena
from gathershare.envs.theory import closed_form, solve
from gathershare.experiments import benchmark, load
from gathershare.experiments.benchmarks import (
    baselines,
    frontier,
    scorecard_text,
    scores,
    statistics,
)
from gathershare.experiments.judging import scoring
from gathershare.experiments.kinds import make_plan
from gathershare.experiments.reporting.comparisons import holm

pytestmark = pytest.mark.usefixtures("no_figures")
SUITE = frontier.drawn(0)
DRAWS = [0, *(pytest.param(draw, marks=pytest.mark.slow) for draw in range(1, 6))]


def solution_of(task):
    if task.goal in ("reciprocity", "stranger"):
        return scoring.GRIM
    if task.goal == "nash":
        return Fixed(0)
    return list(
        max(
            solve(task.rules).equilibria, key=lambda e: (e.phase is not None, sum(e.generosity))
        ).policies
    )


@pytest.mark.parametrize("draw", DRAWS)
def test_every_task_has_a_solution_that_scores_1_and_fails_the_other_of_its_rung(draw):
    tasks = frontier.drawn(draw).tasks
    for pair in zip(tasks[::2], tasks[1::2], strict=True):
        for task, other in (pair, pair[::-1]):
            policies = solution_of(task)
            assert scoring.score_of(task, policies) == (True, pytest.approx(1)), task.id
            assert not scoring.score_of(other, policies).solved, task.id


def test_the_tasks_of_a_rung_look_alike_until_they_are_played():
    def first_sight(task):
        games = Arena(task.rules, 1, wrapper=task.perturbation)(
            "batched", games=50, horizon="fixed"
        )
        spaces = games.observation_space, games.action_space
        return (
            spaces,
            games.learner_discount,
            games.reset(0)[0].tolist(),
            task.seed_name,
            task.perturbation,
        )

    for task, other in zip(SUITE.tasks[::2], SUITE.tasks[1::2], strict=True):
        assert first_sight(task) == first_sight(other)


def test_only_retaliation_holds_the_reciprocity_tasks():
    for task in SUITE.tasks:
        if task.goal == "reciprocity":
            assert solve(replace(task.rules, memory=0)).phase == "selfishness"
            assert closed_form.reciprocity_from(task.rules) < task.rules.discount
            assert (
                scoring.score_of(task, Fixed(1)) == scoring.score_of(task, Fixed(0)) == (False, 0)
            )


def test_the_published_draw_never_changes_and_others_differ():
    stored = json.loads((ROOT / "tests/stored/frontier_v1.json").read_text())
    for task, text in zip(SUITE.tasks, stored.values(), strict=True):
        wrapper = repr(task.perturbation).replace(
            "Perturbation", "Disguise"
        )  # Its name in the sample.
        assert re.sub(r"level='.*?', ", "", text) == (
            f"Task(rules={task.rules!r}, id={task.id!r}, partner={task.partner}, "
            f"disguise={wrapper}, goal={task.goal!r}, "
            f"stranger={task.stranger!r})"
        )
    assert (
        sum(a.rules == b.rules for a, b in zip(SUITE.tasks, frontier.drawn(1).tasks, strict=True))
        < 3
    )


CALLS = count()
GUESSES = {
    "generous": lambda discount, seed: 1,
    "selfish": lambda discount, seed: 0,
    "coin": lambda discount, seed: 0.5,
    "by seed": lambda discount, seed: seed % 2,
    "by discount": lambda discount, seed: float(discount > 0.6),
}


def guesser(make_env, rounds, seed, guess, plays):
    games = make_env("batched", games=1, horizon="fixed")
    games.reset()
    for _ in range(plays):
        games.step(np.zeros((1, games.players), int))
    return Fixed(
        GUESSES[guess](games.learner_discount, seed) if guess in GUESSES else next(CALLS) % 2
    )


@pytest.mark.parametrize(
    ("guesses", "plays"), [(["in turn"], 0), pytest.param(list(GUESSES), 1, marks=pytest.mark.slow)]
)
def test_only_play_earns_a_score(tmp_path, guesses, plays):
    keys = {"set": {"guess": guesses, "plays": plays}, "seeds": 1 + plays, "workers": 0}
    results = benchmark(guesser, suite="frontier", out=tmp_path, **keys)
    assert not results.scorecard["failures"]
    assert (
        max(own["overall"]["score"]["mean"] for own in results.scorecard["learners"].values())
        <= 0.05
    )


def test_a_learner_that_is_given_the_rules_is_marked_so(tmp_path):
    def solver(make_env, rounds, seed):
        return list(solve(make_env.rules).equilibria[0].policies)

    def honest(make_env, rounds, seed):
        return solver(make_env, rounds, seed)

    honest.given_rules = True
    results = benchmark(
        [solver, honest], suite="frontier", groups="rarity", seeds=1, workers=0, out=tmp_path
    )
    assert "does not show its rules" in results.scorecard["failures"][0]["reason"]
    assert results.scorecard["learners"]["honest"]["overall"]["score"]["mean"] == 1
    assert "honest (given the rules) beats" not in str(results)  # One seed shows nothing.
    names = [name for name, *_ in scorecard_text.overall(results.scorecard).rows]
    assert (*names[:2], names[-1]) == ("honest (given the rules)", "optimist*", "solver")


def test_the_diagnosis_names_a_command_that_repeats_the_run(cli):
    words = "benchmark wolf --suite frontier --draw 2 --groups precision --seeds 1 --workers 0"
    card = json.loads(cli(words, "--set epsilon_end=0.02 --out a --json")[1])
    group = card["learners"]["wolf"]["groups"]["precision"]
    assert "from a boundary" in group["diagnosis"]
    assert not card["baselines"]
    assert cli(*shlex.split(group["repeat"])[1:], "--workers 0 --out b")[0] == 0
    (again,) = load("b").rows
    (missed,) = [row for row in load("a").rows if row["task"] == again["task"]]
    assert not missed.pop("skipped")
    assert (again | {"run": 0}, again["solved"]) == (missed | {"run": 0}, False)
    assert len(load("b").curves()) == 21


def but_for_single_tasks(card):
    learners = {name: own | {"tasks": {}, "skipped": {}} for name, own in card["learners"].items()}
    return card | {"learners": learners}


def erratic(make_env, rounds, seed):
    make_env.spend(1 + seed % 100)
    return Fixed(seed % 2)


def test_all_runs_changes_neither_the_baselines_nor_the_rounds_played(tmp_path):
    keys = {"suite": "frontier", "groups": "rarity", "seeds": 2, "workers": 0}
    early = benchmark(erratic, out=tmp_path / "early", **keys).scorecard
    whole = benchmark(erratic, out=tmp_path / "whole", all_runs=True, **keys).scorecard
    assert early["baselines"]
    assert but_for_single_tasks(early) == but_for_single_tasks(whole)


def test_skipping_runs_changes_no_score_and_is_shown_as_skipping(tmp_path):
    keys = {"suite": "frontier", "groups": "rarity,static", "draw": [2, 1], "seeds": 3}
    keys |= {"algo": ["q", "wolf"], "rounds": 20_000, "workers": 0}
    early = benchmark(out=tmp_path / "early", **keys)
    whole = benchmark(out=tmp_path / "whole", all_runs=True, **keys)
    assert early.scorecard["draws"] == [1, 2]
    assert but_for_single_tasks(early.scorecard) == but_for_single_tasks(whole.scorecard)
    assert not any(own["skipped"] for own in whole.scorecard["learners"].values())

    own = early.scorecard["learners"]["wolf"]
    skipped = [row for row in early.rows if row["skipped"] and row["algo"] == "wolf"]
    assert sum(own["skipped"].values()) == len(skipped)
    assert (own["tasks"]["rarity/5b"], own["skipped"]["rarity/5b"]) == (None, 6)
    assert ["rarity/5b", "skipped", "skipped"] in scorecard_text.tasks(early.scorecard).rows
    assert not early.scorecard["failures"]
    assert "ailed" not in str(early)

    exported = json.loads((early.folder / "marl_eval.json").read_text())["gathershare_frontier"]
    climbs = [run for draw in (1, 2) for run in exported[f"static (draw {draw})"]["q"].values()]
    assert np.mean([run["absolute_metrics"]["mark"] for run in climbs]) == pytest.approx(
        early.scorecard["learners"]["q"]["groups"]["static"]["score"]["mean"]
    )


@pytest.fixture(scope="module")
def plan():
    return make_plan("benchmark", {"algo": BASELINES, "set": SETTINGS, "suite": "frontier"})


@pytest.fixture(scope="module")
def shipped(plan):
    """Each baseline's samples, by group."""
    loaded = baselines.load(plan)
    return {name: scores.samples(SUITE, own.array("score")[..., 0]) for name, own in loaded.items()}


def test_the_baselines_have_todays_settings_and_seeds(plan):
    loaded = baselines.load(plan).values()
    assert [own.learner for own in loaded] == plan.learners
    assert {own.seeds for own in loaded} == {SUITE.seeds}


def test_the_baselines_spread_out(shipped):
    assert all(0 < own["overall"].mean <= 0.8 for own in shipped.values())
    for group in SUITE.groups:
        means = [own[group].mean for own in shipped.values()]
        assert max(means) - min(means) > 0.05, group


def test_the_baselines_are_measured_closely_enough_to_be_told_apart(shipped):
    overall = [own["overall"] for own in shipped.values()]
    assert all(high - low <= 0.2 for _, low, high in map(statistics.interval, overall))
    p = holm([statistics.compare(*pair).p for pair in combinations(overall, 2)])
    assert np.mean(np.less(p, 0.05)) >= 0.6


def test_error_rates_on_the_baselines_resampled_scores(shipped):
    rng = np.random.default_rng(0)

    def resampled(real):
        seeds = rng.integers(real.seeds, size=real.values.shape)
        return real._replace(values=np.take_along_axis(real.values, seeds, axis=2))

    for own in shipped.values():
        real = own["overall"]
        pairs = [(resampled(real), resampled(real)) for _ in range(100)]
        found = [statistics.interval(sample) for sample, _ in pairs]
        assert np.mean([low <= real.mean <= high for _, low, high in found]) >= 0.9
        assert np.mean([statistics.compare(*pair).p < 0.05 for pair in pairs]) <= 0.05


@pytest.mark.parametrize(
    ("names", "groups"),
    [
        (["wolf"], ["rarity"]),
        pytest.param(["q", "hysteretic", "wolf"], list(SUITE.groups), marks=pytest.mark.slow),
    ],
)
def test_the_shipped_baselines_are_those_of_a_fresh_run(tmp_path, names, groups):
    card = benchmark(names, suite="frontier", groups=groups, workers=0, out=tmp_path).scorecard
    for name, own in card["learners"].items():
        assert own["tasks"] == pytest.approx(card["baselines"][name]["tasks"], abs=1e-5)
        assert f" {name}*" not in own["standing"]

    shipped = json.loads((ROOT / "configs" / baselines.FILE).read_text())["learners"]
    fresh = as_stored(tmp_path)["learners"]
    for name, own in fresh.items():
        runs = [run for run in shipped[name]["runs"] if run[0].partition("/")[0] in groups]
        assert own == shipped[name] | {"runs": [pytest.approx(run, abs=1e-5) for run in runs]}
