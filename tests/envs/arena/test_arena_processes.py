"""Copies of an arena in other processes share its one budget."""

import errno
import gc
import multiprocessing
import os
import pickle
import signal
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import cloudpickle
import gymnasium
import numpy as np
import psutil
import pytest

from gathershare.agents import Fixed, QAgent
from gathershare.envs import Arena, BudgetSpent, Rules
from gathershare.envs.arena import budget, ledger_file

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*")


def in_children(method, count, work, *arguments):
    """What `work(*arguments)` returns or raises in each of several processes that run at once."""
    context = multiprocessing.get_context(method)
    pipes = [context.Pipe(duplex=False) for _ in range(count)]
    children = [context.Process(target=answer, args=(end, work, arguments)) for _, end in pipes]
    for child, (_, end) in zip(children, pipes, strict=True):
        child.start()
        end.close()
    answers = [end.recv() for end, _ in pipes]
    for child in children:
        child.join()
    return answers


def answer(pipe, work, arguments):
    try:
        pipe.send(work(*arguments))
    except ValueError as error:
        pipe.send(str(error))


def play(env, most=10**9):
    """The observations and rewards of seat 0, until the budget is spent."""
    env = pickle.loads(env) if isinstance(env, bytes) else env
    env = env("gymnasium", observation="index") if isinstance(env, Arena) else env
    steps = []
    env.reset()
    with suppress(BudgetSpent):
        while len(steps) < most:
            seen, reward, terminated, truncated, _ = env.step(0)
            steps.append((int(seen), reward))
            if terminated or truncated:
                env.reset()
    return tuple(steps)


def arena_of(budget):
    return Arena(Rules(), budget, {1: Fixed(0.5)})


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_processes_that_race_play_the_budget_exactly(method):
    arena = arena_of(6000)
    arena.spend(10)
    assert sum(map(len, in_children(method, 2, play, arena))) == 5990
    assert arena.rounds_left == 0
    assert arena.forms == {"index"}


@pytest.mark.parametrize("sent", ["arena", "started environment", "one pickle"])
def test_copies_draw_differently_and_a_run_repeats(sent):
    def run():
        arena = arena_of(1000)
        env = arena("gymnasium", observation="index")
        env.reset()
        things = {"arena": arena, "started environment": env}
        if sent in things:
            return [play(env, 40), *in_children("fork", 2, play, things[sent], 40)]
        return in_children("fork", 3, play, cloudpickle.dumps(env), 40)

    played = run()
    assert len({tuple(seen // 4 for seen, _ in steps) for steps in played}) == 3  # Who proposed.
    assert played == run()


def test_each_loading_of_one_ticket_gets_its_own_stream():
    original = budget.Ledger(5)
    ticket = original.ticket()
    assert len({original.copy, *(budget.Ledger.join(ticket).copy for _ in range(3))}) == 4


def test_copies_are_numbered_as_in_every_release():
    """The numbers seed each copy's draws."""
    ledger = budget.Ledger(5)
    forked = in_children("fork", 2, lambda: ledger.copy)
    ticket = ledger.ticket()
    joined = [budget.Ledger.join(ticket).copy for _ in range(2)]
    assert [ledger.copy, *forked, *joined] == [(), (1,), (2,), (3, 1), (3, 2)]


def test_threads_that_race_lose_no_round():
    ledger = budget.Ledger(4000)
    ledger.ticket()
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(ledger.spend, [1] * 4000))
    assert ledger.played() == 4000


def test_a_copy_that_is_killed_with_the_lock_holds_up_nobody():
    def die_with_the_lock():
        ledger.spend(2)
        with ledger._shared():
            os.kill(os.getpid(), signal.SIGKILL)

    ledger = budget.Ledger(5)
    with pytest.raises(EOFError):
        in_children("fork", 1, die_with_the_lock)
    assert ledger.played() == 2


@pytest.mark.parametrize("api", ["aec", "parallel", "multi", "gymnasium"])
@pytest.mark.parametrize(("rounds", "message"), [(1, "the budget is"), (2, "episode is over|dead")])
def test_a_step_after_the_last_truncation_raises_budget_spent(api, rounds, message):
    env = arena_of(rounds)(api, horizon="fixed", max_cycles=1)
    action = {"parallel": {"player_0": 0, "player_1": 0}, "multi": [0, 0]}.get(api, 0)
    env.reset()
    for _ in range(2 if api == "aec" else 1):
        env.step(action)
    with pytest.raises((RuntimeError, ValueError), match=message) as raised:
        env.step(action)
    assert (raised.type is BudgetSpent) == (rounds == 1)


def async_vector_env(makers, method):
    return gymnasium.vector.AsyncVectorEnv(makers, context=method)


def subproc_vec_env(makers, method):
    return pytest.importorskip("stable_baselines3.common.vec_env").SubprocVecEnv(makers, method)


@pytest.mark.filterwarnings("ignore:.*ERROR")
@pytest.mark.parametrize("vectorised", [async_vector_env, subproc_vec_env])
@pytest.mark.parametrize(
    "method", ["fork", *(pytest.param(m, marks=pytest.mark.slow) for m in ("forkserver", "spawn"))]
)
def test_a_vector_env_of_subprocesses_raises_budget_spent(vectorised, method):
    def make():
        env = arena("gymnasium", horizon="fixed", max_cycles=99)
        return gymnasium.wrappers.FlattenObservation(gymnasium.wrappers.TimeLimit(env, 6))

    arena = Arena(Rules(), 11, {1: Fixed(1)})
    games = vectorised([make] * 2, method)
    games.reset()
    for _ in range(5):
        games.step(np.zeros(2, int))
    with pytest.raises(BudgetSpent, match="the budget is 11 rounds"):
        games.step(np.zeros(2, int))  # One of the two games still gets its round.
    games.close()
    assert arena.played == 11


@pytest.mark.parametrize("has_proc", [True, False])
def test_sharing_leaves_no_file_behind(has_proc, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    if not has_proc:
        monkeypatch.setattr(ledger_file, "_OPEN_FILES", tmp_path / "missing")
    gc.collect()
    open_files = psutil.Process().num_fds()
    original = budget.Ledger(5)
    assert psutil.Process().num_fds() == open_files
    budget.Ledger.join(original.ticket()).spend(2)
    assert original.played() == 2
    del original
    assert (psutil.Process().num_fds(), list(tmp_path.iterdir())) == (open_files, [])


def test_a_fork_opens_one_file_for_any_number_of_arenas():
    arenas = [arena_of(5) for _ in range(50)]
    open_files = psutil.Process().num_fds()
    in_children("fork", 1, arenas[7].spend, 3)
    assert [arena.played for arena in arenas] == [0] * 7 + [3] + [0] * 42
    assert psutil.Process().num_fds() <= open_files + 1


def test_a_copy_that_outlives_its_original_refuses_to_play():
    sent = pickle.dumps(arena_of(5))
    gc.collect()
    other = arena_of(5)
    pickle.dumps(other)  # Its file may well get the same path.
    with pytest.raises(ValueError, match="cannot count its rounds"):
        play(sent)


@pytest.mark.parametrize("lacking", ["folder", "locks"])
def test_without_a_file_to_lock_only_the_original_plays(lacking, tmp_path, monkeypatch):
    def no_locks(*_, **__):
        raise OSError(errno.ENOSYS, "Function not implemented")

    if lacking == "locks":
        monkeypatch.setattr(ledger_file, "lock_descriptor", no_locks)
    else:
        monkeypatch.setattr(tempfile, "tempdir", os.fspath(tmp_path / "missing"))
    arena = arena_of(5)
    assert "a temporary folder with file locks" in in_children("fork", 1, play, arena)[0]
    assert len(play(arena)) == 5


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_learning_partner_stays_in_its_process(method):
    arena = Arena(Rules(), 9)
    arena.seat({1: QAgent(2, 0.9, 9, np.random.default_rng(0))})
    assert "cannot follow" in in_children(method, 1, play, arena)[0]
    assert len(play(pickle.dumps(arena))) == 9
