"""`results.csv` and `curves.csv`, written in the order of the runs."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from gathershare.envs.rules import FIELDS
from gathershare.experiments.storing.files import replacing
from gathershare.experiments.storing.rows import Layout, Row

_NUMBER = re.compile(r"-?\d+(\.\d+)?")


@lru_cache(maxsize=256)
def _as_text(text: str) -> str:
    """A spreadsheet computes a cell that begins like a formula, unless an apostrophe goes first."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else text


def _cell(value: Any, is_measured: bool) -> Any:
    """A measured number gets twelve digits, and a chosen one all that it has."""
    kind = type(value)
    if kind is float:
        return f"{value:.12g}" if is_measured else value
    if kind is int or value is None:
        return value
    if kind is bool:
        return "true" if value else "false"
    if isinstance(value, list | tuple):
        return _as_text(" ".join(map(repr, value)))
    return _as_text(value) if isinstance(value, str) else value


def write(
    path: Path, columns: Sequence[str], rows: Iterable[Row], chosen: Collection[str] = FIELDS
) -> None:
    """Write rows that have just these columns, in this order."""
    measured = [name not in chosen for name in columns]
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_as_text, columns))
        writer.writerows(map(_cell, row.values(), measured) for row in rows)


def write_all(layout: Layout, folder: Path, with_curves: bool) -> None:
    """One row a run and, in the curves, one for each run and checkpoint."""
    if with_curves:
        _write_curves(layout, folder / "curves.csv")
    write(folder / "results.csv", layout.columns, layout.rows(), {*FIELDS, *layout.settings})


def _write_curves(layout: Layout, path: Path) -> None:
    """There are many points, and few different ones, so each is put into words only once."""

    @lru_cache(maxsize=256)
    def in_words(players: int, *measures: float) -> str:
        named = layout.measures_of(players, measures)
        return ",".join("" if value is None else f"{value:.12g}" for value in named.values())

    with replacing(path) as file:
        file.write(_line(layout.curve_columns))
        for run, points, about in layout.curves():
            number, players, end = run.number, run.task.rules.players, _line(about.values())
            lines = [
                f"{number},{played:.0f},{in_words(players, *rest)},{end}"
                for played, *rest in points
            ]
            file.write("".join(lines))


def _line(chosen: Iterable[Any]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(_cell(value, False) for value in chosen)
    return text.getvalue()
