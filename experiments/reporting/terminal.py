"""Printing for people: tables and prose that fit the terminal, and numbers and games as text.

A line breaks only between words, so a number, name or command is never split. Nothing is read as
markup, so users' text stays text.
"""

import io
import json
import math
import re
import shutil
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import rich.box
import rich.table
from rich.cells import cell_len
from rich.console import Console

from gathershare.envs.rules import Rules
from gathershare.envs.settings import settings_of

_SCREEN = (80, 26)
"""The columns and lines of a summary that goes to a file or a pipe."""
_LINES_AROUND_SUMMARY = 6
"""The progress bar above it, and the paths and the prompt below."""
_UNLIMITED = 100_000
_LONGEST_WHOLE_WORD = 24
"""A longer word in a table, such as a path, is split if nothing else makes the table fit."""
_MORE = "The report has more."
_PLAIN: dict[str, Any] = dict.fromkeys(["markup", "emoji", "highlight", "force_jupyter"], False)
_SPACE_THAT_NEVER_BREAKS = re.compile(
    r"""
    (?<![,:;.]) [ ] (?=\S+=\S)        # Before a setting in a learner's name, as in "q envy=2".
    | (?<=[\d%]) [ ] (?=\([-+\d])     # Before an interval, as in "0.52 (0.48–0.56)".
    """,
    re.VERBOSE,
)
_NO_BREAK = "\N{NO-BREAK SPACE}"
_WORD_OF_COMMAND = re.compile(
    r"""
    \s* (?: --[\w-]+ [ ] (?!--) )?      # A flag stays with its value,
    (?: '[^']*' | "[^"]*" | \S )+       # and what is quoted is one word.
    """,
    re.VERBOSE,
)


class Table(NamedTuple):
    """Text in rows."""

    header: list[str]
    rows: list[list[str]]

    @classmethod
    def of(cls, columns: Mapping[str, Iterable[str]]) -> "Table":
        """The table that has these cells under these titles."""
        return cls(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


class Best(str):
    """The best cell of its column. A page and a paper's table show it in bold."""


def with_best(texts: Sequence[str], scores: Iterable[float], digits: int) -> list[str]:
    """Cells of which those are `Best` whose score, rounded as it is shown, is the highest."""
    shown = [round(float(score), digits) for score in scores]
    highest = max((score for score in shown if not math.isnan(score)), default=None)
    return [Best(cell) if own == highest else cell for cell, own in zip(texts, shown, strict=True)]


def first_rows(table: Table, most: int = 10) -> Iterator[str | Table]:
    """What the terminal shows of a table that may be long. Of an empty one it shows nothing."""
    if table.rows:
        yield Table(table.header, table.rows[:most])
    if len(table.rows) > most:
        yield f"The report has {counted(len(table.rows) - most, 'more row')}."


def console(stderr: bool = False) -> Console:
    """A console for progress bars, and for the messages that are printed beside them."""
    return Console(stderr=stderr, soft_wrap=True, **_PLAIN)


def _width() -> int:
    """The terminal's columns, or `COLUMNS` if that is set. A file or a pipe has no limit."""
    return shutil.get_terminal_size(fallback=(_UNLIMITED, _UNLIMITED)).columns


def text(*parts: str | Table, width: int | None = None) -> str:
    """Sentences and tables, one below the other, in lines of the terminal's width."""
    width = width or _width()
    blocks = [
        f"\n{_drawn(part, width)}\n" if isinstance(part, Table) else wrapped(part, width)
        for part in parts
    ]
    return "\n".join(blocks).replace("\n\n\n", "\n\n")  # Two tables share a blank line.


def show(*parts: str | Table) -> None:
    """Print sentences and tables."""
    print(text(*parts))


def one_screen(opening: Sequence[str], details: Iterable[str | Table]) -> str:
    """The whole opening, and then the details in their order, until the screen is full."""
    width, lines = shutil.get_terminal_size(fallback=_SCREEN)
    room = lines - _LINES_AROUND_SUMMARY

    def joined(*parts: str | Table) -> str:
        return text(*opening, *parts, width=width).rstrip("\n")

    def fits(*parts: str | Table) -> bool:
        return joined(*parts).count("\n") < room

    parts = list(details)
    if fits(*parts):
        return joined(*parts)
    shown: list[str | Table] = []
    for part in parts:
        if not fits(*shown, part, _MORE):
            break
        shown.append(part)
    if parts and isinstance(part, Table):
        tops = (Table(part.header, part.rows[:rows]) for rows in range(room, 1, -1))
        top = next((top for top in tops if fits(*shown, top, _MORE)), None)
        if top:
            shown.append(top)
    return joined(*shown, _MORE)


def wrapped(prose: str, width: int | None = None) -> str:
    """Prose in lines that fit. Each line that is broken keeps its indent."""
    return "\n".join(_wrapped_line(line, width or _width()) for line in prose.split("\n"))


def _wrapped_line(line: str, width: int) -> str:
    """A command goes on after a backslash, so that it can still be pasted."""
    if len(line) <= width:
        return line
    indent = line[: len(line) - len(line.lstrip())]
    if is_command(line):
        words = [word.replace(" ", _NO_BREAK) for word in command_words(line)]
        lines = _lines(indent + " ".join(words), width - 2, indent + "  ")
        return " \\\n".join(lines)
    line = re.sub("`[^`]*`", lambda code: code[0].replace(" ", _NO_BREAK), line)
    return "\n".join(_lines(_SPACE_THAT_NEVER_BREAKS.sub(_NO_BREAK, line), width, indent))


def _lines(line: str, width: int, indent: str) -> list[str]:
    lines = textwrap.wrap(
        line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return [line.replace(_NO_BREAK, " ") for line in lines]


def is_command(line: str) -> bool:
    """Whether a line, or a cell of a table, is a command for the reader to run."""
    return re.match(r"\s*gathershare \w+ (.* )?--\w", line) is not None


def command_words(command: str) -> list[str]:
    """The pieces of a command between which a line may break."""
    return [word.strip() for word in _WORD_OF_COMMAND.findall(command)]


def _drawn(table: Table, width: int) -> str:
    """A table, drawn by Rich. One whose words cannot fit side by side is wider than `width`."""
    drawn = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1))
    for title, cell_width in zip(table.header, _column_widths(table, width), strict=True):
        drawn.add_column(title, width=cell_width, overflow="fold")
    for row in table.rows:
        drawn.add_row(*(cell.replace("\n", " ") for cell in row))
    file = io.StringIO()
    Console(file=file, width=_UNLIMITED, color_system=None, **_PLAIN).print(drawn)
    return "\n".join(line.rstrip() for line in file.getvalue().splitlines())


def _column_widths(table: Table, width: int) -> list[int]:
    """Long titles wrap first, and then long cells. Left to itself, Rich would cut words short."""
    columns = list(zip(table.header, *table.rows, strict=True))
    widths = [max(map(cell_len, column)) for column in columns]
    of_words = [max(map(cell_len, " ".join(column).split()), default=0) for column in columns]
    of_cells = [max(map(cell_len, column[1:]), default=0) for column in columns]
    of_short_words = [min(longest, _LONGEST_WHOLE_WORD) for longest in of_words]
    for least in (list(map(max, of_cells, of_words)), of_words, of_short_words):
        while sum(widths) + 2 * len(widths) - 1 > width and widths != least:
            spare = [own - floor for own, floor in zip(widths, least, strict=True)]
            widths[spare.index(max(spare))] -= 1
    return widths


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print rows of text."""
    show(Table(list(header), [list(row) for row in rows]))


def counted(count: int, noun: str) -> str:
    """A count with its noun."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(words: Sequence[Any]) -> str:
    """Words as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(map(str, words[:-1])), *map(str, words[-1:])]))


def print_json(document: Any) -> None:
    """Print a document for programs."""
    print(json.dumps(document, indent=2, allow_nan=False))


def numbers(values: Iterable[float], digits: int = 6) -> str:
    """Several numbers on one line."""
    texts = [f"{value:.{digits}g}" for value in values]
    return f"{texts[0]} each" if len(texts) > 4 and len(set(texts)) == 1 else ", ".join(texts)


def value_text(value: Any, digits: int = 6) -> str:
    """The value of a field of `Rules`."""
    if isinstance(value, tuple | list):
        return f"({numbers(value, digits)})"
    return _rounded(value, digits) if isinstance(value, float) else str(value)


def _rounded(value: float, digits: int) -> str:
    """A number that the user typed is shown in full, and one from a range is rounded."""
    return f"{value:.10g}" if len(repr(value)) <= 11 else f"{value:.{digits}g}"


def yes_no(verdict: bool | None) -> str:
    """A verdict that may be unknown."""
    return "not known" if verdict is None else "yes" if verdict else "no"


def describe(rules: Rules, without: Iterable[str] = ()) -> str:
    """A game on one line: its main fields, and the others where they are not the default."""
    usual = vars(Rules(players=rules.players))
    main = "specialization", "inequity", "discount"
    usual |= {"players": 2, "sharing": None}
    return ", ".join(
        f"{name}={value_text(value)}"
        for name, value in settings_of(rules).items()
        if value is not None and name not in without and (name in main or value != usual.get(name))
    )
