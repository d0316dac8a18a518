"""The rows of `results.csv` and `curves.csv`: the frame of runs, joined with what the plans say.

Each function takes the folders beside the runs, because rows come in the order that the user gave.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gathershare.envs.preferences import PREFERENCES
from gathershare.envs.rules import FIELDS
from gathershare.envs.settings import settings_of
from gathershare.experiments.plan import FELT, Learner, Task, varied_settings
from gathershare.experiments.reporting import csv_files
from gathershare.experiments.reporting.csv_files import Row
from gathershare.experiments.storing.run_folder import RunFolder

if TYPE_CHECKING:
    from gathershare.experiments.reporting.runs import Runs

_VERDICTS = (
    *("nash_conv", "worst_gain", "phase", "theory_phase"),
    *("is_equilibrium", "matches_theory", "holds_where_reachable"),
)
_FURTHER = ("failure", "is_nash", "held_by", "undecided", "given_rules", "rounds_declared")
_AGAINST_PARTNER = ("partner", "seat", "regret", "is_best_response")
_IS_ESTIMATED = "estimated_from_moves"
_SETTING = "setting "
"""In the joined frame it goes before a learner's setting, which may have any name."""
_RENAMED = {"task": "task_id", "folder": "path"}
"""The frame of runs has numbers under these names."""


def result_columns(runs: "Runs") -> dict[str, str]:
    """The titles of `results.csv`, in order, each with its column in the joined frame."""
    results = [*runs.seat_columns, *_VERDICTS, "rounds_played"]
    if any(task.is_scored for task in runs.tasks):
        results += ["task", "solved", "score"]
    results += _FURTHER
    if _has_partner(runs):
        results += _AGAINST_PARTNER
    taken = {*FIELDS, "algo", "seed", "rounds", *results, "run", "folder"}
    settings = {
        f"setting_{key}" if key in taken else key: _SETTING + key
        for key in _settings_shown(runs.learners)
    }
    omitted = set.intersection(*(set(plan.omitted_columns) for plan in runs.plans))

    def titled(*names: str) -> dict[str, str]:
        """A released program may have a setting with a newer column's name, and keeps its title."""
        return {
            f"gathershare_{name}" if name in settings else name: _RENAMED.get(name, name)
            for name in names
            if name not in omitted
        }

    columns = titled(*FIELDS, *runs.variant_columns, "algo") | settings
    columns |= titled("seed", "rounds", *results, *_newer_columns(runs), "run")
    return columns | titled("folder") if len(runs.folders) > 1 else columns


def _has_partner(runs: "Runs") -> bool:
    return any(task.partner and not task.is_scored for task in runs.tasks)


def _settings_shown(learners: Sequence[Learner]) -> list[str]:
    """Those that vary, and any social preference that is not 0: it changes what NashConv means."""
    felt = [
        FELT + name if FELT + name in learner.all_settings else name
        for learner in learners
        for name in PREFERENCES
        if getattr(learner.preferences, name)
    ]
    return list(dict.fromkeys([*varied_settings(learners), *felt]))


def _newer_columns(runs: "Runs") -> Iterator[str]:
    partners = [task.partner for task in runs.tasks if task.partner]
    are_meetings = any(partner.learns for partner in partners)
    partner_is_program = any(one.learner and one.learner.read_from_moves for one in partners)
    yield from ("welfare", "equality", "sees_others_rewards")
    if are_meetings:
        yield from ("partner_regret", "meeting")
    if len({task.draw for task in runs.tasks if task.is_scored}) > 1:
        yield "draw"
    if any(plan.stops_early for plan in runs.plans):
        yield "skipped"
    if partner_is_program or any(learner.read_from_moves for learner in runs.learners):
        yield from (_IS_ESTIMATED, "unread_decisions", "output")
    if partner_is_program:
        yield "partner_output"
    if runs.variant_columns:
        yield "theory_note"
    yield "verdict"


def _of_task(task: Task, variant_columns: Sequence[str]) -> Row:
    partner = task.partner
    return {
        **dict.fromkeys(variant_columns),
        **settings_of(task.rules),
        "task_id": task.id if task.is_scored else None,
        "draw": task.draw,
        "partner": partner and partner.name,
        "seat": partner and partner.learners_seat,
    }


def _of_learner(learner: Learner, settings: Sequence[str]) -> Row:
    return {
        **{_SETTING + key: learner.all_settings.get(key) for key in settings},
        "algo": learner.name,
        "given_rules": learner.given_rules,
        "sees_others_rewards": learner.sees_others_rewards,
    }


def _joined(
    runs: "Runs", folders: Sequence[RunFolder], convert: Callable[[Any], Any] = lambda value: value
) -> Iterator[Any]:
    """Frames that have every column of `result_columns`, a part of the runs at a time.

    What the plans say is passed through `convert`: once for each task and learner, not each run.
    """
    import pandas as pd  # It is slow to import.

    def table(rows: Iterable[Row]) -> Any:
        converted = [{name: convert(value) for name, value in row.items()} for row in rows]
        return pd.DataFrame(converted, dtype=object)

    settings = _settings_shown(runs.learners)
    tasks = table(_of_task(task, runs.variant_columns) for task in runs.tasks)
    learners = table(_of_learner(learner, settings) for learner in runs.learners)
    for folder in folders:
        for part in runs.parts(folder):
            whole = part.join(tasks, on="task").join(learners, on="learner")
            yield whole.assign(path=convert(str(folder.path)))


def _values(frame: Any, name: str) -> list[Any]:
    """A column as Python values. What is not known, or does not apply, is `None`."""
    values: list[Any] = frame[name].to_numpy(object, na_value=None).tolist()
    return values


def _as_rows(frame: Any, columns: Mapping[str, str]) -> Iterator[Row]:
    for row in zip(*(_values(frame, name) for name in columns.values()), strict=True):
        yield dict(zip(columns, row, strict=True))


def _as_lines(runs: "Runs", frame: Any, columns: Mapping[str, str]) -> Iterator[str]:
    """The lines of a frame in which what the plans say has been converted to cells."""
    cells = [
        [csv_files.cell(value, True) for value in _values(frame, name)]
        if name in runs.stored
        else frame[name].tolist()
        for name in columns.values()
    ]
    return map(",".join, zip(*cells, strict=True))


def result_rows(runs: "Runs", folders: Sequence[RunFolder]) -> Iterator[Row]:
    """One row for each result."""
    columns = result_columns(runs)
    for frame in _joined(runs, folders):
        yield from _as_rows(frame, columns)


def write_results(runs: "Runs", folders: Sequence[RunFolder], path: Path) -> None:
    """Write `results.csv`."""
    columns = result_columns(runs)
    frames = _joined(runs, folders, csv_files.cell)
    lines = (line for frame in frames for line in _as_lines(runs, frame, columns))
    csv_files.write_lines(path, columns, lines)


def _measures(runs: "Runs") -> list[str]:
    measures = [*runs.seat_columns, "nash_conv"]
    return [*measures, "regret"] if _has_partner(runs) else measures


def _about_run(runs: "Runs") -> dict[str, str]:
    """The columns that let a curve be read without `results.csv`."""
    wanted = {*FIELDS, *runs.variant_columns, _IS_ESTIMATED}
    wanted |= {"algo", "seed", "rounds", "task_id", "partner", "seat"}
    taken = {"round", *_measures(runs)}
    folder = {"folder": "path"} if len(runs.folders) > 1 else {}
    return folder | {
        f"setting_{title}" if title in taken else title: name
        for title, name in result_columns(runs).items()
        if name in wanted or name.startswith(_SETTING)
    }


def curve_columns(runs: "Runs") -> list[str]:
    """The titles of `curves.csv`."""
    return ["run", "round", *_measures(runs), *_about_run(runs)]


def _curves(runs: "Runs", frame: Any, about: Iterable[Any]) -> Iterator[tuple[int, int, Any, Any]]:
    """For each run with a curve: its number, its players, its points, and its entry of `about`."""
    by_run = dict(zip(frame.run, about, strict=True))
    for row, curve in runs.curves(frame[["folder", "run", "task"]]):
        yield row.run, runs.tasks[row.task].rules.players, curve.tolist(), by_run[row.run]


def _by_measure(measures: Sequence[str], players: int, point: Sequence[float]) -> Row:
    """A stored point, less its round, by the names of its columns."""
    seats = [f"{name}_{seat}" for name in ("generosity", "value") for seat in range(players)]
    stored = dict(zip(["nash_conv", *seats, "regret"], point, strict=False))
    return {name: stored.get(name) for name in measures}


def curve_rows(runs: "Runs", folders: Sequence[RunFolder]) -> Iterator[Row]:
    """One row for each run and checkpoint."""
    measures, columns = _measures(runs), _about_run(runs)
    for frame in _joined(runs, folders):
        for number, players, points, about in _curves(runs, frame, _as_rows(frame, columns)):
            for played, *rest in points:
                measured = _by_measure(measures, players, rest)
                yield {"run": number, "round": int(played), **measured, **about}


def write_curves(runs: "Runs", folders: Sequence[RunFolder], path: Path) -> None:
    """Write `curves.csv`. Few of its many points differ, so each is put into words only once."""
    measures, columns = _measures(runs), _about_run(runs)

    @lru_cache(maxsize=256)
    def in_words(players: int, *point: float) -> str:
        values = _by_measure(measures, players, point).values()
        return ",".join(csv_files.cell(value, True) for value in values)

    lines = (
        f"{number},{played:.0f},{in_words(players, *point)},{about}"
        for frame in _joined(runs, folders, csv_files.cell)
        for number, players, points, about in _curves(runs, frame, _as_lines(runs, frame, columns))
        for played, *point in points
    )
    csv_files.write_lines(path, curve_columns(runs), lines)
