"""From the scores of runs to those of groups. `docs/reference/benchmark.md` has the formulas.

Arrays here are [draw, task, seed], with a last axis of budgets where that is said.
"""

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.experiments.benchmarks.statistics import Sample
from gathershare.experiments.judging.scoring import solved_blindly
from gathershare.experiments.plan import Suite


def members(suite: Suite) -> dict[str, list[int]]:
    """The positions of each group's tasks."""
    groups: dict[str, list[int]] = {}
    for k, task in enumerate(suite.tasks):
        groups.setdefault(task.group, []).append(k)
    return groups


def rung_scores(ladder: Array) -> Array:
    """[draw, rung, seed] the score of each rung's worse task, and 0 from the first 0 upwards.

    A skipped run is NaN. It always lies above a 0, so it changes nothing.
    """
    worse = np.minimum(ladder[:, 0::2], ladder[:, 1::2])
    is_climbed = np.logical_and.accumulate(worse > 0, axis=1)
    return np.where(is_climbed, worse, 0.0)


def samples(suite: Suite, run_scores: Array) -> dict[str, Sample]:
    """What each seed scores in each group, and under "overall" in all of them."""
    groups = {
        group: _group_sample(suite, tasks, run_scores) for group, tasks in members(suite).items()
    }
    overall = Sample(
        np.concatenate([sample.values for sample in groups.values()], axis=1),
        span=float(np.mean([sample.span for sample in groups.values()])),
        runs_per_value=min(sample.runs_per_value for sample in groups.values()),
    )
    return groups | {"overall": overall}


def _group_sample(suite: Suite, tasks: list[int], run_scores: Array) -> Sample:
    if suite.has_ladders:
        return Sample(rung_scores(run_scores[:, tasks]).mean(axis=1, keepdims=True))
    # Rescale, so that the better of always and never splitting equally scores 0.
    blind = float(np.mean([solved_blindly(suite.tasks[k]) for k in tasks], axis=0).max())
    means = run_scores[:, tasks].mean(axis=1, keepdims=True)
    return Sample((means - blind) / (1 - blind), span=1 / (1 - blind), runs_per_value=len(tasks))


def climbed(suite: Suite, run_scores: Array) -> Array:
    """Whether a seed climbed the rung that a task belongs to. This needs no skipped run."""
    rungs = [rung_scores(run_scores[:, tasks]) > 0 for tasks in members(suite).values()]
    return np.concatenate(rungs, axis=1).repeat(2, axis=1)


def solved_from_here_on(solved: Array) -> Array:
    """[..., budget] whether a task is solved at this budget and at every larger one."""
    return np.logical_and.accumulate(solved[..., ::-1], axis=-1)[..., ::-1]


def rounds_needed(suite: Suite, solved: Array) -> dict[str, int | None]:
    """For each group, the smallest budget at which nine runs in ten are solved, and stay so.

    `solved` has an axis of budgets. "overall" is the largest of the groups' budgets.
    """
    needed: dict[str, int | None] = {}
    for group, tasks in members(suite).items():
        share_solved = solved_from_here_on(solved[:, tasks]).mean(axis=(0, 1, 2))
        enough = np.flatnonzero(share_solved >= 0.9)
        needed[group] = suite.budgets[enough[0]] if len(enough) else None
    known = [rounds for rounds in needed.values() if rounds is not None]
    return needed | {"overall": max(known) if len(known) == len(needed) else None}


def share_solved(suite: Suite, solved: Array) -> Sample:
    """The share of all tasks that are solved. A ladder's tasks are not independent."""
    if not suite.has_ladders:
        return Sample(solved.astype(float))
    ladders = [solved[:, tasks].mean(axis=1) for tasks in members(suite).values()]
    return Sample(np.stack(ladders, axis=1))
