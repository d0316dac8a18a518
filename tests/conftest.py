import csv
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from gathershare.experiments.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-c", "from gathershare.experiments.cli import main; exit(main())"]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder. Returns its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])

    def run(*words):
        capsys.readouterr()
        code = main([part for word in words for part in _split(word)])
        return code, *capsys.readouterr()

    yield run
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__") if hasattr(module, "__dict__") else "").startswith(
            str(tmp_path)
        ):
            del sys.modules[name]


def _split(word):
    return word.split() if isinstance(word, str) else [os.fspath(word)]


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def in_process(words, cwd, **options):
    """Run a command line in a process of its own."""
    return subprocess.run(
        COMMAND + words.split(), cwd=cwd, capture_output=True, text=True, timeout=300, **options
    )
