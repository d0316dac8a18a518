"""A benchmark's runs in the format of the marl-eval library."""

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.experiments.benchmarks import Json, scores
from gathershare.experiments.benchmarks.suite_runs import LearnerRuns, SuiteRuns
from gathershare.experiments.plan import marked


def document(runs: SuiteRuns) -> Json:
    """Scores by task, learner, seed and budget. It wants the same seeds for all, and no commas."""
    seeds = range(min(own.seeds for own in runs.learners.values()))
    by_task: Json = {}
    for name, own in runs.learners.items():
        label = marked(name, own.learner).replace("the other's", "others'")  # As in released files.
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
    # Released files call the score "mark".
    metrics = [{"mark": [float(score[k])], "solved": [float(solved[k])]} for k in range(len(score))]
    steps = enumerate(zip(budgets, metrics, strict=True), 1)
    by_step = {f"step_{k}": {"step_count": rounds, **found} for k, (rounds, found) in steps}
    return by_step | {"absolute_metrics": metrics[-1]}
