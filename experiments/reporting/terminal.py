"""Printing for people. Nothing is read as markup, so users' text stays text."""

import json
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import rich.table
from rich import box
from rich.console import Console

from gathershare.envs.rules import Rules


class Table(NamedTuple):
    """Text in rows."""

    header: list[str]
    rows: list[list[str]]


def console(stderr: bool = False) -> Console:
    """A console that does not break lines or cells when its output goes to a file."""
    plain = Console(
        stderr=stderr,
        markup=False,
        emoji=False,
        highlight=False,
        soft_wrap=True,
        force_jupyter=False,
    )
    if not plain.is_terminal and not stderr:
        plain.width = 200
    return plain


def table_text(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Rows of text, laid out for the terminal."""
    table = rich.table.Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=False)
    for title in header:
        table.add_column(title, overflow="fold")
    for row in rows:
        table.add_row(*row)
    out = console()
    lines = out.render_lines(table, pad=False)
    return "\n".join("".join(segment.text for segment in line).rstrip() for line in lines)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print rows of text."""
    print(table_text(header, rows))


def counted(count: int, noun: str) -> str:
    """A count with its noun."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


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
    """A number that was typed is shown as it was. One from a range gets so many digits."""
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
