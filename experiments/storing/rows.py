"""A folder's runs and curves as rows: what the CSV files hold, as Python values."""

from collections.abc import Iterator, Sequence
from typing import Any

from gathershare.envs.rules import FIELDS
from gathershare.experiments.planning.entrants import varied_settings
from gathershare.experiments.storing.database import unpack
from gathershare.experiments.storing.run_folder import RunFolder

Row = dict[str, Any]
VERDICTS = (
    "nash_conv",
    "worst_gain",
    "phase",
    "theory_phase",
    "is_equilibrium",
    "matches_theory",
    "holds_where_reachable",
)
_SINCE_FORMAT_2 = ("is_nash", "held_by", "undecided", "given_rules", "rounds_declared")
_AGAINST_PARTNER = ("partner", "seat", "regret", "is_best_response")


class Layout:
    """The columns that some folders' runs need."""

    def __init__(self, folders: Sequence[RunFolder]) -> None:
        self.folders = folders
        tasks = [task for folder in folders for task in folder.experiment.tasks]
        players = range(max(task.rules.players for task in tasks))
        self.seat_columns = [
            f"{name}_{seat}" for name in ("generosity", "value") for seat in players
        ]
        self._folder = ["folder"] if len(folders) > 1 else []
        self._has_partner = any(task.partner and not task.id for task in tasks)
        is_first_format = all(folder.manifest["format_version"] == 1 for folder in folders)
        results = [*self.seat_columns, *VERDICTS, "rounds_played"]
        if any(task.id for task in tasks):
            results += ["task", "solved", "score", "failure"]
        if not is_first_format:  # Such a folder keeps the columns that its readers know.
            results += [] if "failure" in results else ["failure"]
            results += [*_SINCE_FORMAT_2, *(_AGAINST_PARTNER if self._has_partner else ())]
        fields = [name for name in FIELDS if name != "memory" or not is_first_format]
        taken = {*FIELDS, "algo", "seed", "rounds", *results, "run", "folder"}
        varied = varied_settings([e for folder in folders for e in folder.experiment.entrants])
        self.settings = {
            f"setting_{key}" if key in taken else key: key for own in varied.values() for key in own
        }
        self.columns = [*fields, "algo", *self.settings, "seed", "rounds", *results, "run"]
        self.columns += self._folder

    @property
    def curve_columns(self) -> list[str]:
        regret = ["regret"] if self._has_partner else []
        return ["run", "round", *self.seat_columns, "nash_conv", *regret, *self._folder]

    def rows(self) -> Iterator[Row]:
        """One for each finished run. What is not known, or does not apply, is `None`."""
        for folder in self.folders:
            for spec, (number, record, _, _) in folder.runs():
                row = {**record, **vars(spec.task.rules), "run": number, "folder": str(folder.path)}
                row |= _by_seat(record.get("generosity", ()), record.get("values", ()))
                row |= {name: spec.entrant.settings.get(key) for name, key in self.settings.items()}
                row["given_rules"] = spec.entrant.given_rules
                if partner := spec.task.partner:
                    row |= {"partner": partner.name, "seat": partner.learners_seat}
                yield {name: row.get(name) for name in self.columns}

    def curves(self) -> Iterator[tuple[int, int, list[list[float]], list[str]]]:
        """Each run's number, players and stored points, and its folder if there are several."""
        for folder in self.folders:
            name = [str(folder.path)] if self._folder else []
            for spec, run in folder.runs():
                if run.curve:
                    yield run.number, spec.task.rules.players, unpack(run.curve).tolist(), name

    def measures_of(self, players: int, point: Sequence[float]) -> Row:
        """A stored point, less its round, by the names of its columns."""
        nash_conv, *rest = point
        row = dict.fromkeys(self.seat_columns) | _by_seat(
            rest[:players], rest[players : 2 * players]
        )
        regret = rest[2 * players] if len(rest) > 2 * players else None
        return row | {"nash_conv": nash_conv} | ({"regret": regret} if self._has_partner else {})

    def curve_rows(self) -> Iterator[Row]:
        """One for each run and checkpoint."""
        for number, players, points, folder in self.curves():
            for played, *rest in points:
                row = {"run": number, "round": int(played), **self.measures_of(players, rest)}
                yield row | dict(zip(self._folder, folder, strict=True))


def _by_seat(generosity: Sequence[float], values: Sequence[float]) -> Row:
    shares = {f"generosity_{seat}": share for seat, share in enumerate(generosity)}
    return shares | {f"value_{seat}": value for seat, value in enumerate(values)}
