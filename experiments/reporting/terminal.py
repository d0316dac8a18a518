"""Printing for people: tables and prose that fit the terminal, and numbers and games as text.

A line breaks only between words, so a number, name or command is never split. Output that goes to
a file or a pipe is not broken at all. Nothing is read as markup, so users' text stays text.
"""

import json
import math
import re
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from rich.cells import cell_len
from rich.console import Console

from gathershare.envs.rules import Rules

_MARGIN, _GAP = " ", "   "
_WORD_OF_PROSE = re.compile(
    r"""
    \s* (?: `[^`]*` | \S )+         # A word, or a command in backticks,
    (?: (?<![,:;.]) [ ] \S+=\S+     # with the settings in a learner's name, as in "q envy=2",
      | (?<=[\d%]) [ ] \([-+\d]\S*  # or with its interval, as in "0.52 (0.48–0.56)".
    )*
    """,
    re.VERBOSE,
)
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
    return Console(
        stderr=stderr,
        markup=False,
        emoji=False,
        highlight=False,
        soft_wrap=True,
        force_jupyter=False,
    )


def _width() -> int:
    """The terminal's columns, or `COLUMNS` if that is set. A file or a pipe has no limit."""
    return shutil.get_terminal_size(fallback=(sys.maxsize, 24)).columns


def text(*parts: str | Table) -> str:
    """Sentences and tables, one below the other, fitted to the terminal."""
    shown = "\n".join(table_text(*p) if isinstance(p, Table) else wrapped(p) for p in parts)
    return shown.replace("\n\n\n", "\n\n")  # Two tables share the blank line between them.


def show(*parts: str | Table) -> None:
    """Print sentences and tables."""
    print(text(*parts))


def wrapped(prose: str) -> str:
    """Prose in lines that fit. Each line that is broken keeps its indent."""
    return "\n".join(piece for line in prose.split("\n") for piece in _broken(line))


def _broken(line: str) -> Iterator[str]:
    """One line as several. A command goes on after a backslash, so that it can still be pasted."""
    indent = line[: len(line) - len(line.lstrip())]
    words, ending = _WORD_OF_PROSE, ""
    if is_command(line):
        words, ending, indent = _WORD_OF_COMMAND, " \\", indent + "  "
    width = _width()
    if cell_len(line) <= width:
        yield line
        return
    so_far = ""
    for word in words.findall(line):
        if so_far and cell_len(so_far + word + ending) > width:
            yield so_far + ending
            so_far = indent + word.lstrip()
        else:
            so_far += word
    yield so_far


def is_command(line: str) -> bool:
    """Whether a line, or a cell of a table, is a command for the reader to run."""
    return re.match(r"\s*gathershare \w+ (.* )?--\w", line) is not None


def command_words(command: str) -> list[str]:
    """The pieces of a command between which a line may break."""
    return [word.strip() for word in _WORD_OF_COMMAND.findall(command)]


def table_text(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table that fits the terminal, with a blank line above and below it.

    One that is too wide is cut into several, which each repeat the columns that name the rows. If
    that is not enough, or there is only one row, it is turned: each cell gets a line of its own.
    """
    lines = [[cell.replace("\n", " ") for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    groups = _column_groups(widths, _naming_columns(lines[1:]))
    is_too_wide = not all(_fits(widths, group) for group in groups)
    if len(lines) > 1 and (is_too_wide or (len(lines) == 2 and len(groups) > 1)):
        blocks = [list(_turned(lines[0], row)) for row in lines[1:]]
    else:
        blocks = [_aligned(lines, widths, group) for group in groups]
    return "\n" + "\n\n".join("\n".join(block) for block in blocks) + "\n"


def _naming_columns(rows: list[list[str]]) -> int:
    """How many of the first columns it takes to tell the rows apart."""
    distinct = len({tuple(row) for row in rows})
    count = 1
    while len({tuple(row[:count]) for row in rows}) < distinct:
        count += 1
    return count


def _fits(widths: list[int], columns: list[int]) -> bool:
    spaces = len(_MARGIN) + len(_GAP) * (len(columns) - 1)
    return spaces + sum(widths[k] for k in columns) <= _width()


def _column_groups(widths: list[int], repeated: int) -> list[list[int]]:
    """The columns in groups that fit side by side, each led by the first `repeated` columns."""
    groups = [list(range(repeated))]
    for column in range(repeated, len(widths)):
        if len(groups[-1]) > repeated and not _fits(widths, [*groups[-1], column]):
            groups.append(list(range(repeated)))
        groups[-1].append(column)
    return groups


def _padded(cell: str, width: int) -> str:
    return cell + " " * (width - cell_len(cell))


def _aligned(lines: list[list[str]], widths: list[int], columns: list[int]) -> list[str]:
    header, *rows = (_GAP.join(_padded(line[k], widths[k]) for k in columns) for line in lines)
    return [_MARGIN + line.rstrip() for line in (header, "─" * cell_len(header), *rows)]


def _turned(header: list[str], row: list[str]) -> Iterator[str]:
    """A row as lines of "title: cell". A cell that is too long for that goes below its title."""
    widest = max(map(cell_len, header)) + len(": ")
    for title, cell in zip(header, row, strict=True):
        line = _MARGIN + _padded(f"{title}:", widest) + cell
        if cell_len(line) > _width():
            yield f"{_MARGIN}{title}:"
            yield from _broken(f"{_MARGIN}{_GAP}{cell}")
        elif cell:
            yield line


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print rows of text."""
    print(table_text(header, rows))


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
        for name, value in vars(rules).items()
        if value is not None and name not in without and (name in main or value != usual[name])
    )
