import json
import shlex
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from conftest import ROOT

from gathershare.agents import Fixed
from gathershare.envs import Arena
from gathershare.envs.theory import closed_form, solve
from gathershare.experiments import benchmark, load
from gathershare.experiments.judging import scoring
from gathershare.experiments.planning import frontier
from gathershare.experiments.reporting.scorecard import marks, scores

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
def test_every_task_has_a_solution_that_scores_1_and_fails_its_twin(draw):
    tasks = frontier.drawn(draw).tasks
    for pair in zip(tasks[::2], tasks[1::2], strict=True):
        for task, twin in (pair, pair[::-1]):
            policies = solution_of(task)
            assert scoring.mark_of(task, policies) == (True, pytest.approx(1)), task.id
            assert not scoring.mark_of(twin, policies).solved, task.id


def test_twins_look_alike_until_they_are_played():
    def first_sight(task):
        games = Arena(task.rules, 1, wrapper=task.wrapper)("batched", games=50, horizon="fixed")
        spaces = games.observation_space, games.action_space
        return spaces, games.learner_discount, games.reset(0)[0].tolist(), task.rung, task.wrapper

    for task, twin in zip(SUITE.tasks[::2], SUITE.tasks[1::2], strict=True):
        assert first_sight(task) == first_sight(twin)


def test_only_retaliation_holds_the_reciprocity_tasks():
    for task in SUITE.tasks:
        if task.goal == "reciprocity":
            assert solve(replace(task.rules, memory=0)).phase == "selfishness"
            assert closed_form.reciprocity_from(task.rules) < task.rules.discount
            assert scoring.mark_of(task, Fixed(1)) == scoring.mark_of(task, Fixed(0)) == (False, 0)


def test_the_published_draw_never_changes_and_others_differ():
    stored = json.loads((ROOT / "tests/stored/frontier_v1.json").read_text())
    for task, text in zip(SUITE.tasks, stored.values(), strict=True):
        wrapper = repr(task.wrapper).replace("Wrapper", "Disguise")  # Its name in the sample.
        assert text == (
            f"Task(rules={task.rules!r}, id={task.id!r}, partner={task.partner}, "
            f"disguise={wrapper}, goal={task.goal!r}, level={task.level!r}, "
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


def test_a_learner_that_is_given_the_rules_says_so_and_is_listed_apart(tmp_path):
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
    first, second = [line for line in str(results).splitlines() if line.startswith(" score")]
    assert ("solver" in first, "q*" in first, "honest" in first) == (True, True, False)
    assert "honest (given the rules)" in second


def test_the_diagnosis_names_a_command_that_repeats_the_run(cli):
    words = "benchmark wolf --suite frontier --draw 2 --groups precision --seeds 1 --workers 0"
    card = json.loads(cli(words, "--set epsilon_end=0.02 --out a --json")[1])
    group = card["learners"]["wolf"]["groups"]["precision"]
    assert "from a boundary" in group["diagnosis"]
    assert not card["baselines"]
    assert cli(*shlex.split(group["repeat"])[1:], "--workers 0 --out b")[0] == 0
    (again,) = load("b").rows
    (missed,) = [row for row in load("a").rows if row["task"] == again["task"]]
    assert (again | {"run": 0}, again["solved"]) == (missed | {"run": 0}, False)
    assert len(load("b").curves()) == 21


def test_the_baselines_spread_out(tmp_path):
    card = benchmark(
        "wolf", suite="frontier", groups="rarity", workers=0, out=tmp_path / "a"
    ).scorecard
    assert card["learners"]["wolf"]["tasks"] == pytest.approx(
        card["baselines"]["wolf"]["tasks"], abs=1e-5
    )
    cards = [scores.learner_card(SUITE, own) for own in marks._baselines(SUITE).values()]
    playing = [own for own in cards if not own["given_rules"]]
    assert max(own["overall"]["score"]["mean"] for own in cards) <= 0.8
    assert min(own["overall"]["score"]["mean"] for own in playing) > 0
    for group in SUITE.groups:
        means = [own["groups"][group]["score"]["mean"] for own in playing]
        assert min(means) <= 0.9, group
        assert max(means) - min(means) > 0.05, group


@pytest.mark.slow
def test_the_shipped_baselines_are_those_of_a_fresh_run(tmp_path):
    card = benchmark(["q", "hysteretic", "wolf"], suite="frontier", out=tmp_path).scorecard
    for name, own in card["learners"].items():
        assert own["tasks"] == pytest.approx(card["baselines"][name]["tasks"], abs=1e-5)
