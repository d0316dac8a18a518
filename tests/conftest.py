import csv
import json
import os
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

from gathershare.experiments.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-c", "from gathershare.experiments.cli import main; exit(main())"]
OPTIONAL = {"jax", "optax", "ray", "sb3_contrib", "stable_baselines3", "supersuit", "torch"}


def pytest_runtest_setup(item):
    """Ray contacts other hosts by itself, so it starts only where there are none to reach."""
    if item.get_closest_marker("ray") and [name for _, name in socket.if_nameindex()] != ["lo"]:
        pytest.skip("Ray needs a network namespace with loopback alone: run `make test-slow`")
    if item.get_closest_marker("ray") and find_spec("ray") is None:
        pytest.skip("needs ray")


def pytest_sessionfinish(session):
    """xdist interrupts a process of its own that needs over 5 s to end, as on a busy machine."""
    if hasattr(session.config, "workerinput"):
        signal.signal(signal.SIGINT, signal.SIG_IGN)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Some machines have no wheel of an optional library, and then its tests skip."""
    try:
        return (yield)
    except ModuleNotFoundError as error:
        if error.name in OPTIONAL and find_spec(error.name) is None:
            pytest.skip(f"needs {error.name}")
        raise


@pytest.fixture(autouse=True)
def wide_terminal(monkeypatch):
    """No line is broken or left out, whatever terminal the tests run in."""
    monkeypatch.setenv("COLUMNS", "10000")
    monkeypatch.setenv("LINES", "10000")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder. Returns its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        capsys.readouterr()
        code = main([part for word in words for part in _split(word)])
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing is most of the time of a small experiment, so tests of other things leave it out."""
    saver = "gathershare.experiments.reporting.saving.Saver.save"
    monkeypatch.setattr(saver, lambda self, plots, folder, chore: chore() or {})


def _split(word):
    if isinstance(word, list):
        return word
    return word.split() if isinstance(word, str) else [os.fspath(word)]


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def forget(folder, where):
    """Leave a run folder as an interruption would."""
    with closing(sqlite3.connect(folder / "runs.sqlite")) as database, database:
        database.execute(f"DELETE FROM runs WHERE {where}")
    (folder / "results.csv").unlink()
    manifest = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(manifest | {"finished": False}))


def run_notebook(notebook, folder):
    """Run its cells, however long the kernel takes to start."""
    from nbclient import NotebookClient

    place = {"metadata": {"path": folder}}
    NotebookClient(notebook, timeout=None, startup_timeout=3600, resources=place).execute()


def in_process(words, cwd, **options):
    """Run a command line in a process of its own."""
    return subprocess.run(
        COMMAND + words.split(), cwd=cwd, capture_output=True, text=True, **options
    )
