"""Training runs, from one folder or several, as the arrays that tables and figures read."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import FIELDS
from gathershare.envs.theory import Phase, closed_form
from gathershare.envs.theory.phase import phase_of
from gathershare.experiments.plan import Learner, Plan, Result, Run, Task, labels
from gathershare.experiments.reporting.mean_curves import MeanCurve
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
        plans = [folder.plan for folder in folders]
        self.tasks = list(dict.fromkeys(task for plan in plans for task in plan.tasks))
        self.games = [task.rules for task in self.tasks]
        self.has_partner = self.tasks[0].partner is not None
        if any((task.partner is not None) != self.has_partner for task in self.tasks):
            raise BadInput("runs against a partner and runs without one cannot share a report")
        partners = {
            (task.partner.name, (task.partner.learner, task.partner.checksum))
            for plan in plans
            for task in plan.tasks
            if task.partner
        }
        if len(partners) > len(dict(partners)):
            raise BadInput("these folders have different partners of one name")
        given = {axis for plan in plans for axis in plan.config} | {"partner", "seat", "task"}
        self.varied: dict[str, list[Any]] = {}
        for axis in (*FIELDS, "partner", "seat", "task"):
            values = dict.fromkeys(coordinate(t, axis) for t in self.tasks if axis in given)
            if len(values) > 1:
                self.varied[axis] = list(values)
        self._label_learners(plans)
        counts = {rules.players for rules in self.games}
        self.seats = max(counts) if len(counts) == 1 and max(counts) <= MOST_SEATS_SHOWN else 1
        self.seeds = max(plan.seeds for plan in plans)
        self._read()

    def _label_learners(self, plans: Sequence[Plan]) -> None:
        """A learner that runs at several budgets counts as one learner for each."""
        found: dict[tuple[Learner, int], int] = {}
        budgets_of = defaultdict(set)
        for plan in plans:
            for learner, budgets in plan.budgets.items():
                budgets_of[learner.name].update(budgets)
                for rounds in budgets:
                    found.setdefault((learner, rounds), len(found))
        distinct = list(dict.fromkeys(learner for learner, _ in found))
        label = dict(zip(distinct, labels(distinct), strict=True))
        self._learner_of = found
        self.budgets = [rounds for _, rounds in found]
        self.labels = [
            label[learner]
            + (f" rounds={rounds:,}" if len(budgets_of[learner.name]) > 1 else "")
            + (GIVEN_RULES if learner.given_rules else "")
            for learner, rounds in found
        ]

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
            for run, result in folder.results():
                learner = self._learner_of[run.learner, run.rounds]
                cell = game_of[run.task], learner, run.seed
                if self.where[cell][0] < 0:
                    self.where[cell] = place, result.number
                    columns[cell] = self._entries(run, result, *cell[:2])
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

    def _entries(self, run: Run, result: Result, game: int, learner: int) -> list[Any]:
        record, partner = result.record, run.task.partner
        if reason := record.get("failure"):
            key = self.labels[learner], reason
            self.failures[key] = self.failures.get(key, 0) + 1
            matches = None if partner or np.isnan(self.theory[game]) else 0
            return [None, 0, 0, matches, 0, 0, 0, 0, None] + [None] * self.seats
        if record.get("rounds_declared"):
            self.declared.add(self.labels[learner])
        self.curves[learner].add(run.seed, result.curve, run.task.rules.players)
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
        undecided = record["undecided"]
        shown = shares if self.seats > 1 else [sum(shares) / len(shares)]
        held = [held_by == "need", held_by == "reciprocity"]
        return [PHASES.index(phase), *verdicts, *held, undecided, distance, *shown]

    def run(self, game: int, learner: int, seed: int) -> Result:
        """A stored run."""
        place, number = self.where[game, learner, seed].tolist()
        return self.folders[int(place)].result(number)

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
