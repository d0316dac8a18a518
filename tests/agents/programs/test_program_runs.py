"""One run of a program: its environments, the policy that is read, its failures and its end."""

import ast
import json
import os
import resource
import select
import signal
import socket
import subprocess
import sys
import textwrap
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import psutil
import pytest
from conftest import COMMAND, ROOT

from gathershare.agents import Fixed, Program
from gathershare.agents.learner import TrainingFailed, collect
from gathershare.agents.programs.algorithm import UserProgram
from gathershare.agents.programs.moves import PolicyFromMoves, unread_decisions
from gathershare.agents.programs.process import client_folder
from gathershare.agents.programs.server import Server
from gathershare.agents.supervisor import is_alive
from gathershare.envs import Arena, Rules
from gathershare.envs.core.errors import BadInput, BudgetSpent
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.values import generosity
from gathershare.experiments.user_code.programs import ProgramFiles

OLD_PYTHON = Path(os.environ.get("GATHERSHARE_OLD_PYTHON", ROOT / ".venv-old-gym/bin/python"))
ALL_FED = Rules(inequity=0.8, discount=0.3, threshold=0.05)
START = """
import json, os, sys, time
import gymnasium as gym

def play(env, action, steps=10**9):
    env.reset()
    for _ in range(steps):
        if any(env.step(action)[2:4]):
            env.reset()
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a script in an arena. Returns its checkpoints, and what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(source, words, arena, python=sys.executable, start=START, checkpoints=1, **more):
        Path("script.py").write_text(start + textwrap.dedent(source))
        program = Program([python, "script.py", *words.split()])
        output = tmp_path / "output.txt"
        algorithm = UserProgram(program, ProgramFiles(program.words), {}, output, **more)
        return collect(arena, algorithm.learn(arena, 7, checkpoints)), output.read_text()

    return run


def beside_equal(budget=400):
    return Arena(ALL_FED, budget, {1: Fixed(1.0)})


def shares(table):
    return generosity(states_of(ALL_FED), table).tolist()


def test_placeholders_are_filled_and_other_braces_are_not():
    program = Program("""python a.py --id={env} '{"a": {"b": {lr}}}' {{seed}} ${seed} \\\n {net}""")
    assert program.settings == ["lr", "net"]
    filled = program.filled({"env": "E", "lr": 0.5, "net": [64, 64], "seed": 1})
    assert filled[2:] == ["--id=E", '{"a": {"b": 0.5}}', "{seed}", "${seed}", "[64, 64]"]
    assert Program(str(program)) == program == Program(list(program.words))


@pytest.mark.parametrize("command", ["", [], "python 'a.py", None, [print]])
def test_a_bad_command_is_refused(command):
    with pytest.raises(BadInput, match=r"command line|cannot split"):
        Program(command)


def test_a_policy_is_read_from_late_moves_and_an_unseen_observation_is_no_choice():
    policy = PolicyFromMoves(2)
    for played in range(1, 1001):
        policy.add(played, 0, int(played > 800 and played % 10 > 0))
        if played <= 500 or played == 990:
            policy.add(played, 1, 1)
        if played in range(400, 800, 20):
            policy.add(played, 2, int(played > 500))
    assert policy(0).tolist() == [0.1, 0.9]
    assert policy(1).tolist() == policy(3).tolist() == [0.5, 0.5]
    assert policy(2).tolist() == [0, 1]


SAME_GAMES = """
import importlib, numpy as np
def first_steps(make):
    seen = []
    for api in "gymnasium", "multi", "parallel", "aec":
        env = make(api)
        seen.append(env.reset(seed=3))
        for step in range(12):
            action = np.int64(step % 3 == 0)
            if api == "aec":
                outcome = env.last()
                env.step(None if any(outcome[2:4]) else action)
                seen += [env.agent_selection, dict(env.rewards), env.state()]
            elif api == "parallel":
                outcome = env.step(dict.fromkeys(env.agents, action))
            else:
                outcome = env.step([action] * 2 if api == "multi" else np.array([action]))
            seen.append(outcome)
            if not env.agents if api in ("aec", "parallel") else any(outcome[2:4]):
                env.reset()
    return json.dumps(seen, default=lambda array: [array.tolist(), str(array.dtype)])
"""


def test_all_four_views_play_the_games_of_make_env(run):
    source = """
    module = importlib.import_module(sys.argv[3])
    print(first_steps(lambda api: {
        "gymnasium": lambda: gym.make(sys.argv[1]), "multi": lambda: gym.make(sys.argv[2]),
        "parallel": module.parallel_env, "aec": module.env}[api]()))
    """

    def arena():
        return Arena(Rules(sharing="ultimatum", memory=1), 100, {1: Fixed(0.0)})

    words = "{env} {multi_env} {pettingzoo}"
    _, printed = run(SAME_GAMES + textwrap.dedent(source), words, arena())
    names = {"json": json}
    exec(SAME_GAMES, names)
    assert printed.splitlines()[-1] == names["first_steps"](arena())


@pytest.mark.parametrize(
    ("words", "sharing", "horizon", "gamma"),
    [
        ("{multi_env} {gamma}", "dictator", "fixed", 0.25),
        ("{multi_env} {gamma}", "ultimatum", "fixed", 0.5),
        ("{env} {gamma}", "ultimatum", "fixed", 0.25),
        ("{pettingzoo} {gamma}", "ultimatum", "random", 1.0),
        ("{env}", "dictator", "random", 1.0),
    ],
)
def test_gamma_fits_the_view(words, sharing, horizon, gamma):
    algorithm = UserProgram(Program(f"python {words}"), None, {})
    assert algorithm._horizon_and_gamma(Rules(discount=0.25, sharing=sharing)) == (horizon, gamma)


def test_an_endless_program_is_stopped_and_its_curve_comes_from_its_moves(run):
    source = """
    print(*sys.argv[2:], oct(os.stat(os.environ["GATHERSHARE_CLIENT"]).st_mode)[-3:])
    unused, env = gym.make(sys.argv[1]), gym.make(sys.argv[1], render_mode=None)
    play(env, 0, 200)
    play(env, 1)
    """
    arena = beside_equal()
    found, printed = run(source, "{env} {gamma} {rounds} {seed} $HOME;", arena, checkpoints=4)
    assert printed == "0.3 400 7 $HOME; 700\n"
    assert found.rounds == [100, 200, 300, 400]
    assert [shares(table)[0] for table in found.tables] == [1, 1, 0, 0]
    assert [(use.api, use.horizon, use.seat) for use in arena.uses] == [("gymnasium", "fixed", 0)]
    assert "raced" not in arena.record()


@pytest.mark.parametrize("how", ["thread", "fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_copies_of_an_environment_share_the_budget(run, how):
    source = """
    import copy, multiprocessing, threading

    def go_on(env):
        env.step([1, 0])  # The copy is in the middle of the original's episode.
        play(env, [1, 0], 99)

    if __name__ == "__main__":
        env = gym.make(sys.argv[1])
        env.reset()
        how = sys.argv[2]
        Helper = threading.Thread if how == "thread" else multiprocessing.get_context(how).Process
        envs = [copy.deepcopy(env) if how == "thread" else env for _ in range(3)]
        helpers = [Helper(target=go_on, args=[one]) for one in envs]
        [helper.start() for helper in helpers]
        [helper.join() for helper in helpers]
    """
    arena = Arena(ALL_FED, 400)
    found, printed = run(source, f"{{multi_env}} {how} {{gamma}}", arena)
    assert (found.rounds, shares(found.tables[-1]), printed) == ([300], [0, 1], "")
    assert arena.record()["raced"]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import nothing", r"crashed with exit code 1 before it made .*No module named 'nothing'"),
        ("play(env(), 0, 150); 1 / 0", r"crashed .* after 150 of its 400 rounds \[ZeroDivision"),
        ("os.kill(os.getpid(), 9)", "killed, by signal 9"),
        ("play(gym.make('CartPole-v1'), 0, 5)", "never made our environment"),
        ("assert sys.argv[1] in gym.registry, 'not found in gym registry'", "--gym-packages"),
        ("env()", "stopped after 0 of its 400 rounds"),
        ("play(env(), 0, 20)", "stopped after 20 of its 400 rounds, too few"),
        ("play(env(), 2)", "illegal action 2"),
        ("e = env(); e.reset()\nwhile True: e.step(0)", "episode is over"),
        ("gym.make(sys.argv[1], players=3)", "unknown option 'players'"),
    ],
)
def test_a_failure_names_its_cause_and_shows_the_output(run, source, cause):
    start = START + "print('hello')\nenv = lambda: gym.make(sys.argv[1])\n"
    with pytest.raises(TrainingFailed, match=cause) as failure:
        run(source, "{env}", beside_equal(), start=start)
    assert "\nhello\n" in failure.value.output


def test_a_step_after_the_budgets_last_truncation_ends_the_run_well(run):
    source = "env = gym.make(sys.argv[1]); env.reset()\nwhile True: env.step(0)"
    assert run(source, "{env} {gamma}", beside_equal(50))[0].rounds == [50]


@pytest.mark.parametrize("seeds", [(1, 2, 3), (3, 1, 2)])
def test_the_last_round_goes_to_the_lowest_seed_whoever_asks_first(seeds):
    with ExitStack() as stack:
        path = stack.enter_context(client_folder()) / "socket"
        server = stack.enter_context(closing(Server(path, beside_equal(4), "fixed")))
        ends = {seed: stack.enter_context(socket.socket(socket.AF_UNIX)) for seed in seeds}
        for seed, end in ends.items():
            end.connect(str(path))
            server.answer(60)
            for request in ["make", "gymnasium", {}, None, seed], ["reset", seed], ["step", 0, 0]:
                end.sendall(f"{json.dumps(request)}\n".encode())
                server.answer(60)
        for end in ends.values():
            end.recv(10_000)
            end.sendall(b'["step", 0, 0]\n')
        with pytest.raises(BudgetSpent):
            server.answer(60)
        assert select.select(ends.values(), [], [], 0)[0] == [ends[1]]


def test_decisions_that_were_never_met_are_counted_but_an_even_choice_is_not(run):
    arena = Arena(Rules(sharing="ultimatum"), 300)
    run("play(gym.make(sys.argv[1]), [0, 0])", "{multi_env}", arena)
    # Each player was never offered the unequal split.
    assert arena.record() == {"unread_decisions_0": 1, "unread_decisions_1": 1}

    arena = Arena(ALL_FED, 10)
    arena("parallel", observation="index").reset()
    even = PolicyFromMoves(2)
    for move in range(60):
        for observation in range(states_of(ALL_FED).observer.indices):
            even.add(10, observation, move % 2)
    policies = {"player_0": even, "player_1": PolicyFromMoves(2)}
    table = arena.table_of(policies)
    assert shares(table) == [0.5, 0.5]
    found = unread_decisions(arena, policies, table)
    assert found == {"unread_decisions_0": 0, "unread_decisions_1": 1}


@pytest.mark.parametrize(
    ("words", "name"),
    [
        (["python", "My Projects/ppo.py", "{env}"], "ppo.py"),
        (["/my env/python", "-u", "my ppo.py", "--out=a.py"], "my_ppo.py"),
        (["bash", "-lc", "cd here; python ppo.py"], "bash"),
    ],
)
def test_a_program_is_named_after_its_script(words, name):
    assert Program(words).name == name


def test_a_program_gets_no_notebooks_backend_and_knows_its_longest_episode(run, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "module://matplotlib_inline.backend_inline")
    source = """
    env = gym.make(sys.argv[1], max_cycles=7)
    print(os.environ.get("MPLBACKEND"), env.spec.max_episode_steps, "TimeLimit" in str(env))
    play(env, [0, 0])
    """
    arena = Arena(Rules(sharing="ultimatum"), 20)
    assert run(source, "{multi_env} {gamma}", arena)[1] == "None 14 False\n"


def test_in_the_foreground_a_debugger_works(run, tmp_path, capfd, monkeypatch):
    monkeypatch.delenv("PYTHONBREAKPOINT", raising=False)
    (tmp_path / "typed").write_text("p 6 * 7\ncontinue\n")
    usual = os.dup(0)
    with (tmp_path / "typed").open() as typed:
        os.dup2(typed.fileno(), 0)
    try:
        source = "breakpoint()\nplay(gym.make(sys.argv[1]), 0)"
        _, kept = run(source, "{env}", beside_equal(), foreground=True)
    finally:
        os.dup2(usual, 0)
        os.close(usual)
    assert "(Pdb) 42" in kept
    assert capfd.readouterr().err == kept


def test_the_limit_on_open_files_is_raised_and_else_named(run, monkeypatch):
    source = "envs = [gym.make(sys.argv[1]) for _ in range(300)]\nplay(envs[0], 0)"
    usual = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, usual[1]))
    try:
        assert run(source, "{env}", beside_equal())[0].rounds == [400]
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, usual)
    monkeypatch.setattr("gathershare.agents.programs.server._allow_more_open_files", lambda: 120)
    with pytest.raises(TrainingFailed, match=r"over 20 environments.*ulimit -n"):
        run(source, "{env}", beside_equal())


def test_a_file_that_cannot_be_started_is_named(run, tmp_path):
    (tmp_path / "text").write_text("no program")
    (tmp_path / "text").chmod(0o700)
    with pytest.raises(TrainingFailed, match="it cannot be started: Exec format error"):
        run("", "{env}", beside_equal(), python="./text")


def test_a_dict_of_actions_is_not_read_as_its_keys(run):
    with pytest.raises(TrainingFailed, match="needs a list of 2 actions"):
        run("play(gym.make(sys.argv[1]), {0: 1, 1: 1})", "{multi_env}", beside_equal())


def test_the_client_is_written_in_python_3_6():
    ast.parse((ROOT / "agents/programs/client.py").read_text(), feature_version=(3, 6))


def test_a_lost_path_and_a_gym_that_is_too_old_are_named(run):
    with pytest.raises(TrainingFailed, match="it must keep the PYTHONPATH"):
        run(
            "os.execl(sys.executable, 'python', '-I', '-c', 'import gathershare_client')",
            "",
            beside_equal(),
        )
    with pytest.raises(TrainingFailed, match=r"needs Gymnasium, or gym from 0\.26"):
        run("sys.exit('gym.error.NameNotFound: as gym 0.23 says')", "{env}", beside_equal())


def test_a_hang_is_named(run, monkeypatch):
    with pytest.raises(TrainingFailed, match=r"timed out after 0\.1 s: it hangs, or never made"):
        run("import time; time.sleep(1000)", "{env}", beside_equal(), start="", seconds=0.1)

    # The clock jumps once the program has played its last round.
    arena = beside_equal()
    ticks = iter(range(0, 10**9, 100))
    monkeypatch.setattr(arena, "clock", lambda: next(ticks) if arena.played == 150 else 0)
    with pytest.raises(TrainingFailed, match=r"seems to hang, .* after 150 of its 400 rounds"):
        run("play(gym.make(sys.argv[1]), 0, 150); time.sleep(1000)", "{env}", arena)


STRAY = """
import signal, subprocess
signal.signal(signal.SIGTERM, signal.SIG_IGN)
orphan = "sleep 1000 >/dev/null & echo $!"
stray = subprocess.check_output(orphan, shell=True, start_new_session=True)
with open("draft", "w") as file:
    json.dump([os.getpid(), int(stray), os.environ["GATHERSHARE_CLIENT"]], file)
os.rename("draft", "started.json")
"""


def assert_nothing_is_left(folder):
    *pids, client = json.loads((folder / "started.json").read_text())
    left = [one for one in psutil.process_iter(["status"]) if one.pid in pids]
    assert [one for one in left if one.info["status"] != psutil.STATUS_ZOMBIE] == []
    assert not Path(client).exists()


def test_nothing_outlives_a_run_even_under_a_long_temporary_path(run, tmp_path, monkeypatch):
    (long := tmp_path / ("long" * 30)).mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(long))
    run(STRAY + "play(gym.make(sys.argv[1]), 0)", "{env}", beside_equal())
    assert_nothing_is_left(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("workers", "sent"), [(0, signal.SIGHUP), (0, signal.SIGKILL), (1, signal.SIGINT)]
)
def test_nothing_outlives_an_interrupted_command(tmp_path, workers, sent):
    (tmp_path / "script.py").write_text(START + STRAY + "time.sleep(1000)")
    words = ["train", "--workers", str(workers), "--", sys.executable, "script.py", "{multi_env}"]

    def heed_signals():  # A background job ignores these.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.signal(signal.SIGHUP, signal.SIG_DFL)

    with subprocess.Popen(COMMAND + words, cwd=tmp_path, preexec_fn=heed_signals) as command:
        while not (tmp_path / "started.json").exists():
            assert command.poll() is None
            time.sleep(0.05)
        supervisor = psutil.Process(json.loads((tmp_path / "started.json").read_text())[0]).parent()
        command.send_signal(sent)
    while is_alive(supervisor):
        time.sleep(0.05)
    assert_nothing_is_left(tmp_path)


@pytest.mark.slow
def test_the_libraries_own_checks_pass(run):
    source = """
    import importlib
    from gymnasium.utils.env_checker import check_env
    from pettingzoo.test import api_test, parallel_api_test
    module = importlib.import_module(sys.argv[2])
    check_env(gym.make(sys.argv[1]).unwrapped)
    api_test(module.env(), 100)
    parallel_api_test(module.parallel_env(observation="box", max_cycles=10), 100)
    print("all passed")
    play(gym.make(sys.argv[1]), 0)
    """
    assert "all passed" in run(source, "{env} {pettingzoo} {gamma}", beside_equal(2000))[1]


@pytest.mark.slow
@pytest.mark.skipif(not OLD_PYTHON.exists(), reason="needs old libraries: run `make old-gym`")
@pytest.mark.parametrize("library", ["gymnasium", "gym"])
@pytest.mark.parametrize("view", ["env", "multi_env"])
def test_old_libraries_without_gathershare(run, monkeypatch, library, view):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    start = "import importlib.util\nassert not importlib.util.find_spec('gathershare')\n"
    source = Path(__file__).with_name("q_program.py").read_text()
    arena = beside_equal(3000) if view == "env" else Arena(ALL_FED, 3000)
    words = f"--library {library} --env-id {{{view}}} --gamma {{gamma}} --steps {{rounds}}"
    found, printed = run(source, words, arena, OLD_PYTHON, start)
    assert {"gymnasium": "0.29.1 and NumPy 1.", "gym": "0.26.2 and NumPy 1."}[library] in printed
    learned = [shares(found.tables[-1])[seat] for seat in arena.seats]
    np.testing.assert_allclose(learned, 0.1, atol=0.05)  # It keeps more, but for exploring.
