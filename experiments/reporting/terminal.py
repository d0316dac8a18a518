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
    plain = Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)
    if not plain.is_terminal and not stderr:
        plain.width = 200
    return plain


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print rows of text."""
    table = rich.table.Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=False)
    for title in header:
        table.add_column(title, overflow="fold")
    for row in rows:
        table.add_row(*row)
    console().print(table, soft_wrap=False)


def print_json(document: Any) -> None:
    """Print a document for programs."""
    print(json.dumps(document, indent=2, allow_nan=False))


def numbers(values: Iterable[float]) -> str:
    """Several numbers on one line."""
    texts = [f"{value:.6g}" for value in values]
    return f"{texts[0]} each" if len(texts) > 4 and len(set(texts)) == 1 else ", ".join(texts)


def value_text(value: Any) -> str:
    """The value of a field of `Rules`."""
    if isinstance(value, tuple | list):
        return f"({numbers(value)})"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def yes_no(verdict: bool | None) -> str:
    """A verdict that may be unknown."""
    return "not known" if verdict is None else "yes" if verdict else "no"


def describe(rules: Rules, without: Iterable[str] = ()) -> str:
    """A game on one line: its main fields, and the others where they are not the default."""
    usual, main = vars(Rules(players=rules.players)), ("specialization", "inequity", "discount")
    usual |= {"players": 2, "sharing": None}
    return ", ".join(
        f"{name}={value_text(value)}"
        for name, value in vars(rules).items()
        if value is not None and name not in without and (name in main or value != usual[name])
    )
