"""Kills a command as it writes its run folder, again and again, and sees that nothing is lost.

    python killed_writer.py FOLDER locks|no-locks new|grown|old [PATTERN]

SQLite lets a program replace the system calls that it makes, and Python reports its own to an
audit hook. So a forked copy of this process can kill itself just before any one write. Every
write is tried, which takes minutes. With a pattern for lines such as "fsync run.json.draft", only
the first, the middle one and the last of each matching kind are.
"""

import _sqlite3
import ctypes
import errno
import fcntl
import json
import os
import re
import shutil
import signal
import sqlite3
import sys
from collections import defaultdict
from contextlib import closing, redirect_stderr
from ctypes import CFUNCTYPE, c_char_p, c_int, c_int64, c_size_t, c_ssize_t, c_void_p
from io import StringIO
from pathlib import Path

from gathershare.experiments import load, train
from gathershare.experiments.reporting.results import Results
from gathershare.experiments.storing.database import Database
from gathershare.experiments.storing.files import replacing

STORED = Path(__file__).parents[2] / "stored"
_WRITE = CFUNCTYPE(c_ssize_t, c_int, c_void_p, c_size_t, c_int64)
SYSTEM_CALLS = {
    "pwrite": _WRITE,
    "pwrite64": _WRITE,
    "write": CFUNCTYPE(c_ssize_t, c_int, c_void_p, c_size_t),
    "ftruncate": CFUNCTYPE(c_int, c_int, c_int64),
    "unlink": CFUNCTYPE(c_int, c_char_p),
}
_replacements = []  # They must outlive this call.


class Vfs(ctypes.Structure):
    """`sqlite3_vfs`, as far as the two methods that we need."""

    _fields_ = (
        ("numbers", c_int * 3),
        ("pointers", c_void_p * 16),
        ("set_system_call", CFUNCTYPE(c_int, c_void_p, c_char_p, c_void_p)),
        ("get_system_call", CFUNCTYPE(c_void_p, c_void_p, c_char_p)),
    )


def sqlite_vfs():
    """Raises AttributeError if this Python hides SQLite's functions."""
    find = ctypes.CDLL(getattr(_sqlite3, "__file__", None)).sqlite3_vfs_find
    find.restype = ctypes.POINTER(Vfs)
    return find(None)


def before_each_write(folder, notice):
    """Have `notice(kind, file)` called before everything that changes the folder."""

    def report(kind, place):
        path = Path(os.readlink(f"/proc/self/fd/{place}") if isinstance(place, int) else place)
        if path.is_relative_to(folder):
            notice(kind, path.name)

    def watched(kind, call):
        def watching(place, *rest):
            report(kind, os.fsdecode(place) if isinstance(place, bytes) else place)
            return call(place, *rest)

        return watching

    def audit(event, arguments):
        is_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if is_write or event in ("os.rename", "os.remove", "os.mkdir"):
            report(event, arguments[0])

    vfs = sqlite_vfs()
    for name, signature in SYSTEM_CALLS.items():
        if address := vfs.contents.get_system_call(vfs, name.encode()):
            _replacements.append(signature(watched("sqlite " + name, signature(address))))
            vfs.contents.set_system_call(vfs, name.encode(), _replacements[-1])
    os.fsync = watched("fsync", os.fsync)
    sys.addaudithook(audit)


def in_copy(work):
    """Do some work in a forked process, and return its exit code."""
    if pid := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    try:
        work()
        os._exit(0)
    finally:
        os._exit(1)


def policies(folder):
    """The stored results, whatever their numbers."""
    return sorted(
        result.policy for result in Database(folder).results(0, Database(folder).revision())
    )


def write_results_only(results, path, helper=None):
    """A report's other files take long to make, and are all written in this same way."""
    with replacing(path / "results.csv") as file:
        file.write(repr(results.rows))


def main(place, locks, scenario, pattern=""):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "no locks")

    if locks == "no-locks":
        fcntl.flock = fcntl.lockf = refuse
    Results.write_files = write_results_only
    start, folder, log = (Path(place).resolve() / name for name in ("start", "run", "log"))
    keys = {"discount": [0.3, 0.9], "rounds": 100, "checkpoints": 1, "workers": 0}
    if scenario == "old":
        shutil.copytree(STORED / "grid_v1", start)
        keys |= {"specialization": 0.7, "discount": [0.52, 0.7], "algo": ["q", "wolf"]}
        keys |= {"rounds": 3000, "checkpoints": 2}
    elif scenario == "grown":
        train(seeds=2, out=start, **keys)
    else:
        start.mkdir()
    had = policies(start) if scenario != "new" else []

    def command():
        return train(seeds=4, out=folder, **keys)

    def start_again():
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(start, folder)

    def list_writes():
        writes = []
        before_each_write(folder, lambda *write: writes.append(" ".join(write)))
        command()
        log.write_text(json.dumps(writes))

    def kill_at(number):
        countdown = iter(range(number))

        def notice(*_):
            if next(countdown, None) is None:
                os.kill(os.getpid(), signal.SIGKILL)

        before_each_write(folder, notice)
        command()

    start_again()
    command()
    expected = (folder / "results.csv").read_bytes()
    start_again()
    assert in_copy(list_writes) == 0
    by_kind = defaultdict(list)
    for number, kind in enumerate(json.loads(log.read_text())):
        if re.search(pattern, kind):
            by_kind[kind].append(number)

    for kind, numbers in by_kind.items():
        sample = {numbers[0], numbers[len(numbers) // 2], numbers[-1]}
        for number in sorted(sample) if pattern else numbers:
            start_again()
            assert in_copy(lambda: kill_at(number)) == -signal.SIGKILL, kind  # noqa: B023
            if had and number % 2:  # A reader may come before the next writer.
                assert len(load(folder).rows) >= len(had), kind
                assert set(policies(folder)) >= set(had), kind
            command()
            assert (folder / "results.csv").read_bytes() == expected, kind
            with closing(sqlite3.connect(folder / "runs.sqlite")) as database:
                assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)], kind
            print(kind)


if __name__ == "__main__":
    with redirect_stderr(StringIO()):
        main(*sys.argv[1:])
