"""Results and curves as rows: what the CSV files hold, as Python values."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from gathershare.envs.preferences import PREFERENCES
from gathershare.envs.rules import FIELDS
from gathershare.experiments.packing import unpack
from gathershare.experiments.plan import FELT, Learner, Plan, Run, varied_settings
from gathershare.experiments.storing.run_folder import RunFolder

if TYPE_CHECKING:
    from gathershare.experiments.reporting.runs import Runs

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
_IS_ESTIMATED = "estimated_from_moves"
_FURTHER = ("failure", "is_nash", "held_by", "undecided", "given_rules", "rounds_declared")
_AGAINST_PARTNER = ("partner", "seat", "regret", "is_best_response")


class Layout:
    """The columns that some folders' results need. Rows come in the folders' given order."""

    def __init__(self, folders: Sequence[RunFolder], runs: "Runs") -> None:
        self._folders, self._runs = folders, runs
        plans, tasks, self.seat_columns = runs.plans, runs.tasks, runs.seat_columns
        self._folder = ["folder"] if len(folders) > 1 else []
        self._has_partner = any(task.partner and not task.is_scored for task in tasks)

        results = [*self.seat_columns, *_VERDICTS, "rounds_played"]
        if any(task.is_scored for task in tasks):
            results += ["task", "solved", "score"]
        results += [*_FURTHER, *(_AGAINST_PARTNER if self._has_partner else ())]
        taken = {*FIELDS, "algo", "seed", "rounds", *results, "run", "folder"}
        self.settings = {
            f"setting_{key}" if key in taken else key: key for key in _settings_shown(runs.learners)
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
        regret = ["regret"] if self._has_partner else []
        self._measures = [*self.seat_columns, "nash_conv", *regret]
        # These let a curve be read without results.csv. A setting may be called "round" as well.
        which = {*FIELDS, "algo", *self.settings, "seed", "rounds", "task", "partner", "seat"}
        which |= {column for column, name in self._newer.items() if name == _IS_ESTIMATED}
        self.about_run = {
            f"setting_{name}" if name in ("round", *regret) else name: name
            for name in (*self._folder, *(name for name in self.columns if name in which))
        }
        self.curve_columns = ["run", "round", *self._measures, *self.about_run]

    def _facts(self, folder: RunFolder, run: Run, record: Row) -> Row:
        """All that a row can say of a run."""
        row = record | _planned(run) | {"folder": str(folder.path)}
        row |= {column: row.get(name) for column, name in self._newer.items()}
        settings = run.learner.all_settings
        return row | {column: settings.get(key) for column, key in self.settings.items()}

    def rows(self) -> Iterator[Row]:
        """One for each result. What is not known, or does not apply, is `None`."""
        for folder in self._folders:
            for record in self._runs.records(folder):
                row = self._facts(folder, folder.plan.run(record["run"]), record)
                yield {name: row.get(name) for name in self.columns}

    def curves(self) -> Iterator[tuple[Run, list[list[float]], Row]]:
        """Each run that has a curve, with its stored points and its columns of `about_run`."""
        for folder in self._folders:
            for run, result in folder.results():
                if result.curve:
                    row = self._facts(folder, run, {})
                    about = {column: row.get(name) for column, name in self.about_run.items()}
                    yield run, unpack(result.curve).tolist(), about

    def measures_of(self, players: int, point: Sequence[float]) -> Row:
        """A stored point, less its round, by the names of its columns."""
        seats = [f"{name}_{seat}" for name in ("generosity", "value") for seat in range(players)]
        stored = dict(zip(["nash_conv", *seats, "regret"], point, strict=False))
        return {name: stored.get(name) for name in self._measures}

    def curve_rows(self) -> Iterator[Row]:
        """One for each run and checkpoint."""
        for run, points, about in self.curves():
            for played, *rest in points:
                measures = self.measures_of(run.task.rules.players, rest)
                yield {"run": run.number, "round": int(played), **measures, **about}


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
    if any(learner.read_from_moves for plan in plans for learner in plan.learners):
        columns += [_IS_ESTIMATED, "unread_decisions", "output"]
    return columns


def _planned(run: Run) -> Row:
    """What the plan says of a run, but for its learner's settings."""
    task, learner = run.task, run.learner
    return {
        **vars(task.rules),
        "algo": learner.name,
        "seed": run.seed,
        "rounds": run.rounds,
        "task": task.id if task.is_scored else None,
        "draw": task.draw,
        "partner": task.partner and task.partner.name,
        "seat": task.partner and task.partner.learners_seat,
        "given_rules": learner.given_rules,
        "sees_others_rewards": learner.sees_others_rewards,
        _IS_ESTIMATED: learner.read_from_moves,
    }
