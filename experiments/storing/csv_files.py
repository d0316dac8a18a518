"""`results.csv` and `curves.csv`, written from the archive in the order of the runs."""

import csv
from collections.abc import Sequence
from typing import Any

from gathershare.envs.rules import FIELDS
from gathershare.experiments.storing.archive import unpack
from gathershare.experiments.storing.run_folder import RunFolder, replacing

_VERDICTS = (
    "nash_conv",
    "worst_gain",
    "phase",
    "theory_phase",
    "is_equilibrium",
    "matches_theory",
    "holds_where_reachable",
)


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return " ".join(map(repr, value))
    return "" if value is None else str(value)


def _measured(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else _cell(value)


def _by_seat(values: Sequence[float], players: int) -> list[str]:
    return [*(f"{value:.12g}" for value in values), *[""] * (players - len(values))]


def _seat_columns(players: int) -> list[str]:
    return [f"{name}_{seat}" for name in ("generosity", "value") for seat in range(players)]


def write_results(folder: RunFolder, players: int, extra: Sequence[str] = ()) -> None:
    """One row a run, with per-player columns for `players`, and `extra` keys of the records."""
    before, after = ("algo", "seed", "rounds"), (*_VERDICTS, "rounds_played", *extra)
    with replacing(folder.path / "results.csv") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*FIELDS, *before, *_seat_columns(players), *after, "run"])
        for number, record, _, _ in folder.archive.runs():
            writer.writerow(
                [_cell(record["rules"][name]) for name in FIELDS]
                + [record[key] for key in before]
                + _by_seat(record.get("generosity", ()), players)
                + _by_seat(record.get("values", ()), players)
                + [_measured(record.get(key)) for key in after]
                + [number]
            )


def write_curves(folder: RunFolder, players: int) -> None:
    """One row for each run and checkpoint."""
    with replacing(folder.path / "curves.csv") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["run", "round", *_seat_columns(players), "nash_conv"])
        for run in folder.archive.runs():
            n = run.record["rules"]["players"]
            for played, nash_conv, *seats in unpack(run.curve).tolist():
                shares, values = _by_seat(seats[:n], players), _by_seat(seats[n:], players)
                writer.writerow([run.number, int(played), *shares, *values, f"{nash_conv:.12g}"])
