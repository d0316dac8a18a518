"""A benchmark's runs: for each learner, its part of the frame, and what went wrong in it."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.benchmarks import Json, suites
from gathershare.experiments.plan import Learner, Plan, Suite
from gathershare.experiments.planning.settings import repeat_command
from gathershare.experiments.reporting.runs import Runs
from gathershare.experiments.reporting.terminal import counted

FLAWLESS = "It solved every task."
_NOT_FIRM = "It solved every task, but its policies sometimes take worse actions."
_NEARLY_PERFECT = 0.995


class LearnerRuns:
    """One learner's runs.

    Attributes:
        plan: the plan whose timeout a command must have to repeat these runs.
        rows: one for each draw, task, seed and budget. A run that was not done has no score.
        final: the rows at the largest budget.
        counted: those of them that decide the score. A climb ends with its first score of 0.
    """

    def __init__(self, learner: Learner, plan: Plan, seeds: int, results: pd.DataFrame) -> None:
        self.learner, self.plan, self.seeds = learner, plan, seeds
        self.draws = suites.draws_of(plan)
        self.suite = suite = self.draws[0]
        self.may_skip = suite.has_ladders and len(suite.budgets) == 1
        group_of = {task.id: task.group for task in suite.tasks}
        axes = [each.draw or 0 for each in self.draws], list(group_of), range(seeds), suite.budgets
        every_run = pd.MultiIndex.from_product(axes, names=["draw", "task", "seed", "rounds"])
        rows = results.set_index(every_run.names).reindex(every_run).reset_index()
        self.rows = rows.assign(group=rows.task.map(group_of), skipped=rows.skipped.eq(True))
        self.final = self.counted = final = self.rows[rows.rounds == suite.budgets[-1]]
        if suite.has_ladders:
            is_zero = final.score == 0
            zeros_below = is_zero.groupby([final.draw, final.group, final.seed]).cumsum() - is_zero
            self.counted = final[zeros_below == 0]

    def array(self, column: str) -> Array:
        """[draw, task, seed, budget] a column of numbers, with NaN for a run that was not done."""
        numbers: Array = self.rows[column].to_numpy(float, na_value=np.nan)
        return numbers.reshape(len(self.draws), len(self.suite.tasks), self.seeds, -1)

    @property
    def is_finished(self) -> bool:
        """A run that one folder skipped may be needed, if another folder got further."""
        is_done = self.rows.skipped | self.rows.score.notna()
        return bool(is_done.all() and self.counted.score.notna().all())


class SuiteRuns(NamedTuple):
    """The runs of all learners.

    `draws` is as `suites.draws_of` gives it, and `stops_early` says if runs could be skipped.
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


def read(runs: Runs) -> SuiteRuns:
    """Split the frame of one benchmark or several by learner."""
    draws = suites.draws_of(runs.plans[0])
    if any(suites.draws_of(plan) != draws for plan in runs.plans):
        raise BadInput(
            "benchmarks can share a report only if their suite, draw, groups and rounds agree"
        )
    frame = runs.frame.assign(
        draw=runs.of_tasks(lambda task: task.draw or 0),
        task=runs.of_tasks(lambda task: task.id),
        goal=runs.of_tasks(lambda task: task.goal),
    )
    learners = {}
    for place, (name, learner) in enumerate(zip(runs.names, runs.learners, strict=True)):
        plan = max((p for p in runs.plans if learner in p.learners), key=lambda plan: plan.seeds)
        own = frame[frame.learner == place]
        misses = own[own.score == 0].astype(object)
        misses = misses.where(misses.notna(), None)
        endings = [_how_it_ended(row, learner) for row in misses.itertuples()]
        own = own.assign(ending=pd.Series(endings, misses.index, object))
        learners[name] = LearnerRuns(learner, plan, plan.seeds, own)
    return SuiteRuns(draws, learners, any(plan.stops_early for plan in runs.plans))


def weak_spot(runs: LearnerRuns, group: str) -> Json:
    """A group's worst failure in words, and the command that repeats it. Of ties, the first."""
    own = runs.counted[runs.counted.group == group]
    misses = own[own.score == 0]
    if misses.empty:
        is_perfect = own.score.mean() >= _NEARLY_PERFECT
        return {"diagnosis": FLAWLESS if is_perfect else _NOT_FIRM, "repeat": None}

    suite = runs.suite
    tasks = {(s.draw or 0, t.id): t for s in runs.draws for t in s.tasks if t.group == group}
    ids = [task.id for task in suite.tasks if task.group == group]
    by_task = {place: rows.ending for place, rows in misses.groupby(["draw", "task"], sort=False)}

    def cost(place: tuple[int, str]) -> int:
        """On a ladder, a miss also costs every rung above it."""
        rungs_lost = (len(ids) - ids.index(place[1]) + 1) // 2
        return len(by_task[place]) * (rungs_lost if suite.has_ladders else 1)

    worst = max(by_task, key=cost)
    task, endings = tasks[worst], Counter(by_task[worst])
    where = task.id + (f" of draw {task.draw}" if len(runs.draws) > 1 else "")
    where += f" ({task.level})" if task.level else ""
    verb = "stopped at" if suite.has_ladders else "missed"
    ((ending, seeds),) = endings.most_common(1)
    which = "The" if len(endings) == 1 else f"In {seeds} of them, the"
    how_many = f"{endings.total()} of {counted(runs.seeds, 'seed')}"
    return {
        "diagnosis": f"{how_many} {verb} {where}. {which} learner {ending}.",
        "repeat": repeat_command(runs.plan, runs.learner, task, suite.budgets[-1], runs.seeds),
    }


def _how_it_ended(run: Any, learner: Learner) -> str:
    """Why a run scored 0, in words that follow "the learner"."""
    if run.failed:
        return f"failed ({run.failure})"
    if run.solved:
        return "preferred the right actions so weakly that it did no better than random play"
    if not run.rounds_played and not learner.given_rules:
        return "played no round"
    if run.unread_decisions:
        return "made too few late moves for all of its decisions to be read"
    if run.goal == "response":
        return "did not find the best response to its partner"
    if run.goal in ("reciprocity", "stranger") and run.phase != "generosity":
        return f"ended in {run.phase}, although generosity is an equilibrium too"
    if run.goal == "stranger" and run.is_nash:
        return "was generous, but gave too much to the stranger"
    if run.goal in ("reciprocity", "stranger", "nash"):
        return f"ended in {run.phase}, with policies that a partner could take advantage of"
    if run.holds_where_reachable:
        return f"ended in {run.phase}, which is the worse equilibrium"
    if run.theory_phase not in (None, run.phase):
        return f"ended in {run.phase}, where the answer is {run.theory_phase}"
    return "ended with policies that are no equilibrium"
