"""A program as a learner in `train`, `benchmark` and `check`, by command and from Python."""

import json
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from conftest import rows

from gathershare.agents import Program
from gathershare.experiments import benchmark, check, load, train
from gathershare.experiments.kinds import make_plan
from gathershare.experiments.planning.settings import command_for
from gathershare.experiments.user_code.imports import CodeChanged
from gathershare.experiments.user_code.programs import ProgramFiles

pytestmark = pytest.mark.usefixtures("no_figures")

FLAGS = "--gamma {gamma} --steps {rounds} --seed {seed}"
ONE_SEAT = [sys.executable, "q.py", "--env-id", "{env}", *FLAGS.split()]
ALL_SEATS = [sys.executable, "q.py", "--env-id", "{multi_env}", *FLAGS.split()]
MARK = "estimated from its moves"


@pytest.fixture(autouse=True)
def script(tmp_path, monkeypatch):
    """Our Q-learning program, which also notes each of its starts."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(__file__).with_name("q_program.py"), "q.py")
    Path("q.py").write_text("open('starts', 'a').write('x')\n" + Path("q.py").read_text())
    return tmp_path / "q.py"


def starts():
    return len(Path("starts").read_text()) if Path("starts").exists() else 0


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["train --", ONE_SEAT], "needs a partner, and self-play has none: give it a partner"),
        (["benchmark --", ONE_SEAT], "run only the tasks that have one, with --groups response"),
        (["train --", ALL_SEATS, "--epsilon {eps}"], "give it with --set eps="),
        (["train --set lr=1 --", ALL_SEATS], "no learner here has a setting 'lr'"),
        (["train -- no_such_python q.py {env}"], "no_such_python is not found"),
        (["train -- q.py {env}"], "put its interpreter first"),
        (["train -- A=1 python q.py {env}"], "no shell runs it, so write env A=1"),
        (["check", ONE_SEAT], "a program comes last, after two hyphens"),
        (["train --", [sys.executable, "q.py"]], "the command of q.py names no environment"),
        (["train --ray 127.0.0.1:1 --", ALL_SEATS], "a program runs on this machine"),
        (["check q.py"], "q.py is a script, not a config"),
    ],
)
def test_a_mistake_is_named_before_any_run(cli, words, cause):
    code, _, errors = cli(*words)
    assert (code, starts(), Path("runs").exists()) == (2, 0, False)
    assert cause in errors


def test_a_path_with_a_space_that_was_split_is_named():
    write({"my env/python": ""})
    with pytest.raises(ValueError, match="my env/python has a space, so put it in quotes"):
        train(algo=Program("my env/python q.py {multi_env}"))


def test_a_script_may_name_our_environment_itself():
    write({"own.py": "gymnasium.make('gathershare_client:GatheringSharingMulti-v0')"})
    [learner] = make_plan("train", {"algo": Program([sys.executable, "own.py"])}).learners
    assert learner.runnable.require_installed() is None


def test_without_unix_sockets_a_program_is_refused_in_one_line(cli, monkeypatch):
    monkeypatch.delattr("socket.AF_UNIX")
    code, _, errors = cli("train --", ALL_SEATS)
    assert (code, errors.count("\n")) == (2, 1)
    assert "on Linux and macOS only" in errors


def test_train_says_that_decisions_were_never_met(cli):
    always_equal = """import sys, gymnasium
env = gymnasium.make(sys.argv[1])
while True:
    env.reset()
    while not any(env.step([0, 0])[2:4]):
        pass
"""
    write({"equal.py": always_equal})
    flags = "--sharing ultimatum --seeds 1 --rounds 300 --workers 0 --out a"
    _, printed, _ = cli("train", flags, "--", [sys.executable, "equal.py", "{multi_env}"])
    assert rows("a/results.csv")[0]["unread_decisions"] == "2"
    assert "too few late moves" in printed


@pytest.mark.parametrize("text", ["python q.py", "./run env.name={multi_env}"])
def test_a_command_line_as_plain_text_is_told_of_program(text):
    with pytest.raises(ValueError, match=r"give it as Program\("):
        check(text)


def test_the_command_that_we_print_gives_the_same_learner(cli, monkeypatch):
    program = Program([*ALL_SEATS, "--name", "a b; {tag}"])
    plan = make_plan("train", {"algo": program, "tag": "007"})
    _, *words = shlex.split(command_for("train", plan.learners[0]))
    again = []

    def note_plan(kind, config, keys, ray):
        again.append(make_plan(kind, keys))
        raise KeyboardInterrupt

    monkeypatch.setattr("gathershare.experiments.pipeline.run_experiment", note_plan)
    cli(words)
    assert again[0].learners == plan.learners
    assert plan.learners[0].settings == {"tag": "007"}


def test_train_sweeps_a_setting_and_its_folder_holds_one_version(cli, script):
    flags = "--partner equal --threshold 0.05 --rounds 1500 --seeds 1 --workers 0 --out a"
    words = ["train", flags, "--set eps=0.1,0.5 --", ONE_SEAT, "--epsilon {eps}"]
    code, printed, _ = cli(*words)
    careful, wild = found = rows("a/results.csv")
    assert (code, starts(), [row["eps"] for row in found]) == (0, 2, ["0.1", "0.5"])
    assert 0 < float(careful["regret"]) < float(wild["regret"]) / 2  # Exploring moves count.
    assert MARK in printed
    assert MARK in Path("a/report.html").read_text()
    assert all(row["estimated_from_moves"] == "true" for row in found + rows("a/curves.csv"))
    assert all("training with" in file.read_text() for file in Path("a/output").iterdir())

    assert cli("train a/config.toml --workers 0 --out b")[0] == 0
    assert [row["regret"] for row in rows("b/results.csv")] == [row["regret"] for row in found]

    script.write_text(script.read_text() + "# An edit.\n")
    code, _, errors = cli(*words)
    assert code == 2
    assert "differs in code of q.py" in errors
    assert cli("report a")[0] == 0
    assert MARK in str(load("a"))
    assert starts() == 4


def test_a_program_that_fails_is_started_once_and_its_output_is_shown(cli):
    code, _, errors = cli("train --seeds 5 --workers 0 --out a --", ALL_SEATS, "--typo")
    assert (code, starts()) == (1, 1)
    assert "it crashed with exit code 2 before it made our environment" in errors
    assert "unrecognized arguments: --typo" in errors


@pytest.mark.slow
def test_a_program_as_partner_keeps_its_output_and_is_tried_with_each_learner(cli):
    def broken(make_env, rounds, seed):
        raise ValueError("its own fault")

    def steady(make_env, rounds, seed):
        env = make_env("gymnasium")
        while make_env.rounds_left:
            env.reset()
            while not any(env.step(0)[2:4]):
                pass
        return lambda seen: 0

    keys = {"rounds": 300, "seeds": 2, "workers": 1, "timeout": 600, "out": "a"}
    found = train(algo=[broken, steady], partner=Program(ONE_SEAT), **keys).rows
    first, second, *others = (row["failure"] for row in found)
    assert "its own fault" in first
    assert second.startswith("not started")
    assert others == [None, None]
    for row in found[2:]:
        assert row["unread_decisions"] == 0
        assert "training with" in Path("a", row["partner_output"]).read_text()


def test_a_program_without_gamma_is_told_what_goes_untested(capsys):
    program = Program([sys.executable, "q.py", "--env-id", "{multi_env}", "--seed", "{seed}"])
    train(algo=program, rounds=300, seeds=1, workers=0, out="a")
    assert "How it treats a time limit" in capsys.readouterr().err
    (row,) = rows("a/results.csv")
    assert row["rounds_played"] == "300"  # It would never have stopped by itself.


@pytest.mark.slow
def test_benchmark_scores_a_program_beside_a_built_in_learner():
    keys = {"groups": "response", "rounds": 3000, "seeds": 1, "workers": 1, "out": "a"}
    found = benchmark([Program(ONE_SEAT), "q"], **keys)
    assert f"q.py ({MARK})" in str(found)
    assert f"q.py ({MARK})" in Path("a/report.html").read_text()
    ours = [row for row in rows("a/results.csv") if row["algo"] == "q.py"]
    assert not any(row["failure"] for row in ours)
    assert any(float(row["score"]) > 0.5 for row in ours)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "faults"), [(ONE_SEAT, []), ([*ALL_SEATS, "--team-reward"], ["summed_rewards"])]
)
def test_check_passes_a_program_that_explores_and_names_a_fault(cli, words, faults):
    code, printed, _ = cli("check --json --out a --", words)
    findings = json.loads(printed)
    assert (code, findings["faults"]) == (len(faults), faults)
    assert findings["estimated_from_moves"] is True
    assert MARK in str(load("a"))
    assert MARK in Path("a/report.html").read_text()


PROJECT = {
    "src/main.py": "import nets.mlp\n",
    "src/nets/mlp.py": "from . import layers\n",
    "src/nets/layers.py": "",
    "src/config/algs/ippo.yaml": "_target_: trainer.main\n",
    "src/trainer.py": "",
    "mine.json": "{}",
    "src/outputs/config.yaml": "",
    "src/unused.py": "",
    "model.json": "",
}


@pytest.mark.parametrize("edited", PROJECT)
def test_a_version_is_the_scripts_their_imports_and_their_configs(edited):
    write(PROJECT)
    words = [sys.executable, "src/main.py", "--params=mine.json", "--save", "model.json"]
    files = ProgramFiles(words)
    write({edited: "# Edited.\n"})
    is_part = edited not in ("src/outputs/config.yaml", "src/unused.py", "model.json")
    assert (ProgramFiles(words).checksum != files.checksum) == is_part
    if is_part:
        with pytest.raises(CodeChanged), files():
            pass
