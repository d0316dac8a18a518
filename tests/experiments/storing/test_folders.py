"""Run folders keep users' files and learners apart, and old ones open and carry on."""

import importlib
import json
import shlex
import shutil
import sys
import threading
from functools import partial

import pytest
from conftest import ROOT, forget, rows

from gathershare.agents import Fixed, load_policies
from gathershare.agents.catalogue import LEARNERS
from gathershare.experiments import benchmark, load, train
from gathershare.experiments.planning import planner
from gathershare.experiments.planning.settings import repeat_command
from gathershare.experiments.storing.run_folder import RunFolder

pytestmark = pytest.mark.usefixtures("no_figures")
STORED = ROOT / "tests" / "stored"
HERE = {"workers": 0, "rounds": 1000}
OF_OBJECTS = ("object_v2", "none_v2")
FINISHED = sorted(
    file.parent.name for file in STORED.glob("*/results.csv") if (file.parent / "run.json").exists()
)


@pytest.fixture
def old(cli, tmp_path):
    """Copies a stored folder to `old`. Never write these again: they stand for users' folders."""
    for name in ("old_learner", "tuned_learner"):
        shutil.copy(STORED / f"{name}.txt", tmp_path / f"{name}.py")
    return lambda name: shutil.copytree(STORED / name, tmp_path / "old")


def assert_same_tables(folder, expected):
    for file in expected.glob("*.csv"):
        assert (folder / file.name).read_bytes() == file.read_bytes(), file.name


@pytest.mark.parametrize("name", FINISHED)
def test_released_folders_open_whole(cli, old, name):
    folder = old(name)
    assert cli("report old")[0] == 0
    assert_same_tables(folder, STORED / name)
    assert not list(folder.glob("*.kept.csv"))
    verdicts = json.loads(cli("evaluate old --json")[1])["verdicts"]
    expected = [float(row["value_0"]) for row in rows(folder / "results.csv")]
    assert [verdict["values"][0] for verdict in verdicts] == pytest.approx(expected)


@pytest.mark.parametrize(
    "name", [name for name in FINISHED if "_v2" in name and name not in OF_OBJECTS]
)
def test_released_folders_carry_on_from_their_own_configs(cli, old, name):
    folder = old(name)
    kind = RunFolder(folder).plan.kind
    assert "finished already" in cli(kind, "old/config.toml --workers 0 --out old")[2]
    forget(folder, "number % 3 = 0")
    assert cli(kind, "old/config.toml --workers 0 --out old")[0] == 0
    assert_same_tables(folder, STORED / name)


def test_a_folder_in_which_the_release_was_interrupted_carries_on(cli, old):
    folder = old("unfinished_v2")
    words = "--algo tuned_learner:train,q --discount 0.3,0.9 --seeds 2 --checkpoints 2"
    assert cli("train", words, "--rounds 2000 --workers 0 --out old")[0] == 0
    assert_same_tables(folder, STORED / "unfinished_v2_finished")


def test_a_released_benchmark_keeps_its_seeds_and_does_every_run(cli, old):
    old("frontier_v2")
    words = "benchmark q --suite frontier --groups precision,disguise --workers 0 --out old"
    assert cli(words)[0] == 0
    found = load("old").rows
    assert len(found) == 20 * 3
    assert all(row["phase"] for row in found)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("grid_v1", "train --specialization 0.7 --discount 0.52,0.7 --algo q,wolf --rounds 3000"),
        ("function_v1", "benchmark old_learner:train q --groups precision"),
    ],
)
def test_unfinished_folders_of_format_1_carry_on_and_grow(cli, old, tmp_path, name, words):
    folder, seeds = old(name), 1 + (name == "grid_v1")
    words += " --checkpoints 2" * (name == "grid_v1")
    forget(folder, "number % 3 > 0")
    assert cli(words, f"--seeds {seeds} --workers 0 --out old")[0] == 0
    assert_same_tables(folder, STORED / name)

    assert cli(words, "--seeds 3 --workers 0 --out old")[0] == 0
    assert cli(words.split()[0], "old/config.toml --workers 0 --out fresh")[0] == 0
    assert rows(folder / "results.csv") == rows(tmp_path / "fresh/results.csv")


def test_a_released_folder_knows_a_function_object_by_replaying_it(old):
    def learner_with(divisor):
        def mine(make_env, rounds, seed):
            return Fixed(seed % 100 / divisor)

        return mine

    keys = {"seeds": 3, "rounds": 10, "workers": 0, "out": old("object_v2")}
    with pytest.raises(ValueError, match="different experiment"):
        train(algo=learner_with(101), partner=lambda seen: 0, **keys)
    with pytest.raises(ValueError, match="policy of the partner"):
        train(algo=learner_with(100), partner=lambda seen: 1, **keys)
    assert len(train(algo=learner_with(100), partner=lambda seen: 0, **keys).rows) == 3


def test_a_released_folder_with_a_setting_of_none_carries_on(old):
    def tuned(make_env, rounds, seed, text="relu", sizes=(8,)):
        return Fixed(1 if text is None and sizes is None else 0)

    folder = old("none_v2")
    found = train(algo=tuned, text=[None], sizes=[None], seeds=2, out=folder, **HERE).rows
    assert [row["generosity_0"] for row in found] == [1, 1]
    assert RunFolder(folder).plan.learners[0].settings == {"text": None, "sizes": None}


def test_opening_needs_no_planner_and_no_catalogue(tmp_path, monkeypatch):
    new = train(algo=["q", "mine=wolf"], seeds=1, out=tmp_path, **HERE)
    expected = [new.rows, load(STORED / "sweep_v2").rows]
    for name in list(LEARNERS):
        monkeypatch.delitem(LEARNERS, name)
    monkeypatch.setitem(LEARNERS, "mine", None)
    monkeypatch.setattr(planner, "_Planner", None)
    for folder, wanted in zip((tmp_path, STORED / "sweep_v2"), expected, strict=True):
        assert load(folder).rows == wanted
        assert "is an equilibrium" in str(load(folder))


def test_we_delete_or_replace_only_what_we_wrote(tmp_path, capsys):
    train(seeds=1, out=tmp_path, **HERE)
    (tmp_path / "figures").mkdir(exist_ok=True)
    theirs = [tmp_path / "scorecard.notes.txt", tmp_path / "figures/phases_for_paper.pdf"]
    for file in (*theirs, tmp_path / "curves.csv"):
        file.write_text("a week of work")
    grown = train(seeds=2, out=tmp_path, **HERE)
    for note in ("one note", "another"):
        (tmp_path / "results.csv").write_text(note)
        grown.report()
    grown.report()
    kept = {file.name: file.read_text() for file in tmp_path.glob("*.kept*")}
    assert kept == {
        "curves.kept.csv": "a week of work",
        "results.kept.csv": "one note",
        "results.kept-2.csv": "another",
    }
    said = capsys.readouterr().err
    assert all(name in said for name in kept)
    assert [file.read_text() for file in theirs] == ["a week of work"] * 2
    assert len(rows(tmp_path / "results.csv")) == 2


def constant(make_env, rounds, seed, pick, unused=None):
    return Fixed(pick(0, 1))


@pytest.mark.parametrize("unused", [None, threading.Lock()], ids=["checksum", "replay"])
def test_a_folder_never_answers_for_another_learner(tmp_path, unused):
    keys = {"seeds": 1, "out": tmp_path, **HERE}
    for _ in range(2):
        (row,) = train(algo=partial(constant, pick=min, unused=unused), **keys).rows
        assert row["generosity_0"] == 0
    with pytest.raises(ValueError, match="different experiment"):
        train(algo=partial(constant, pick=max, unused=unused), **keys)


def test_a_changed_data_file_is_noticed_by_the_replay(tmp_path):
    def reading(make_env, rounds, seed):
        return Fixed(float((tmp_path / "share").read_text()))

    (tmp_path / "share").write_text("0.1")
    train(algo=reading, seeds=1, out=tmp_path / "run", **HERE)
    (tmp_path / "share").write_text("0.2")
    with pytest.raises(ValueError, match="now gives another result"):
        train(algo=reading, seeds=2, out=tmp_path / "run", **HERE)


def test_workers_run_the_version_that_was_passed(tmp_path, monkeypatch):
    text = "SHARE = {}\ndef train(*_): return lambda seen: [SHARE, 1 - SHARE]\n"
    (tmp_path / "edited.py").write_text(text.format(0.25))
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("edited")
    try:
        keys = {"algo": module.train, "workers": 1, "out": tmp_path / "run"}
        train(seeds=1, **keys)
        (tmp_path / "edited.py").write_text(text.format("0.75  # Changed."))
        assert [row["generosity_0"] for row in train(seeds=2, **keys).rows] == [0.25, 0.25]
        module.SHARE = 0.5
        with pytest.raises(ValueError, match="differs in code"):
            train(seeds=3, **keys)
    finally:
        del sys.modules["edited"]


def test_a_module_that_draws_as_it_is_imported_still_draws_from_each_seed(tmp_path, monkeypatch):
    text = "import random\nP = random.random()\ndef train(*_): return lambda seen: [P, 1 - P]\n"
    (tmp_path / "drawing.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    keys = {"algo": importlib.import_module("drawing").train, "workers": 1, "out": tmp_path / "a"}
    assert len({row["generosity_0"] for row in train(seeds=2, **keys).rows}) == 2
    (tmp_path / "drawing.py").write_text(text + "# Changed.")
    with pytest.raises(OSError, match="was changed"):
        train(seeds=3, **keys)


def test_the_same_command_retries_failed_runs_and_keeps_the_others(tmp_path):
    calls = []

    def needy(make_env, rounds, seed):
        calls.append(make_env.rules.discount)
        if make_env.rules.discount > 0.5:
            (tmp_path / "weights").read_text()
        return Fixed(1)

    keys = {"algo": needy, "discount": [0.2, 0.3, 0.9], "seeds": 1, "out": tmp_path / "run"}
    assert [bool(row["failure"]) for row in train(**keys, **HERE).rows] == [False, False, True]
    (tmp_path / "weights").touch()
    assert [row["failure"] for row in train(**keys, **HERE).rows] == [None] * 3
    assert calls[3:] == [0.2, 0.9]  # The replay, and the retry.
    assert [row["failure"] for row in rows(tmp_path / "run/results.csv")] == [""] * 3


def test_a_learner_that_has_only_failed_may_be_mended(tmp_path):
    train(algo={"mine": lambda *_: 1 / 0}, seeds=1, out=tmp_path, **HERE)
    (row,) = train(algo={"mine": lambda *_: Fixed(1)}, seeds=1, out=tmp_path, **HERE).rows
    assert row["failure"] is None


ECHO = """
def train(make_env, rounds, seed, text="relu", sizes=(8,), count=3, nothing=None):
    raise ValueError(repr([text, sizes, count, nothing]))
"""


@pytest.mark.parametrize(
    "chosen",
    [
        {"text": None, "sizes": None},
        {"text": "none", "sizes": [64, None], "nothing": "a,b"},
        {"text": "=1+1 $a$", "count": 2.0, "nothing": "7"},
    ],
)
def test_settings_come_back_as_they_were_and_the_printed_command_repeats_them(cli, chosen):
    with open("echo.py", "w") as file:
        file.write(ECHO)
    settings = {key: [value] for key, value in chosen.items()}
    keys = {"groups": "patience", "seeds": 1, "rounds": 10, "timeout": 7, "workers": 0}
    failure = benchmark("echo:train", set=settings, out="a", **keys).rows[0]["failure"]
    assert all(repr(value) in failure for value in chosen.values())
    plan = RunFolder(load("a").folder).plan
    assert chosen.items() <= plan.learners[0].settings.items()
    assert benchmark(config="a/config.toml", workers=0).rows[0]["failure"] == failure

    command = shlex.split(repeat_command(plan, plan.learners[0], plan.tasks[0], 10, 1))
    assert command[-2:] == ["--timeout", "7"]
    cli(command[1:], "--workers 0 --out b")
    assert load("b").rows[0]["failure"] == failure


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    typed = ["a", "=1+1", "+x", "-x", "@x", "-1"]
    found = train(algo=lambda *_, tag="a": Fixed(1), tag=typed, seeds=1, out=tmp_path, **HERE)
    assert [row["tag"] for row in load(tmp_path).rows] == typed == [r["tag"] for r in found.rows]
    written = [row["tag"] for row in rows(tmp_path / "results.csv")]
    assert written == ["a", "'=1+1", "'+x", "'-x", "'@x", "-1"]


def test_a_skipped_run_has_no_policies_and_all_runs_fills_it_in(tmp_path):
    keys = {"suite": "frontier", "groups": "static", "seeds": 2, "out": tmp_path, **HERE}
    early = benchmark("q", **keys).rows
    skipped = [row for row in early if row["skipped"]]
    assert skipped
    assert all((row["failure"], row["score"]) == (None, None) for row in skipped)
    with pytest.raises(ValueError, match="skipped"):
        load_policies(tmp_path, skipped[0]["run"])
    forget(tmp_path, "number % 3 = 0")
    assert benchmark("q", **keys).rows == early
    every = benchmark("q", all_runs=True, **keys).rows
    assert all(row["score"] is not None for row in every)
    assert all(every[row["run"]].items() <= row.items() for row in early if not row["skipped"])
