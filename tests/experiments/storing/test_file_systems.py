"""No folder is lost to a kill, with or without file locks, and a damaged one says why."""

import errno
import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from conftest import ROOT

from gathershare.agents import load_policies
from gathershare.experiments import load, train
from gathershare.experiments.storing import connections, locks
from gathershare.experiments.storing.run_folder import RunFolder

pytestmark = pytest.mark.usefixtures("no_figures")
HERE = {"workers": 0, "rounds": 100}


def refuse_locks(monkeypatch, code=errno.ENOSYS):
    def refuse(*_):
        raise OSError(code, "no locks")

    monkeypatch.setattr("fcntl.flock", refuse)
    monkeypatch.setattr(connections, "_SECONDS_FOR_A_CHANGE", 0)


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "tests/stored/meeting_v4", tmp_path / "run")


def interrupt_a_change(folder):
    """Leave the database half changed, with its journal, as a kill does."""
    files = [folder / "runs.sqlite", folder / "runs.sqlite-journal"]
    before = files[0].read_bytes()
    with closing(sqlite3.connect(files[0])) as database:
        database.execute("PRAGMA cache_size = 1")  # So it writes before it commits.
        database.execute("UPDATE runs SET record = 'lost', policy = zeroblob(50000)")
        contents = [file.read_bytes() for file in files]
    assert contents[0] != before
    for file, data in zip(files, contents, strict=True):
        file.write_bytes(data)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc")
@pytest.mark.parametrize(
    ("file_system", "scenario", "files"),
    [
        ("locks", "grown", r"sqlite|rename run\.json|(open|fsync|rename) results|-output$"),
        ("no-locks", "grown", r"sqlite|held"),
        ("no-locks", "new", r"sqlite|fsync run\.json"),
        ("no-locks", "old", r"sqlite unlink|sqlite.* runs.sqlite$|rename run\.json|config.toml$"),
    ],
)
def test_a_kill_at_any_kind_of_write_loses_nothing(tmp_path, file_system, scenario, files):
    script = Path(__file__).with_name("killed_writer.py")
    words = [sys.executable, script, tmp_path, file_system, scenario, files]
    done = subprocess.run(words, capture_output=True, text=True, cwd=tmp_path)
    if "sqlite3_vfs_find" in done.stderr:
        pytest.skip("this Python hides SQLite's functions")
    assert done.returncode == 0, done.stderr
    assert "sqlite unlink runs.sqlite-journal" in done.stdout
    assert re.search(r"write\d* runs.sqlite\n", done.stdout)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, 524])
def test_a_file_system_without_locks_gets_markers(tmp_path, monkeypatch, code):
    refuse_locks(monkeypatch, code)
    folder = tmp_path / "without ?#%20"
    assert len(train(seeds=1, out=folder, **HERE).rows) == 1
    with locks.adding_runs(folder), pytest.raises(ValueError, match=r"no locks, so .*\.lock-held"):
        train(seeds=2, out=folder, **HERE)


def test_without_locks_a_reader_undoes_a_change_only_once_its_writer_is_gone(folder, monkeypatch):
    expected = load(folder).rows
    interrupt_a_change(folder)
    refuse_locks(monkeypatch)
    with locks.adding_runs(folder), pytest.raises(OSError, match=r"is writing.*\.lock-held"):
        load(folder)
    assert (folder / "runs.sqlite-journal").exists()
    assert load(folder).rows == expected


def test_without_locks_a_read_that_a_write_overlaps_is_repeated(folder, monkeypatch):
    refuse_locks(monkeypatch)
    monkeypatch.setattr(connections, "_SECONDS_FOR_A_CHANGE", 3600)
    file, counts = RunFolder(folder).database.file, []

    def count(database):
        counts.extend(database.execute("SELECT count(*) FROM runs").fetchone())
        if len(counts) == 1:
            with file.transaction() as writer:
                writer.execute("DELETE FROM runs WHERE number = 0")
        return counts[-1]

    assert (file.read(count), counts) == (3, [4, 3])


def test_without_locks_reading_writes_nothing(folder, monkeypatch):
    """So a read-only folder can be read. Permissions would not show that, as root ignores them."""
    expected = load(folder).rows
    (folder / "runs.sqlite.lock").mkdir()  # An earlier release left this when it was killed.
    for path in (folder, *folder.iterdir()):
        os.utime(path, ns=(0, 0))
    refuse_locks(monkeypatch)
    assert load(folder).rows == expected
    assert {path.stat().st_mtime_ns for path in (folder, *folder.iterdir())} == {0}


@pytest.mark.parametrize("has_locks", [True, False])
@pytest.mark.parametrize("kept", [-1, -500, -4096, -5000, 4096, 50, 1, 0])
def test_a_cut_database_gives_its_cause(cli, folder, monkeypatch, kept, has_locks):
    file = folder / "runs.sqlite"
    cut = file.read_bytes()[:kept]
    file.write_bytes(cut)
    if not has_locks:
        refuse_locks(monkeypatch)
    cause = "runs.sqlite is damaged: it has .* cut short"
    for read in (load, load_policies):
        with pytest.raises(ValueError, match=cause):
            read(folder)
    commands = [
        "report run",
        "evaluate run",
        "play --partner run",
        "train --partner run --out other",
    ]
    for command in (*commands, "train run/config.toml --workers 0 --out run"):
        code, _, said = cli(command)
        assert (code, "cut short" in said, said.count("\n")) == (2, True, 1)
    assert file.read_bytes() == cut


@pytest.mark.parametrize("change", [{"format_version": "4"}, {"finished": "false"}, {"runs": None}])
def test_a_manifest_with_a_value_of_the_wrong_type_is_refused(folder, change):
    file = folder / "run.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(ValueError, match=f"run.json is damaged: its '{min(change)}'"):
        load(folder)
