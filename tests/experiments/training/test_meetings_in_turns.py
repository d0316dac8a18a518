"""Two training loops that meet in turns, through the pipeline."""

import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import product
from pathlib import Path

import numpy as np
import psutil
import pytest

from gathershare.agents import Fixed, Program
from gathershare.experiments import tournament, train
from gathershare.experiments.kinds import make_plan
from gathershare.experiments.running import meetings
from gathershare.experiments.storing.run_folder import RunFolder

pytestmark = pytest.mark.usefixtures("no_figures")
KEYS = {"discount": 0.3, "inequity": 1.0, "seeds": 1, "rounds": 2000, "workers": 0}
Q_PROGRAM = Path(__file__).parents[2] / "agents" / "programs" / "q_program.py"


def counting(make_env, rounds, seed, ends="", at=500, pause=0.0):
    """Keeps all its food, and returns how often it was given some as its policy's generosity."""
    env = make_env("gymnasium", horizon="fixed", max_cycles=1)
    asked = gifts = 0
    for played in range(rounds):
        if played == at:
            time.sleep(pause)
            if ends == "early":
                break
            if ends == "raises":
                raise ZeroDivisionError("no food")
            if ends == "dies":
                os.kill(os.getpid(), signal.SIGKILL)
            if ends == "hangs":
                time.sleep(1000)
        seen, _ = env.reset()
        reward = env.step(1)[1]
        if seen[0] != seen[2] and played >= 200:
            asked += 1
            gifts += reward > 0
    return Fixed(gifts / max(asked, 1))


def at_random(make_env, rounds, seed):
    """Shares in a quarter of its moves, in 40 games at once. Its policy shows its seed."""
    games = make_env("batched", games=40, horizon="fixed")
    games.reset()
    while make_env.rounds_left:
        games.step((np.random.random((40, 2)) > 0.25).astype(int))
    return Fixed(seed / 2**31)


def records(results):
    return [result.record for _, result in RunFolder(results.folder).results()]


def test_a_loop_meets_the_others_moves_and_a_seed_repeats_whatever_the_workers(tmp_path):
    before = psutil.Process().children(recursive=True)
    keys = KEYS | {"algo": counting, "partner": at_random, "seat": 1, "seeds": 2}
    here = train(out=tmp_path / "a", **keys)
    assert [row["generosity_1"] for row in here.rows] == pytest.approx([0.25] * 2, abs=0.06)
    assert [record["meeting"] for record in records(here)] == ["turns"] * 2
    assert train(out=tmp_path / "b", **keys | {"workers": 2}).rows == here.rows
    assert psutil.Process().children(recursive=True) == before


@pytest.mark.slow
def test_two_of_a_kind_get_different_seeds_and_three_players_can_meet(tmp_path):
    def shows_seed(make_env, rounds, seed):
        games = make_env("batched", games=rounds)
        games.reset()
        games.step([[0, 0, 0]] * rounds)
        return Fixed(seed / 2**31)

    results = train(algo=shows_seed, partner=shows_seed, players=3, out=tmp_path, **KEYS)
    (row,) = results.rows
    assert row["generosity_0"] != row["generosity_1"] == pytest.approx(row["generosity_2"])
    assert "turns of 2,000 rounds" in records(results)[0]["meeting_warning"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("side", "ends", "cause"),
    [
        ("learner", "early", "one, failed: it ended early, after 500 of its 2,000 rounds"),
        ("partner", "raises", "two, failed: ZeroDivisionError: no food"),
        ("learner", "dies", "one, failed: its process died twice"),
        ("partner", "hangs", "two, failed: timed out after 6 s"),
    ],
)
def test_a_side_that_fails_is_named_and_the_command_goes_on(tmp_path, side, ends, cause):
    before = psutil.Process().children(recursive=True)
    settings = {"ends" if side == "learner" else "partner.ends": [ends, "well"]}
    pair = {"algo": {"one": counting}, "partner": {"two": counting}}
    results = train(set=settings, timeout=6, out=tmp_path, **pair, **KEYS | {"workers": 1})
    failed, finished = records(results)
    assert failed["failure"].startswith(f"the {side}, {cause}")
    assert not finished["failure"]
    assert psutil.Process().children(recursive=True) == before


@pytest.mark.slow
def test_a_timeout_does_not_count_the_wait_for_a_turn(tmp_path):
    """Each side pauses for most of the timeout, and waits as long for the other."""
    settings = {"pause": 6, "at": 300, "partner.pause": 6, "partner.at": 900}
    keys = KEYS | {"workers": 1, "timeout": 11, "set": settings}
    results = train(algo=counting, partner=counting, out=tmp_path, **keys)
    assert [record["failure"] or "" for record in records(results)] == [""]


@pytest.mark.slow
def test_a_one_seat_program_meets_ppo_and_itself_in_a_tournament(tmp_path):
    pytest.importorskip("stable_baselines3")
    flags = ["--env-id", "{env}", "--gamma", "{gamma}", "--steps", "{rounds}", "--seed", "{seed}"]
    program = Program([sys.executable, str(Q_PROGRAM), *flags])
    results = tournament([{"program": program}, "ppo"], out=tmp_path, **KEYS | {"workers": 1})
    found = records(results)
    assert [record.get("meeting") for record in found] == ["turns", "turns", "turns", None]
    assert not any(record["failure"] for record in found)
    assert (tmp_path / found[0]["partner_output"]).read_text().startswith("training with")


def test_long_messages_cross_without_blocking_each_other(tmp_path):
    for role in ("learner", "partner"):
        os.mkfifo(tmp_path / role)
    sizes = list(product([1, 10**6], repeat=2))

    def exchange(side):
        with closing(
            meetings._Pipes(tmp_path, ("learner", "partner")[side], is_timed=True)
        ) as pipes:
            return [len(pipes.swap(bytes(pair[side]))) for pair in sizes]

    with ThreadPoolExecutor(2) as threads:
        of_partner, of_learner = threads.map(exchange, (0, 1))
    assert list(zip(of_learner, of_partner, strict=True)) == sizes


def test_without_a_timeout_a_silent_side_is_blamed_by_the_one_that_waits(tmp_path, monkeypatch):
    monkeypatch.setattr(meetings, "_SECONDS_OF_SILENCE", 0)
    for role in ("learner", "partner"):
        os.mkfifo(tmp_path / role)
    plan = make_plan("train", {"algo": counting, "partner": at_random, "seeds": 1})
    [result] = meetings._Side(tuple(plan.runs()), role="learner", pipes=tmp_path).run()
    assert result.record["failure"].startswith("the partner, at_random, failed: it seems to hang")
