"""A benchmark's results as arrays, read from its run folders."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.benchmarks import suites
from gathershare.experiments.plan import Learner, Plan, Run, Suite, labels
from gathershare.experiments.storing.run_folder import RunFolder


@dataclass
class LearnerRuns:
    """One learner's runs, as [draw, task, seed, budget] arrays.

    Attributes:
        plan: the plan whose timeout a command must have to repeat these runs.
        score: NaN where a run was skipped or is still to do, as are `solved` and `played`.
        misses: why runs at the largest budget scored 0, by (draw, task, seed).
        failures: how many runs raised, hung or crashed, by task and reason.
    """

    learner: Learner
    plan: Plan
    score: Array
    solved: Array
    played: Array
    skipped: Array
    declared: bool = False
    misses: dict[tuple[int, int, int], str] = field(default_factory=dict)
    failures: Counter[tuple[str, str]] = field(default_factory=Counter)

    @classmethod
    def empty(cls, learner: Learner, plan: Plan, draws: Sequence[Suite], seeds: int) -> Self:
        """Arrays in which every run is still to do."""
        shape = len(draws), len(draws[0].tasks), seeds, len(draws[0].budgets)
        score, solved, played = np.full((3, *shape), np.nan)
        return cls(learner, plan, score, solved, played, np.zeros(shape, bool))

    @property
    def seeds(self) -> int:
        return int(self.score.shape[2])

    @property
    def is_finished(self) -> bool:
        return bool(np.all(self.skipped | ~np.isnan(self.score)))


class SuiteRuns(NamedTuple):
    """The runs of all learners.

    Attributes:
        draws: the suite in each draw, cut down to the tasks and budgets that were run.
        stops_early: whether seeds stopped climbing their ladders at the first score of 0.
    """

    draws: list[Suite]
    learners: dict[str, LearnerRuns]
    stops_early: bool = False

    @property
    def suite(self) -> Suite:
        """The first draw. All draws have the same task ids and budgets."""
        return self.draws[0]

    @property
    def has_standard_budgets(self) -> bool:
        return self.suite.budgets == suites.named(self.suite.name, self.suite.draw).budgets


def draws_of(plan: Plan) -> list[Suite]:
    """The suite in each of a plan's draws, cut down to the plan's tasks and budgets."""
    found = []
    for draw in sorted({task.draw for task in plan.tasks}, key=lambda draw: draw or 0):
        suite = suites.named(plan.config["suite"], draw)
        tasks = tuple(task for task in suite.tasks if task.group in plan.config["groups"])
        found.append(suite._replace(tasks=tasks, budgets=tuple(plan.config["rounds"])))
    return found


def read(folders: Sequence[RunFolder]) -> SuiteRuns:
    """The runs in benchmark folders. A run that two of them hold counts once."""
    plans = [folder.plan for folder in folders]
    draws = draws_of(plans[0])
    if any(draws_of(plan) != draws for plan in plans):
        raise BadInput(
            "benchmarks can share a report only if their suite, draw, groups and rounds agree"
        )
    by_learner = {
        learner: LearnerRuns.empty(learner, plan, draws, plan.seeds)
        for plan in sorted(plans, key=lambda plan: plan.seeds)  # The one with most seeds stays.
        for learner in plan.learners
    }
    places = {task: (d, t) for d, suite in enumerate(draws) for t, task in enumerate(suite.tasks)}
    for folder in folders:
        for run, result in folder.results():
            runs = by_learner[run.learner]
            cell = (*places[run.task], run.seed, draws[0].budgets.index(run.rounds))
            if np.isnan(runs.score[cell]):
                _enter(runs, cell, run, result.record)
    learners = dict(zip(labels(list(by_learner)), by_learner.values(), strict=True))
    return SuiteRuns(draws, learners, any(plan.stops_early for plan in plans))


def _enter(
    runs: LearnerRuns, cell: tuple[int, int, int, int], run: Run, record: Mapping[str, Any]
) -> None:
    runs.skipped[cell] = record.get("skipped", False)
    if runs.skipped[cell]:
        return
    runs.score[cell] = record["score"]
    runs.solved[cell] = record["solved"]
    runs.played[cell] = record.get("rounds_played", np.nan)
    runs.declared |= record.get("rounds_declared", False)
    if record["failure"]:
        runs.failures[run.task.id, record["failure"]] += 1
    draw, task, seed, budget = cell
    if not record["score"] and budget == runs.score.shape[-1] - 1:
        runs.misses[draw, task, seed] = _how_it_ended(run, record)


def _how_it_ended(run: Run, record: Mapping[str, Any]) -> str:
    """Why a run scored 0, in words that follow "the learner"."""
    if record["failure"]:
        return f"failed ({record['failure']})"
    if record["solved"]:
        return "preferred the right actions so weakly that it did no better than random play"
    if not record["rounds_played"] and not run.learner.given_rules:
        return "played no round"
    goal, phase = run.task.goal, record["phase"]
    if goal == "response":
        return "did not find the best response to its partner"
    if goal in ("reciprocity", "stranger") and phase != "generosity":
        return f"ended in {phase}, although generosity is an equilibrium too"
    if goal == "stranger" and record["is_nash"]:
        return "was generous, but gave too much to the stranger"
    if goal in ("reciprocity", "stranger", "nash"):
        return f"ended in {phase}, with policies that a partner could take advantage of"
    if record["holds_where_reachable"]:
        return f"ended in {phase}, which is the worse equilibrium"
    if record["theory_phase"] not in (None, phase):
        return f"ended in {phase}, where the answer is {record['theory_phase']}"
    return "ended with policies that are no equilibrium"
