"""Piped output gets a line of progress now and then."""

import threading
from types import SimpleNamespace

from gathershare.experiments.running import progress


def test_lines_come_ever_more_seldom_and_say_what_is_left(monkeypatch, capsys):
    now = 0
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: now))
    with progress.Lines(1000, 1200, timer=False) as lines:
        for now in range(1, 151):  # noqa: B007
            lines.advance(1)
    said = capsys.readouterr().err.splitlines()
    assert said[0] == "Runs: 1,005 of 1,200 finished after 0:00:05, about 0:03:15 to go"
    assert [int(line[8:11]) for line in said] == [5, 10, 20, 40, 80, 140]


def test_the_timer_speaks_although_no_run_finishes(monkeypatch):
    has_spoken = threading.Event()
    monkeypatch.setattr(progress, "FIRST_SECONDS", 0.01)
    monkeypatch.setattr(progress, "say", lambda line: has_spoken.set())
    with progress.Lines(0, None, timer=True):
        assert has_spoken.wait(600)
