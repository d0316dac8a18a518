import json
import re
from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT, rows
from learning import margin

from gathershare.agents import Fixed, best_response, equilibrium_policy
from gathershare.envs.theory import closed_form, solve
from gathershare.experiments.benchmarks import scores
from gathershare.experiments.benchmarks.suites import GROUPS, SUITES, TASKS
from gathershare.experiments.judging import scoring


def scores_of(suite, policies_for):
    found = [[scoring.score_of(task, policies_for(task)).score] for task in SUITES[suite].tasks]
    return {k: v.mean for k, v in scores.samples(SUITES[suite], np.array([found])).items()}


def solver(task):
    if task.partner is None:
        return equilibrium_policy(task.rules)
    return [best_response(task.rules, task.partner.policy), Fixed(0.3)]


@pytest.mark.parametrize("suite", SUITES)
def test_the_scores_discriminate(suite):
    assert scores_of(suite, solver) == dict.fromkeys([*GROUPS, "overall"], pytest.approx(1))
    for blind in (
        lambda task: Fixed(1),
        lambda task: Fixed(0),
        lambda task: lambda seen: np.full(task.rules.splits, 1 / task.rules.splits),
    ):
        assert scores_of(suite, blind)["overall"] == pytest.approx(0)


@pytest.mark.parametrize("suite", SUITES)
def test_a_wrong_discount_costs_patience(suite):
    def hasty(task):
        return solver(replace(task, rules=replace(task.rules, discount=task.rules.discount**4)))

    assert scores_of(suite, hasty)["patience"] < 0.5


def test_a_hesitant_policy_gets_less_than_a_sure_one():
    task = TASKS[0]
    found = [scoring.score_of(task, Fixed(share)) for share in (0, 0.4, 0.6)]
    assert [score.solved for score in found] == [True, True, False]
    assert found[0].score == 1 > found[1].score > found[2].score == 0


def test_tasks_test_what_their_group_says():
    for task in TASKS:
        rules, solution = task.rules, solve(task.rules)
        if task.group == "selection":
            assert closed_form.contested(rules) == (solution.phase == "generosity")
        elif task.partner is None:
            assert len(solution.equilibria) == 1
        if task.group == "precision":
            assert margin(rules) == pytest.approx(0.02)
        if task.group == "asymmetry":
            assert solution.phase == "exploitation"


def without_memory(rules):
    assert not rules.memory
    return {name: value for name, value in vars(rules).items() if name != "memory"}


def test_version_1_of_the_suite_never_changes():
    stored = json.loads((ROOT / "tests/stored/tasks_v1.json").read_text())
    now = {
        t.id: [without_memory(t.rules), t in SUITES["quick"].tasks, t.partner and t.partner.name]
        for t in TASKS
    }
    assert json.loads(json.dumps(now)) == stored
    assert len(now) == len(TASKS)


@pytest.mark.parametrize(("suite", "floor"), [("quick", 0.39), ("full", 0.33)])
def test_the_published_floor_of_a_learner_that_plays_no_round(suite, floor):
    def by_discount(task):
        return Fixed(float(task.rules.discount > 0.5))

    assert scores_of(suite, by_discount)["overall"] == pytest.approx(floor, abs=0.005)


LEARNERS = """
import os, sys

def moody(make_env, rounds, seed):
    print("chatter")
    game = make_env("parallel")
    if game.rules.discount > 0.5:
        if rounds == 2000:
            raise ValueError("too few rounds")
        if rounds == 20000:
            os._exit(3)
        raise KeyError("<b>no</b>")
    return lambda seen: 1

def right(make_env, rounds, seed):
    make_env.spend(rounds)
    return lambda seen: int(make_env.rules.discount < 0.5)

def wrong(env):
    pass
"""


@pytest.mark.slow
def test_failures_are_recorded_and_count(cli, tmp_path):
    (tmp_path / "theirs.py").write_text(LEARNERS)
    words = "benchmark theirs:moody theirs:right --groups patience --seeds 1 --out run --json"
    code, out, _ = cli(words)
    card = json.loads(out)
    assert code == 0
    assert card == json.loads((tmp_path / "run/scorecard.json").read_text())
    reasons = [failure["reason"] for failure in card["failures"]]
    assert reasons[0].startswith("ValueError: too few rounds")
    assert "died" in reasons[1]
    assert reasons[2] == "KeyError: '<b>no</b>' (theirs.py, line 12)"
    assert card["learners"]["theirs:moody"]["tasks"] == {"patience/0": 1, "patience/1": 0}
    assert [learner["overall"]["score"]["mean"] for learner in card["learners"].values()] == [0, 1]
    assert card["beats"][1] == {
        "learner": "theirs:right",
        "other": "theirs:moody",
        "mean": 0.75,
        "low": None,
        "high": None,
    }
    assert "3 runs of theirs:moody failed" in (tmp_path / "run/report.html").read_text()
    assert "<b>no" not in (tmp_path / "run/report.html").read_text()
    assert [row["rounds_played"] for row in rows(tmp_path / "run/results.csv")][-1] == "200000"

    assert "The runs that failed (3) get another try" in cli(f"{words} --timeout 600")[2]

    (tmp_path / "theirs.py").write_text(LEARNERS + "# changed")
    assert "differs in code" in cli(words)[2]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "name a learner"),
        ("hysteric", "did you mean 'hysteretic'"),
        ("theirs:absent", "no attribute 'absent'"),
        ("theirs:wrong", "must take (make_env, rounds, seed)"),
        ("q q", "twice"),
        ("q --groups noize", "did you mean 'noise'"),
        ("q --timeout nan", "timeout"),
        ("q --draw 1", "no draws"),
        ("q --set q.rounds=5", "same rounds"),
    ],
)
def test_bad_input_starts_no_work(cli, tmp_path, words, message):
    (tmp_path / "theirs.py").write_text(LEARNERS)
    code, _, err = cli("benchmark", words)
    assert (code, len(err.splitlines())) == (2, 1)
    assert message in err
    assert not (tmp_path / "runs").exists()


@pytest.mark.usefixtures("no_figures")
def test_the_learner_of_the_how_to_page(cli, tmp_path):
    page = (ROOT / "docs/how-to/your-learner.md").read_text()
    code = re.search(r"```python\n(.*?)```", page, re.S)[1]
    (tmp_path / "my_learner.py").write_text(code)
    code, out, _ = cli("benchmark my_learner:train --groups patience --seeds 1 --rounds 30000")
    assert code == 0
    assert out.startswith("my_learner:train scores 1.00")
    assert re.search(r"my_learner:train +1.00 +30,000", out)


@pytest.mark.usefixtures("no_figures")
def test_a_slightly_mixed_policy_ties_with_a_sure_one(cli, tmp_path):
    (tmp_path / "theirs.py").write_text(
        "def sure(*_): return lambda seen: 0\ndef nearly(*_): return lambda seen: [0.99, 0.01]"
    )
    out = cli("benchmark theirs:sure theirs:nearly --groups patience --seeds 1 --json --workers 0")[
        1
    ]
    assert [pair["mean"] for pair in json.loads(out)["beats"]] == [0.5, 0.5]


@pytest.mark.parametrize(
    ("words", "tasks", "total"),
    [
        ("", 20, "20 tasks × 3 seeds × 3 budgets make 180 runs"),
        ("q wolf --suite full --groups noise --rounds 5k", 4, "make 20 runs"),
        ("mine.toml --draw 1,2", 20, "make at most 40 runs"),
    ],
)
def test_the_list_is_of_what_the_command_would_run(cli, tmp_path, words, tasks, total):
    (tmp_path / "mine.toml").write_text('suite = "frontier"\ngroups = "crowd"\nseeds = 2')
    code, out, _ = cli("benchmark --list", words)
    assert (code, len(re.findall(r"^ \w+/\d", out, re.MULTILINE))) == (0, tasks)
    assert total in out
    assert not (tmp_path / "runs").exists()
