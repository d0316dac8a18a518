"""`results.csv` and `curves.csv`, written in the order of the runs."""

import csv
import re
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from gathershare.envs.rules import FIELDS
from gathershare.experiments.storing.files import replacing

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
    path: Path, columns: Sequence[str], rows: Iterable[Any], chosen: Collection[str] = FIELDS
) -> None:
    """Write rows that have just these columns, in this order."""
    measured = [name not in chosen for name in columns]
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_as_text, columns))
        writer.writerows(map(_cell, row.values(), measured) for row in rows)
