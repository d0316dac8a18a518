import json
import re
from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT, rows

from gathershare.agents import Fixed, best_response, equilibrium_policy
from gathershare.envs.core.states import states_of
from gathershare.envs.theory import closed_form, solve
from gathershare.envs.theory.policies import by_seat
from gathershare.envs.theory.tabulation import tabulate
from gathershare.experiments.measurements.learning import margin
from gathershare.experiments.planning.tasks import GROUPS, SUITES, TASKS
from gathershare.experiments.reporting.scorecard import scores
from gathershare.experiments.running import marking
from gathershare.experiments.running.trials import Trial


def scores_of(suite, policies_for):
    marks = []
    for task in SUITES[suite].tasks:
        table = tabulate(states_of(task.rules), by_seat(policies_for(task), task.rules))
        marks.append(marking.mark(task, table).score)
    return scores.group_scores(SUITES[suite].tasks, np.array(marks))


def solver(task):
    if task.partner is None:
        return equilibrium_policy(task.rules)
    return [best_response(task.rules, task.partner), Fixed(0.3)]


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
    marks = [
        marking.mark(task, tabulate(states_of(task.rules), by_seat(Fixed(share), task.rules)))
        for share in (0, 0.4, 0.6)
    ]
    assert [mark.solved for mark in marks] == [True, True, False]
    assert marks[0].score == 1 > marks[1].score > marks[2].score == 0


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
    now = {t.id: [without_memory(t.rules), t.quick, t.partner and repr(t.partner)] for t in TASKS}
    assert json.loads(json.dumps(now)) == stored
    assert len(now) == len(TASKS)


def test_the_statistics():
    assert scores.solved_from_here_on(np.array([True, False, True, True])).tolist() == [
        False,
        False,
        True,
        True,
    ]
    ours, theirs = np.array([[1, 1], [0, 1]]), np.array([[0, 0], [1, 1]])
    assert scores.beats(ours, theirs) == (1 + 0.25) / 2 == 1 - scores.beats(theirs, ours)
    samples = scores.resampled(np.array([[0, 1, 1], [5, 5, 5]]), np.random.default_rng(0))
    assert (samples[:, 1] == 5).all()
    assert samples[1:, 0].mean(axis=-1).std() == pytest.approx((2 / 9 / 3) ** 0.5, rel=0.05)


LEARNERS = """
import os, random, sys, time

def moody(make_env, rounds, seed):
    print("chatter")
    game = make_env("parallel")
    if game.rules.discount > 0.5:
        if rounds == 2000:
            time.sleep(600)
        if rounds == 20000:
            os._exit(3)
        raise KeyError("<b>no</b>")
    return lambda seen: 1

def greedy(make_env, rounds, seed):
    game = make_env("batched", games=1000)
    game.reset()
    while True:
        game.step([[0, 0]] * 1000)

def leaves(make_env, rounds, seed):
    sys.exit(1)

def forgets(make_env, rounds, seed):
    pass

def confused(make_env, rounds, seed):
    make_env().reset()
    make_env(observation="index").reset()
    return lambda seen: 0

def unseeded(make_env, rounds, seed):
    game = make_env("parallel")
    share = sum(game.reset()[0]["player_0"][2] for _ in range(50)) / 100 + random.random() / 2
    return lambda seen: [share, 1 - share]

def cramped(make_env, rounds, seed):
    raise OSError(28, "No space left on device")

def wrong(env):
    pass
"""


def test_failures_are_recorded_and_count(cli, tmp_path):
    (tmp_path / "theirs.py").write_text(LEARNERS)
    words = "benchmark theirs:moody q --groups patience --seeds 1 --timeout 15 --out run --json"
    code, out, _ = cli(words)
    card = json.loads(out)
    assert code == 0
    assert card == json.loads((tmp_path / "run/scorecard.json").read_text())
    reasons = [failure["reason"] for failure in card["failures"]]
    assert reasons[0] == "timed out after 15 s"
    assert "died" in reasons[1]
    assert reasons[2] == "KeyError: '<b>no</b>' (theirs.py, line 12)"
    assert card["learners"]["theirs:moody"]["tasks"] == {"patience/0": 1, "patience/1": 0}
    assert [learner["overall"]["score"]["mean"] for learner in card["learners"].values()] == [0, 1]
    assert card["beats"][1] == {
        "learner": "q",
        "other": "theirs:moody",
        "mean": 0.75,
        "low": None,
        "high": None,
    }
    assert "<b>no" not in (tmp_path / "run/report.html").read_text()
    assert [row["rounds_played"] for row in rows(tmp_path / "run/results.csv")][-1] == "200000"

    (tmp_path / "theirs.py").write_text(LEARNERS + "# changed")
    assert "differs in code" in cli(words)[2]


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        ("greedy", "BudgetSpent: the budget is 2,500 rounds: 2,000 were played"),
        ("leaves", "SystemExit"),
        ("forgets", "policies must be a callable"),
        ("confused", "both observation forms"),
    ],
)
def test_a_learner_that_breaks_the_contract_fails(cli, tmp_path, function, reason):
    (tmp_path / "theirs.py").write_text(LEARNERS)
    (run,) = Trial(0, f"theirs:{function}", TASKS[0], 0, 2500, 1).run()
    assert reason in run.record["failure"]
    assert run.record["score"] == 0


def test_a_full_disk_is_not_held_against_the_learner(cli, tmp_path):
    (tmp_path / "theirs.py").write_text(LEARNERS)
    with pytest.raises(OSError, match="No space"):
        Trial(0, "theirs:cramped", TASKS[0], 0, 10, 1).run()


def test_a_learner_that_forgets_to_seed_still_repeats(cli, tmp_path):
    (tmp_path / "theirs.py").write_text(LEARNERS)
    runs = [Trial(0, "theirs:unseeded", TASKS[0], seed, 10, 1).run()[0] for seed in (0, 1, 0)]
    assert runs[0].record["failure"] is None
    assert runs[0] == runs[2]
    assert runs[0].policy != runs[1].policy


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
    ],
)
def test_bad_input_starts_no_work(cli, tmp_path, words, message):
    (tmp_path / "theirs.py").write_text(LEARNERS)
    code, _, err = cli("benchmark", words)
    assert (code, len(err.splitlines())) == (2, 1)
    assert message in err
    assert not (tmp_path / "runs").exists()


def test_the_learner_of_the_how_to_page(cli, tmp_path):
    (code,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/how-to/your-learner.md").read_text(), re.S
    )
    (tmp_path / "my_learner.py").write_text(code)
    code, out, _ = cli("benchmark my_learner:train --groups patience --seeds 1")
    assert code == 0
    assert out.split("patience")[1].split()[0] == "1.00"


def test_a_slightly_mixed_policy_ties_with_a_sure_one(cli, tmp_path):
    (tmp_path / "theirs.py").write_text(
        "def sure(*_): return lambda seen: 0\ndef nearly(*_): return lambda seen: [0.99, 0.01]"
    )
    out = cli("benchmark theirs:sure theirs:nearly --groups patience --seeds 1 --json")[1]
    assert [pair["mean"] for pair in json.loads(out)["beats"]] == [0.5, 0.5]
