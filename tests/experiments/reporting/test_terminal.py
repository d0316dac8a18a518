import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.terminal import Table

COMMAND = (
    "gathershare train --task precision/3a --algo my_learner:train --set 'tag=two words' "
    "--rounds 200000 --seeds 10 --timeout 60"
)
WORDS = st.text("abc0123456789.=-–", min_size=1, max_size=12)


@pytest.fixture(autouse=True)
def narrow_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def test_a_table_that_fits_is_printed_as_it_is():
    shown = terminal.text(Table(["learner", "score"], [["[b]q", "0.50"], ["日本", "1.00"]]))
    assert [line.strip() for line in shown.strip().splitlines()] == [
        "learner  score",
        "─" * 15,
        "[b]q     0.50",
        "日本     1.00",
    ]


def test_titles_wrap_before_cells_do():
    titles = [f"a rather long title {k}" for k in range(4)]
    shown = terminal.text(Table(titles, [["0.52 (0.07–0.98)"] * 4]))
    assert max(map(len, shown.splitlines())) <= 80
    assert shown.count("0.52 (0.07–0.98)") == 4


def test_a_sentence_wraps_within_its_cell():
    reason = "ValueError: " + "the learner gave up " * 6
    shown = terminal.text(Table(["learner", "reason"], [["a", reason], ["b", "it hung"]]))
    assert max(map(len, shown.splitlines())) <= 80
    assert " ".join(shown.split()).endswith(f"a {reason}b it hung")


@given(st.lists(st.lists(WORDS, min_size=9, max_size=9), min_size=1, max_size=5))
def test_no_cell_of_any_table_is_split_or_lost(lines):
    shown = terminal.text(Table(lines[0], lines[1:]))
    assert {cell for line in lines for cell in line} <= set(shown.split())


@pytest.mark.parametrize("rows", [0, 3, 14, 15, 16, 17, 200])
def test_a_summary_fits_one_screen_in_a_pipe_too(monkeypatch, capfd, rows):
    monkeypatch.delenv("COLUMNS")
    monkeypatch.delenv("LINES", raising=False)
    table = Table(["row"], [[str(row)] for row in range(rows)])
    lines = terminal.one_screen(["word " * 20], [table, "The end."]).splitlines()
    assert len(lines) <= 20
    assert max(map(len, lines)) <= 80
    assert lines[-1] == ("The end." if rows <= 13 else "The report has more.")
    assert sum(line.strip().isdigit() for line in lines) == min(rows, 13)


@pytest.mark.parametrize("whole", ["q envy=2 guilt=0.5", "0.52 (0.07–0.98)", "`--rounds 10k`"])
def test_prose_keeps_a_name_a_number_and_a_command_on_one_line(whole):
    for before in range(25, 45):
        prose = f"  {'a ' * before}{whole} and so on."
        lines = terminal.wrapped(prose).splitlines()
        assert any(whole in line for line in lines)
        assert all(line.startswith("  ") and len(line) <= 80 for line in lines)
        assert " ".join(lines).split() == prose.split()


def test_a_long_command_can_still_be_pasted():
    shown = terminal.wrapped(f"    {COMMAND}")
    assert [len(line) <= 80 for line in shown.splitlines()] == [True, True]
    assert shlex.split(shown.replace("\\\n", "")) == shlex.split(COMMAND)
    assert "--set 'tag=two words'" in shown


def test_output_to_a_file_is_not_broken(monkeypatch, capfd):
    monkeypatch.delenv("COLUMNS")
    terminal.show(COMMAND, "word " * 100)
    assert capfd.readouterr().out == f"{COMMAND}\n{'word ' * 100}\n"
