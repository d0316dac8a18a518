import json
import os
import sys

import pytest
from conftest import rows

from gathershare.agents import Fixed
from gathershare.experiments import load, train

pytestmark = pytest.mark.usefixtures("no_figures")
QUICKLY = "--seeds 3 --rounds 2500 --out run"


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def shares(folder):
    return [row["generosity_0"] for row in rows(folder / "results.csv")]


@pytest.mark.parametrize("name", ["learner", "random", "statistics"])
def test_files_of_one_name_stay_apart(cli, tmp_path, name):
    for folder, action in (("old", 1), ("new", 0)):
        write(tmp_path / folder / "helper.py", f"ACTION = {action}")
        write(
            tmp_path / folder / f"{name}.py",
            "def policy(seen):\n    import helper\n    return helper.ACTION\n"
            "def train(make_env, rounds, seed):\n    return policy",
        )
    out = cli(f"evaluate old/{name}.py:policy new/{name}.py:policy --json")[1]
    assert json.loads(out)["verdicts"][0]["generosity"] == [0, 1]
    words = f"benchmark old/{name}.py:train new/{name}.py:train --groups patience --seeds 1"
    card = json.loads(cli(words, "--rounds 10 --workers 0 --json")[1])
    assert [list(own["tasks"].values()) for own in card["learners"].values()] == [[1, 0], [0, 1]]
    assert "helper" not in sys.modules


def test_a_module_named_like_an_imported_one_is_the_users(cli, tmp_path):
    write(tmp_path / "random.py", "def policy(seen): return 1")
    write(tmp_path / "email/__init__.py", "")
    write(tmp_path / "email/mine.py", "def policy(seen): return 0")
    out = cli("evaluate random:policy email.mine:policy --json")[1]
    assert json.loads(out)["verdicts"][0]["generosity"] == [0, 1]


HOARDER = """
import random
import numpy as np
import store

RUNS, LUCK = [], random.random()

def train(make_env, rounds, seed):
    import torch
    RUNS.append(seed)
    store.RUNS.append(seed)
    game = make_env("parallel")
    starts = sum(game.reset()[0]["player_0"][2] for _ in range(50))
    moves = sum(game.action_space("player_0").sample() for _ in range(50))
    draws = LUCK + np.random.random() + torch.rand(1).item() + (starts + moves) / 100
    share = float(draws / 4 / len(RUNS) / len(store.RUNS))
    return lambda seen: [share, 1 - share]
"""


def test_every_run_is_fresh_and_seeded_whatever_the_workers(cli, tmp_path):
    pytest.importorskip("torch")
    write(tmp_path / "theirs.py", HOARDER)
    write(tmp_path / "store.py", "RUNS = []")
    found = []
    for workers, discounts in ((1, "0.9"), (0, "0.5,0.9")):
        flags = f"--workers {workers} --discount {discounts} --seeds 3 --out run{workers}"
        assert cli("train --algo theirs:train", flags)[0] == 0
        found.append(shares(tmp_path / f"run{workers}")[-3:])
    assert found[0] == found[1]
    assert len(set(found[0])) == 3
    write(tmp_path / "store.py", "RUNS = [1]")
    assert "differs in code" in cli("train --algo theirs:train", flags)[2]


def greedy(make_env, rounds, seed):
    game = make_env("batched", games=1000)
    game.reset()
    while True:
        game.step([[0, 0]] * 1000)


def confused(make_env, rounds, seed):
    make_env().reset()
    make_env(observation="index").reset()
    return lambda seen: 0


def moody(make_env, rounds, seed):
    answers = iter([0] * 50)
    yield lambda seen: next(answers, 1)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (greedy, "BudgetSpent: the budget is 2,500 rounds: 2,000 were played"),
        (lambda *_: sys.exit(1), "SystemExit"),
        (lambda *_: None, "policies must be a callable"),
        (confused, "both observation forms"),
        (moody, "remembers"),
    ],
)
def test_a_learner_that_breaks_the_contract_fails(tmp_path, function, reason):
    (row,) = train(algo=function, rounds=2500, seeds=1, workers=0, out=tmp_path).rows
    assert reason in row["failure"]
    assert row["nash_conv"] is None


def test_a_full_disk_and_our_own_bugs_are_not_held_against_the_learner(tmp_path, monkeypatch):
    def cramped(make_env, rounds, seed):
        raise OSError(28, "No space left on device")

    with pytest.raises(OSError, match="No space"):
        train(algo=cramped, workers=0, out=tmp_path / "a")
    monkeypatch.setattr("gathershare.agents.tabular.compiled.game_tables", lambda arena: int("x"))
    with pytest.raises(ValueError, match="invalid literal"):
        train(algo="wolf", workers=0, out=tmp_path / "b")


FLAKY = """
def inner(seed):
    raise KeyError("lost")

def train(make_env, rounds, seed):
    return inner(seed) if make_env.rules.discount < 0.8 else lambda seen: 0
"""


def test_failed_runs_count_and_the_first_traceback_is_shown(cli, tmp_path):
    write(tmp_path / "theirs.py", FLAKY)
    code, out, err = cli("train --algo theirs:train --discount 0.7,0.9 --workers 1", QUICKLY)
    assert code == 0
    assert all(part in out for part in ("6 (3 failed)", "50.0%"))
    assert err.count("Traceback") == 1
    for story in (err, (tmp_path / "run/traceback.txt").read_text()):
        assert "line 3, in inner" in story
    assert "3 of 6 runs are an equilibrium" in cli("evaluate run")[1]
    for words in ("train --discount 0.5", "benchmark --groups asymmetry"):
        code, _, err = cli(words, "--algo theirs:train --seeds 1 --workers 0")
        assert (code, "every run of theirs:train failed" in err) == (1, True)


def test_an_error_at_import_is_shown_and_kept_and_the_folder_stays_usable(cli, tmp_path):
    write(tmp_path / "theirs.py", "x = 1\nimport absent_library")
    code, _, err = cli("train --algo theirs:train", QUICKLY)
    assert code == 2
    for story in (err, (tmp_path / "run/traceback.txt").read_text()):
        assert 'theirs.py", line 2' in story
    assert 'theirs.py", line 2' in cli("evaluate theirs:policy")[2]
    write(tmp_path / "theirs.py", FLAKY)
    assert cli("train --algo theirs:train --workers 0", QUICKLY)[0] == 0


def test_no_workers_means_this_process(tmp_path):
    processes = []

    def learner(make_env, rounds, seed):
        processes.append(os.getpid())
        return lambda seen: 0

    train(algo=learner, seeds=2, workers=0, out=tmp_path)
    assert processes == [os.getpid()] * 2


def test_an_edit_in_mid_experiment_stops_it_rather_than_mix_two_learners(cli, tmp_path):
    editing = "def train(*_):\n    open(__file__, 'a').write('# more')\n    return lambda seen: 0\n"
    write(tmp_path / "theirs.py", editing)
    code, _, err = cli("train --algo theirs:train --workers 0", QUICKLY)
    assert (code, "theirs.py was changed" in err) == (1, True)
    assert [row["failure"] for row in load("run").rows] == [None]


WITH_LATE_IMPORTS = """
import os, sys

os.chdir(os.path.dirname(__file__))
sys.path.append(os.path.abspath("more"))

def policy(seen):
    import in_more, settings
    assert settings.ACTION == in_more.ACTION == int(open("action").read())
    return settings.ACTION

class Agent:
    def __init__(self, actions, discount, rounds, rng): policy(0)
    def act(self, seen): return policy(seen)
    def learn(self, transition): policy(0)
    def policy(self, seen): return policy(seen)

def train(make_env, rounds, seed):
    env = make_env("gymnasium")
    env.reset()
    env.step(policy(0))
    yield policy
"""


@pytest.mark.parametrize("learner", ["Agent", "train"])
@pytest.mark.parametrize("partner", ["Agent", "policy"])
def test_two_users_who_meet_keep_their_modules_paths_and_folders(cli, tmp_path, learner, partner):
    for name, action in (("alice", 0), ("bob", 1)):
        write(tmp_path / name / "code.py", WITH_LATE_IMPORTS)
        write(tmp_path / name / "action", str(action))
        for module in ("settings.py", "more/in_more.py"):
            write(tmp_path / name / module, f"ACTION = {action}")
    path = sys.path[:]
    keys = {"seeds": 2, "rounds": 5, "workers": 0, "out": "run"}
    found = train(algo=f"alice/code.py:{learner}", partner=f"bob/code.py:{partner}", **keys).rows
    assert [(row["generosity_0"], row["generosity_1"]) for row in found] == [(1, 0)] * 2
    assert (tmp_path / "run/results.csv").exists()
    assert (os.getcwd(), sys.path, "settings" in sys.modules) == (str(tmp_path), path, False)


def test_an_object_keeps_the_callers_modules_beside_a_partner(cli, tmp_path, monkeypatch):
    def mine(make_env, rounds, seed):
        import settings

        os.chdir("/")
        return lambda seen: settings.ACTION

    write(tmp_path / "library/settings.py", "ACTION = 0")
    monkeypatch.syspath_prepend(tmp_path / "library")
    write(tmp_path / "bob/code.py", WITH_LATE_IMPORTS)
    write(tmp_path / "bob/action", "1")
    for module in ("settings.py", "more/in_more.py"):
        write(tmp_path / "bob" / module, "ACTION = 1")
    (row,) = train(algo=mine, partner="bob/code.py:Agent", seeds=1, workers=0, out="run").rows
    assert (row["generosity_0"], row["generosity_1"]) == (1, 0)
    assert (tmp_path / "run/results.csv").exists()


def test_the_traceback_of_a_copied_function_has_its_file_and_line(tmp_path, capsys):
    (row,) = train(algo=lambda *_: {}["lacking"], seeds=1, workers=1, out=tmp_path).rows
    assert "(test_user_code.py, line " in row["failure"]
    assert 'lambda *_: {}["lacking"]' in capsys.readouterr().err


def each_of(policies):
    yield from policies


def training(make_env, policies):
    for policy in policies:
        make_env.spend(1)
        yield policy


TWO = [Fixed(1), Fixed(0)]


@pytest.mark.parametrize(
    ("function", "is_refused"),
    [
        (lambda *_: (policy for policy in TWO), True),
        (lambda *_: each_of(TWO), True),
        (lambda make_env, *_: (policy for policy in training(make_env, TWO)), True),
        (lambda make_env, *_: training(make_env, TWO), False),
        (lambda *_: ([policy, policy] for policy in TWO), False),
        (lambda *_: (yield from TWO), False),
    ],
)
def test_a_generator_of_seats_is_not_taken_for_checkpoints(tmp_path, function, is_refused):
    (row,) = train(algo=function, seeds=1, workers=0, out=tmp_path).rows
    if is_refused:
        assert "For seats, return a list" in row["failure"]
    else:
        assert (row["generosity_0"], row["generosity_1"]) == (0, 0)


def test_a_function_can_say_that_it_sees_the_others_rewards(cli, tmp_path):
    code = "def train(*_): return lambda seen: 0\ntrain.sees_others_rewards = True"
    write(tmp_path / "theirs.py", code)
    assert "sees the other's rewards" in cli("train --algo theirs:train --workers 0", QUICKLY)[1]
    assert all(row["sees_others_rewards"] for row in load("run").rows)
