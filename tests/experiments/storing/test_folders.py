"""Run folders keep users' files and learners apart."""

import importlib
import os
import shlex
import sys
import threading
from functools import partial

import pytest
from conftest import forget, rows

from gathershare.agents import Fixed, load_policies
from gathershare.experiments import benchmark, load, train
from gathershare.experiments.planning.settings import repeat_command
from gathershare.experiments.storing import files, locks
from gathershare.experiments.storing.run_folder import RunFolder

pytestmark = pytest.mark.usefixtures("no_figures")
HERE = {"workers": 0, "rounds": 1000}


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


def stopping_at(budget):
    """A learner that is interrupted in the runs with this many rounds, while a file says so."""

    def mine(make_env, rounds, seed):
        if rounds == budget and os.path.exists("interrupt"):
            raise KeyboardInterrupt
        return Fixed(seed % 100 / 100)

    return {"algo": mine, "seeds": 2, "discount": [0.3, 0.9], "workers": 0, "out": "run"}


@pytest.mark.parametrize(("growth", "added"), [([900, 10], 0), ([10, 20, 900], 2)])
def test_a_growth_that_is_given_up_loses_nothing(cli, tmp_path, capsys, growth, added):
    keys, table = stopping_at(900), tmp_path / "run/results.csv"
    first = train(rounds=10, **keys).rows
    before = table.read_bytes()
    (tmp_path / "interrupt").touch()
    with pytest.raises(KeyboardInterrupt) as stopped:
        train(rounds=growth, **keys)
    assert table.read_bytes() == before
    assert "still those of the last command" in stopped.value.__notes__[-1]
    assert "unfinished" in cli("report run")[1]
    load_policies("run", load("run").rows[0]["run"])
    assert "may number the runs differently" in capsys.readouterr().err
    with pytest.raises(ValueError, match="differs in seeds"):
        train(rounds=10, **keys | {"seeds": 1})

    assert train(rounds=10, **keys).rows == first
    assert table.read_bytes() == before
    assert not RunFolder(table.parent).note_on_old_outputs
    copies = [len(load(copy).rows) for copy in table.parent.glob("unfinished-*")]
    assert copies == ([4 + added] if added else [])


def test_an_unfinished_folder_may_drop_the_runs_that_have_no_result(cli, tmp_path):
    keys = stopping_at(900)
    (tmp_path / "interrupt").touch()
    with pytest.raises(KeyboardInterrupt):
        train(rounds=[10, 900], **keys)
    with pytest.raises(ValueError, match="different experiment"):
        train(rounds=20, **keys)
    assert [row["rounds"] for row in train(rounds=10, **keys).rows] == [10] * 4


def test_outputs_that_a_growth_does_not_write_again_are_removed_at_its_end(tmp_path):
    train(seeds=1, out=tmp_path, **HERE)
    for name in ("stale.csv", "changed.csv"):
        with files.replacing(tmp_path / name) as file:
            file.write("ours")
    (tmp_path / "changed.csv").write_text("theirs")
    train(seeds=2, out=tmp_path, **HERE)
    tables = {file.name for file in tmp_path.glob("*.csv")}
    assert tables == {"results.csv", "curves.csv", "changed.kept.csv"}
    assert (tmp_path / "config.toml").exists()


def test_an_opened_folder_does_not_change_as_runs_are_added(tmp_path):
    train(seeds=3, out=tmp_path, **HERE)
    last = RunFolder(tmp_path).result(2)
    forget(tmp_path, "number = 2")
    opened = RunFolder(tmp_path)
    opened.database.add([last])
    assert ([run.number for run, _ in opened.results()], opened.finished_runs) == ([0, 1], 2)
    reading = opened.results()
    next(reading)
    train(seeds=4, out=tmp_path, **HERE)
    with pytest.raises(OSError, match="grew while it was being read"):
        list(reading)


@pytest.mark.parametrize("missing", [1, 3])
def test_a_report_shows_a_folder_that_is_being_written(cli, tmp_path, missing):
    folder = tmp_path / "run"
    train(seeds=3, out=folder, **HERE)
    forget(folder, f"number < {missing}")
    with locks.adding_runs(folder):
        code, out, _ = cli("report run")
    assert (code, f"Unfinished: {missing} run" in out) == (0, True)
    assert "Unfinished" in (folder / "report.html").read_text()
