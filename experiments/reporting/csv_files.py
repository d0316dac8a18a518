"""Writing CSV files that a spreadsheet opens safely."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from numbers import Number
from pathlib import Path
from typing import Any

from gathershare.envs.rules import FIELDS
from gathershare.experiments.storing.files import replacing

Row = dict[str, Any]
_NUMBER = re.compile(r"-?\d+(\.\d+)?")


@lru_cache(maxsize=256)
def _quoted(text: str) -> str:
    """A spreadsheet computes a cell that begins like a formula, unless an apostrophe goes first."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow([f"'{text}" if is_formula else text, None])
    return line.getvalue().removesuffix(",\n")


def cell(value: Any, is_measured: bool = False) -> str:
    """A value as it stands in a file. A measured number gets twelve digits, a chosen one all."""
    if value is None:
        return ""
    kind = type(value)
    if kind is float:
        return f"{value:.12g}" if is_measured else repr(value)
    if kind is bool:
        return "true" if value else "false"
    if kind is int:
        return str(value)
    if isinstance(value, list | tuple):
        return _quoted(" ".join(map(repr, value)))
    return str(value) if isinstance(value, Number) else _quoted(str(value))


def write_lines(path: Path, columns: Iterable[str], lines: Iterable[str]) -> None:
    """Write the titles, and then lines of cells that are joined by commas already."""
    with replacing(path) as file:
        file.write(",".join(map(cell, columns)) + "\n")
        file.writelines(f"{line}\n" for line in lines)


def write(
    path: Path, columns: Sequence[str], rows: Iterable[Row], chosen: Collection[str] = FIELDS
) -> None:
    """Write rows that have just these columns, in this order. A variant's fields are `chosen`."""
    measured = [name not in chosen and not name.startswith("variant.") for name in columns]
    write_lines(path, columns, (",".join(map(cell, row.values(), measured)) for row in rows))
