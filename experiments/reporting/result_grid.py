"""Training runs, from one folder or several, as the arrays that tables and figures read."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import FIELDS
from gathershare.envs.theory import Phase, closed_form
from gathershare.envs.theory.phase import phase_of
from gathershare.envs.theory.verdict import is_undecided
from gathershare.experiments.planning.entrants import Entrant, labels
from gathershare.experiments.planning.experiment import Run
from gathershare.experiments.planning.tasks import Task
from gathershare.experiments.reporting.mean_curves import MeanCurve
from gathershare.experiments.storing.database import Result, unpack
from gathershare.experiments.storing.run_folder import RunFolder

PHASES = list(Phase)
MOST_SEATS_SHOWN = 4
GIVEN_RULES = " (given the rules)"


def coordinate(task: Task, axis: str) -> Any:
    """Where a task lies on an axis."""
    if axis in FIELDS:
        return getattr(task.rules, axis)
    return task.id if axis == "task" else task.partner and getattr(task.partner, _OF_PARTNER[axis])


_OF_PARTNER = {"partner": "name", "seat": "learners_seat"}


class ResultGrid:
    """Arrays indexed [game, learner, seed], NaN where a run is missing or a verdict not known.

    One more game at the end has no runs, and stands for the holes in a grid. A failed run is
    `done`, has no phase, and counts as a no in every verdict. A run in two folders counts once.

    `phase` and `theory` hold positions in `PHASES`. Against a partner they are those of the learner
    alone and of its best response, `stable` says whether it best-responds, and `nash_conv` is its
    regret. `generosity` has a further axis: the seats of a game with few players, else their mean.
    """

    def __init__(self, folders: Sequence[RunFolder]) -> None:
        self.folders = folders
        plans = [folder.experiment for folder in folders]
        self.tasks = list(dict.fromkeys(task for plan in plans for task in plan.tasks))
        self.games = [task.rules for task in self.tasks]
        self.has_partner = self.tasks[0].partner is not None
        if any((task.partner is not None) != self.has_partner for task in self.tasks):
            raise BadInput("runs against a partner and runs without one cannot share a report")
        partners = {pair for folder in folders for pair in folder.code["partners"].items()}
        if len(partners) > len(dict(partners)):
            raise BadInput("these folders have different partners of one name")
        given = {axis for plan in plans for axis in plan.source.axes} | {"partner", "seat", "task"}
        self.varied: dict[str, list[Any]] = {}
        for axis in (*FIELDS, "partner", "seat", "task"):
            values = dict.fromkeys(coordinate(t, axis) for t in self.tasks if axis in given)
            if len(values) > 1:
                self.varied[axis] = list(values)
        self._line_up([entrant for plan in plans for entrant in plan.entrants])
        counts = {rules.players for rules in self.games}
        self.seats = max(counts) if len(counts) == 1 and max(counts) <= MOST_SEATS_SHOWN else 1
        self.seeds = max(plan.seeds for plan in plans)
        self._read()

    def _line_up(self, entrants: list[Entrant]) -> None:
        """A learner here is an entrant with one of its budgets."""
        distinct = {entrant.key: entrant for entrant in entrants}
        label = dict(zip(distinct, labels(list(distinct.values())), strict=True))
        found = {(e.key, rounds): e for e in entrants for rounds in e.budgets}
        self._learner_of = {learner: k for k, learner in enumerate(found)}
        self.budgets = [rounds for _, rounds in found]
        self.labels = []
        for (key, rounds), entrant in found.items():
            has_several = len({r for (_, r), e in found.items() if e.name == entrant.name}) > 1
            self.labels.append(
                label[key]
                + (f" rounds={rounds:,}" if has_several else "")
                + (GIVEN_RULES if entrant.given_rules else "")
            )

    def _read(self) -> None:
        shape = len(self.tasks) + 1, len(self.labels), self.seeds
        game_of = {task: k for k, task in enumerate(self.tasks)}
        columns = np.full((*shape, 9 + self.seats), np.nan)
        self.theory = np.array([*map(self._theory, self.tasks), np.nan])
        self.where = np.full((*shape, 2), -1)  # Each run's folder and number.
        self.curves = [MeanCurve() for _ in self.labels]
        self.failures: dict[tuple[str, str], int] = {}
        self.declared: set[str] = set()
        for place, folder in enumerate(self.folders):
            for spec, run in folder.runs():
                learner = self._learner_of[spec.entrant.key, spec.rounds]
                cell = game_of[spec.task], learner, spec.seed
                if self.where[cell][0] < 0:
                    self.where[cell] = place, run.number
                    columns[cell] = self._entries(spec, run, *cell[:2])
        self.phase, self.stable, self.reachable, self.matches, self.nash = np.moveaxis(
            columns[..., :5], -1, 0
        )
        self.by_need, self.by_reciprocity, self.undecided, self.nash_conv = np.moveaxis(
            columns[..., 5:9], -1, 0
        )
        self.generosity = columns[..., 9:]
        self.done: Array = self.where[..., 0] >= 0
        self.failed: Array = self.done & np.isnan(self.phase)

    def _theory(self, task: Task) -> float:
        theory = None if task.partner else closed_form.theory_generosity(task.rules)
        return np.nan if theory is None else PHASES.index(phase_of(theory))

    def _entries(self, spec: Run, run: Result, game: int, learner: int) -> list[Any]:
        record, partner = run.record, spec.task.partner
        if reason := record.get("failure"):
            key = self.labels[learner], reason
            self.failures[key] = self.failures.get(key, 0) + 1
            matches = None if partner or np.isnan(self.theory[game]) else 0
            return [None, 0, 0, matches, 0, 0, 0, 0, None] + [None] * self.seats
        if record.get("rounds_declared"):
            self.declared.add(self.labels[learner])
        self.curves[learner].add(spec.seed, run.curve, spec.task.rules.players)
        shares = record["generosity"]
        held_by = record.get("held_by")
        if partner:
            self.theory[game] = PHASES.index(phase_of([record["best_response_generosity"]]))
            phase = phase_of([shares[partner.learners_seat]])
            distance = record["regret"]
            verdicts = [record["is_best_response"], record["is_best_response"], None, None]
        else:
            phase, distance = record["phase"], record["nash_conv"]
            names = "is_equilibrium", "holds_where_reachable", "matches_theory", "is_nash"
            verdicts = [record.get(name) for name in names]
        undecided = record.get("undecided")
        if undecided is None:  # Folders of format 1 did not keep it.
            undecided = is_undecided(states_of(spec.task.rules), unpack(run.policy))
        shown = shares if self.seats > 1 else [sum(shares) / len(shares)]
        held = [held_by == "need", held_by == "reciprocity"]
        return [PHASES.index(phase), *verdicts, *held, undecided, distance, *shown]

    def run(self, game: int, learner: int, seed: int) -> Result:
        """A stored run."""
        place, number = self.where[game, learner, seed].tolist()
        return self.folders[int(place)].run(number)

    @property
    def distance(self) -> str:
        """What `nash_conv` is called."""
        return "regret" if self.has_partner else "NashConv"

    @cached_property
    def contested(self) -> Array:
        """[game] whether the theory's equilibrium competes with a selfish one."""
        two = [not self.has_partner and closed_form.contested(rules) for rules in self.games]
        return np.array([*two, False])

    @cached_property
    def has_memory(self) -> Array:
        """[game] whether it has records."""
        return np.array([*(rules.memory > 0 for rules in self.games), False])
