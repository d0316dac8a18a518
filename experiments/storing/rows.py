"""Results and curves as rows: what the CSV files hold, as Python values."""

from collections.abc import Iterator, Sequence
from typing import Any

from gathershare.envs.preferences import PREFERENCES
from gathershare.envs.rules import FIELDS
from gathershare.envs.theory.verdict import welfare_and_equality
from gathershare.experiments.packing import unpack
from gathershare.experiments.plan import FELT, Learner, Plan, Result, Run, varied_settings
from gathershare.experiments.storing.run_folder import RunFolder

Row = dict[str, Any]
_VERDICTS = (
    "nash_conv",
    "worst_gain",
    "phase",
    "theory_phase",
    "is_equilibrium",
    "matches_theory",
    "holds_where_reachable",
)
_FURTHER = ("failure", "is_nash", "held_by", "undecided", "given_rules", "rounds_declared")
_AGAINST_PARTNER = ("partner", "seat", "regret", "is_best_response")


class Layout:
    """The columns that some folders' results need."""

    def __init__(self, folders: Sequence[RunFolder]) -> None:
        self.folders = folders
        plans = [folder.plan for folder in folders]
        tasks = [task for plan in plans for task in plan.tasks]
        seats = range(max(task.rules.players for task in tasks))
        self.seat_columns = [f"{name}_{seat}" for name in ("generosity", "value") for seat in seats]
        self._folder = ["folder"] if len(folders) > 1 else []
        self._has_partner = any(task.partner and not task.is_scored for task in tasks)

        results = [*self.seat_columns, *_VERDICTS, "rounds_played"]
        if any(task.is_scored for task in tasks):
            results += ["task", "solved", "score"]
        results += [*_FURTHER, *(_AGAINST_PARTNER if self._has_partner else ())]
        taken = {*FIELDS, "algo", "seed", "rounds", *results, "run", "folder"}
        learners = [learner for plan in plans for learner in plan.learners]
        self.settings = {
            f"setting_{key}" if key in taken else key: key for key in _settings_shown(learners)
        }
        # A released program may have a setting of such a name, and then that keeps its column.
        self._newer = {
            f"gathershare_{name}" if name in self.settings else name: name
            for name in _newer_columns(plans)
        }
        omitted = set.intersection(*(set(plan.omitted_columns) for plan in plans))
        self.columns = [
            *(name for name in FIELDS if name not in omitted),
            *("algo", *self.settings, "seed", "rounds"),
            *(name for name in results if name not in omitted),
            *(column for column, name in self._newer.items() if name not in omitted),
            *("run", *self._folder),
        ]

    @property
    def curve_columns(self) -> list[str]:
        regret = ["regret"] if self._has_partner else []
        return ["run", "round", *self.seat_columns, "nash_conv", *regret, *self._folder]

    def rows(self) -> Iterator[Row]:
        """One for each result. What is not known, or does not apply, is `None`."""
        for folder in self.folders:
            for run, result in folder.results():
                row = _all_about(run, result) | {"folder": str(folder.path)}
                row |= {column: row.get(name) for column, name in self._newer.items()}
                settings = run.learner.all_settings
                row |= {column: settings.get(key) for column, key in self.settings.items()}
                yield {name: row.get(name) for name in self.columns}

    def curves(self) -> Iterator[tuple[int, int, list[list[float]], list[str]]]:
        """Each run's number, players and stored points, and its folder if there are several."""
        for folder in self.folders:
            name = [str(folder.path)] if self._folder else []
            for run, result in folder.results():
                if result.curve:
                    yield run.number, run.task.rules.players, unpack(result.curve).tolist(), name

    def measures_of(self, players: int, point: Sequence[float]) -> Row:
        """A stored point, less its round, by the names of its columns."""
        nash_conv, *rest = point
        row = dict.fromkeys(self.seat_columns)
        row |= _by_seat(rest[:players], rest[players : 2 * players])
        regret = rest[2 * players] if len(rest) > 2 * players else None
        return row | {"nash_conv": nash_conv} | ({"regret": regret} if self._has_partner else {})

    def curve_rows(self) -> Iterator[Row]:
        """One for each run and checkpoint."""
        for number, players, points, folder in self.curves():
            for played, *rest in points:
                row = {"run": number, "round": int(played), **self.measures_of(players, rest)}
                yield row | dict(zip(self._folder, folder, strict=True))


def _settings_shown(learners: Sequence[Learner]) -> list[str]:
    """Those that vary, and any social preference that is not 0: it changes what NashConv means."""
    felt = [
        FELT + name if FELT + name in learner.all_settings else name
        for learner in learners
        for name in PREFERENCES
        if getattr(learner.preferences, name)
    ]
    return list(dict.fromkeys([*varied_settings(learners), *felt]))


def _newer_columns(plans: Sequence[Plan]) -> list[str]:
    columns = ["welfare", "equality", "sees_others_rewards"]
    tasks = [task for plan in plans for task in plan.tasks]
    if any(task.partner and task.partner.learns for task in tasks):
        columns.append("partner_regret")
    if len({task.draw for task in tasks if task.is_scored}) > 1:
        columns.append("draw")
    if any(plan.stops_early for plan in plans):
        columns.append("skipped")
    return columns


def _all_about(run: Run, result: Result) -> Row:
    """All that a row can say of a result, but for its learner's settings."""
    record, task = result.record, run.task
    row = {"skipped": False, **record, **vars(task.rules), "run": run.number, "draw": task.draw}
    row["given_rules"] = run.learner.given_rules
    row["sees_others_rewards"] = run.learner.sees_others_rewards
    if values := record.get("values"):
        row |= _by_seat(record["generosity"], values)
        row["welfare"], row["equality"] = welfare_and_equality(values, task.rules.discount)
    if partner := task.partner:
        row |= {"partner": partner.name, "seat": partner.learners_seat}
        if values and partner.learns:
            gains = enumerate(record["gains"])
            row["partner_regret"] = sum(x for seat, x in gains if seat != partner.learners_seat)
    return row


def _by_seat(generosity: Sequence[float], values: Sequence[float]) -> Row:
    shares = {f"generosity_{seat}": share for seat, share in enumerate(generosity)}
    return shares | {f"value_{seat}": value for seat, value in enumerate(values)}
