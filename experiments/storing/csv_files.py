"""`results.csv` and `curves.csv`, written from the archive in the order of the runs."""

import csv
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from gathershare.envs.rules import FIELDS
from gathershare.experiments.storing.rows import Layout, Row
from gathershare.experiments.storing.run_folder import replacing


def _cell(value: Any, is_measured: bool) -> Any:
    """A measured number gets twelve digits, and a chosen one all that it has."""
    if value is True or value is False:
        return "true" if value else "false"
    if type(value) is float and is_measured:
        return f"{value:.12g}"
    if isinstance(value, list | tuple):
        return " ".join(map(repr, value))
    return value


def write(
    path: Path, columns: Sequence[str], rows: Iterable[Row], chosen: Collection[str] = FIELDS
) -> None:
    """Write rows that have just these columns, in this order."""
    measured = [name not in chosen for name in columns]
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(map(_cell, row.values(), measured) for row in rows)


def write_all(layout: Layout, folder: Path, with_curves: bool) -> None:
    """One row a run and, in the curves, one for each run and checkpoint."""
    if with_curves:
        write(folder / "curves.csv", layout.curve_columns, layout.curve_rows())
    write(folder / "results.csv", layout.columns, layout.rows(), {*FIELDS, *layout.settings})
