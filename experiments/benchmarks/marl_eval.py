"""A benchmark's runs in the format of the marl-eval library."""

import math
from bisect import bisect_right

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.experiments.benchmarks import Json, scores
from gathershare.experiments.benchmarks.suite_runs import LearnerRuns, SuiteRuns
from gathershare.experiments.plan import marked

_MOST_STEPS = 200


def document(runs: SuiteRuns) -> Json:
    """Scores by task, learner, seed and budget. It wants the same seeds for all, and no commas."""
    seeds = range(min(own.seeds for own in runs.learners.values()))
    by_task: Json = {}
    for name, own in runs.learners.items():
        label = marked(name, own.learner).replace("the other's", "others'")
        for task, (score, solved) in _tasks(runs, own).items():
            by_task.setdefault(task, {})[label.replace(",", ";")] = {
                f"seed_{seed}": _run(runs.suite.budgets, score[seed], solved[seed])
                for seed in seeds
            }
    return {f"gathershare_{runs.suite.name}": by_task}


def _tasks(runs: SuiteRuns, own: LearnerRuns) -> dict[str, tuple[Array, Array]]:
    """[seed, budget] scores and shares solved, for each task.

    marl-eval has no way to say that a run was skipped. So if seeds stop early, each whole ladder
    is one of its tasks.
    """
    found = {}
    score, solved = own.array("score"), own.array("solved")
    for draw, suite in enumerate(runs.draws):
        suffix = f" (draw {suite.draw})" if len(runs.draws) > 1 else ""
        if runs.stops_early:
            for group, tasks in scores.members(suite).items():
                rungs = scores.rung_scores(score[:, tasks])[draw]
                found[group + suffix] = rungs.mean(axis=0), np.mean(rungs > 0, axis=0)
        else:
            for k, task in enumerate(suite.tasks):
                found[task.id + suffix] = score[draw, k], solved[draw, k]
    return found


def _run(budgets: tuple[int, ...], score: Array, solved: Array) -> Json:
    """One seed's steps. The file calls a score "mark"."""
    metrics = [{"mark": [float(score[k])], "solved": [float(solved[k])]} for k in range(len(score))]
    by_step = {}
    for step, rounds in enumerate(even_steps(budgets), 1):
        largest_within = bisect_right(budgets, rounds) - 1
        by_step[f"step_{step}"] = {"step_count": rounds, **metrics[largest_within]}
    return by_step | {"absolute_metrics": metrics[-1]}


def even_steps(budgets: tuple[int, ...]) -> range:
    """The rounds of the steps, each of which holds the result of the largest budget within it.

    marl-eval draws its steps evenly spaced, whatever their `step_count`. If our budgets were its
    steps, it would draw 20,000 rounds halfway between 2,000 and 200,000.
    """
    gap = max(budgets[0], math.ceil(budgets[-1] / _MOST_STEPS))
    return range(gap, budgets[-1] + gap, gap)
