"""From the marks of runs to a scorecard. `docs/reference/benchmark.md` states the formulas.

Intervals come from a stratified bootstrap: seeds are resampled within each task.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.experiments.planning.plan import Plan
from gathershare.experiments.planning.tasks import GROUPS, Task
from gathershare.experiments.running.marking import blind_marks
from gathershare.experiments.storing.archive import FORMAT_VERSION
from gathershare.experiments.storing.run_folder import RunFolder

RESAMPLES = 2000


def group_scores(tasks: Sequence[Task], means: Array) -> dict[str, Array]:
    """Each group's score and the overall one, from [..., task] means over seeds.

    A group's mean is rescaled so that the better of the two blind policies gets 0.
    """
    scores = {}
    for group in dict.fromkeys(task.group for task in tasks):
        chosen = [k for k, task in enumerate(tasks) if task.group == group]
        blind = np.mean([blind_marks(tasks[k]) for k in chosen], axis=0).max()
        scores[group] = ((means[..., chosen].mean(axis=-1) - blind) / (1 - blind)).clip(0, 1)
    return scores | {"overall": np.mean(list(scores.values()), axis=0)}


def solved_from_here_on(solved: Array) -> Array:
    """[..., budget] whether a task is solved at this budget and at every larger one."""
    return np.logical_and.accumulate(solved[..., ::-1], axis=-1)[..., ::-1]


def beats(ours: Array, theirs: Array) -> Array:
    """[...] the chance that a run of ours does better on a random task, a tie counting half."""
    ahead = ours[..., :, None] - theirs[..., None, :]
    chance: Array = ((np.sign(ahead) + 1) / 2).mean(axis=(-1, -2, -3))
    return chance


def resampled(values: Array, rng: np.random.Generator) -> Array:
    """[1 + resample, task, seed]: the [task, seed] values, then bootstrap copies of them."""
    picks = rng.integers(values.shape[1], size=(RESAMPLES, *values.shape))
    return np.concatenate([values[None], np.take_along_axis(values[None], picks, axis=2)])


def _estimate(samples: Array, seeds: int) -> dict[str, float | None]:
    low, high = np.quantile(samples[1:], [0.025, 0.975]).tolist() if seeds > 1 else (None, None)
    return {"mean": float(samples[0]), "low": low, "high": high}


def _learner_card(plan: Plan, score: Array, solved: Array, seed: int) -> dict[str, Any]:
    tasks, lasting = plan.tasks, solved_from_here_on(solved)
    final = group_scores(tasks, resampled(score[..., -1], np.random.default_rng(seed)).mean(-1))
    early = group_scores(tasks, resampled(lasting.mean(-1), np.random.default_rng(seed)).mean(-1))
    by_budget = group_scores(tasks, score.mean(axis=1).T)
    groups = {}
    for group in final:
        chosen = [group in (task.group, "overall") for task in tasks]
        enough = np.flatnonzero(lasting[chosen].mean(axis=(0, 1)) >= 0.9)
        groups[group] = {
            "score": _estimate(final[group], plan.seeds),
            "efficiency": _estimate(early[group], plan.seeds),
            "rounds_needed": plan.budgets[enough[0]] if len(enough) else None,
            "score_by_budget": by_budget[group].tolist(),
        }
    each_task = dict(zip((t.id for t in tasks), score[..., -1].mean(-1).tolist(), strict=True))
    return {"overall": groups.pop("overall"), "groups": groups, "tasks": each_task}


def scorecard(folder: RunFolder, seed: int = 0) -> dict[str, Any]:
    """The scorecard, as JSON data. A learner with runs still to do is not scored."""
    plan = Plan(**folder.manifest["settings"])
    marks = np.full((plan.size, 2), np.nan)
    failures: Counter[tuple[str, str, str]] = Counter()
    for number, record, _, _ in folder.archive.runs():
        marks[number] = record["score"], record["solved"]
        if record["failure"]:
            failures[record["algo"], record["task"], record["failure"]] += 1
    score, solved = marks.T.reshape(2, *plan.shape)
    ready = {name: k for k, name in enumerate(plan.learners) if not np.isnan(score[k]).any()}

    def versus(ours: str, theirs: str) -> dict[str, Any]:
        # By marks, any greedy learner would beat an equal one whose policy stays a little mixed.
        rng = np.random.default_rng(seed)
        runs = {
            name: resampled(solved[ready[name], ..., -1], rng) for name in sorted((ours, theirs))
        }
        chances = np.array([beats(*pair) for pair in zip(runs[ours], runs[theirs], strict=True)])
        return {"learner": ours, "other": theirs, **_estimate(chances, plan.seeds)}

    return {
        "format_version": FORMAT_VERSION,
        "suite": plan.suite,
        "suite_version": plan.suite_version,
        "all_groups": len(plan.groups) == len(GROUPS),
        "seeds": plan.seeds,
        "budgets": plan.budgets,
        "unfinished": [name for name in plan.learners if name not in ready],
        "learners": {
            name: _learner_card(plan, score[k], solved[k] == 1, seed) for name, k in ready.items()
        },
        "beats": [versus(*pair) for pair in permutations(ready, 2)],
        "failures": [
            {"learner": learner, "task": task, "reason": reason, "runs": runs}
            for (learner, task, reason), runs in failures.items()
        ],
    }
