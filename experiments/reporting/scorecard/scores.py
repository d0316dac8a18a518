"""From the marks of runs to a scorecard. `docs/reference/benchmark.md` states the formulas."""

from collections.abc import Sequence
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.experiments.judging.scoring import blind_marks
from gathershare.experiments.plan import Suite
from gathershare.experiments.reporting import intervals
from gathershare.experiments.reporting.intervals import Share
from gathershare.experiments.reporting.scorecard.marks import Marks, Sheet

FORMAT_VERSION = 1
Card = dict[str, Any]


class Sample(NamedTuple):
    """A group's independent marks from 0 to 1, and the mean mark that scores 0."""

    marks: Array
    blind: float


def members(suite: Suite) -> dict[str, list[int]]:
    """The positions of each group's tasks."""
    groups: dict[str, list[int]] = {}
    for k, task in enumerate(suite.tasks):
        groups.setdefault(task.group, []).append(k)
    return groups


def rung_marks(marks: Array) -> Array:
    """[rung, seed] from a ladder's [task, seed] marks: the lower twin's, until a rung is missed."""
    lower: Array = marks.reshape(-1, 2, marks.shape[-1]).min(axis=1)
    return np.where(np.logical_and.accumulate(lower > 0), lower, 0.0)


def samples(suite: Suite, marks: Array) -> dict[str, Sample]:
    """By group, from [task, seed] marks. On a ladder, a seed's climb is one mark."""
    if suite.has_ladders:
        return {
            g: Sample(rung_marks(marks[k]).mean(axis=0), 0.0) for g, k in members(suite).items()
        }
    return {
        group: Sample(
            marks[own].ravel(), np.mean([blind_marks(suite.tasks[k]) for k in own], axis=0).max()
        )
        for group, own in members(suite).items()
    }


def score(groups: Sequence[Sample]) -> Share:
    """The mean of the groups' scores. Each is its mean mark, rescaled so that blind play gets 0.

    That is a weighted mean of marks, so its interval is that of a share, over as many equal runs as
    would vary as much.
    """
    blind = np.array([group.blind for group in groups])
    means = np.maximum([group.marks.mean() for group in groups], blind)
    weights = 1 / (1 - blind) / np.sum(1 / (1 - blind))
    runs = 1 / np.sum(weights**2 / [group.marks.size for group in groups])
    _, low, high = intervals.share(min(1.0, weights @ means), runs)
    floor = weights @ blind
    ends = ((np.array([low, high]) - floor) / (1 - floor)).clip(0, 1)
    return Share(float(np.mean((means - blind) / (1 - blind))), *ends.tolist())


def group_scores(suite: Suite, marks: Array) -> dict[str, Share]:
    """Each group's score and the overall one, from [task, seed] marks."""
    groups = samples(suite, marks)
    return {name: score([own]) for name, own in groups.items()} | {
        "overall": score([*groups.values()])
    }


def solved_from_here_on(solved: Array) -> Array:
    """[..., budget] whether a task is solved at this budget and at every larger one."""
    return np.logical_and.accumulate(solved[..., ::-1], axis=-1)[..., ::-1]


def rounds_needed(suite: Suite, solved: Array) -> dict[str, int | None]:
    """The budget from which on nine runs in ten are solved: overall, in every group."""
    needed: dict[str, int | None] = {}
    for group, own in members(suite).items():
        enough = np.flatnonzero(solved_from_here_on(solved[own]).mean(axis=(0, 1)) >= 0.9)
        needed[group] = suite.budgets[enough[0]] if len(enough) else None
    known = [rounds for rounds in needed.values() if rounds is not None]
    return needed | {"overall": max(known) if len(known) == len(needed) else None}


def beats(ours: Array, theirs: Array, twins: bool = False) -> Share:
    """From [task, seed] verdicts: the chance that a run of ours solves a random task and one of
    theirs does not, a tie counting half. Twins share their seeds, so they count as one run."""
    shares = (intervals.share(float(x.mean()), x.size / (1 + twins)) for x in (ours, theirs))
    return Share(*((1 + gap) / 2 for gap in intervals.difference(*shares)))


def _estimate(found: Share, seeds: int) -> Card:
    return found._asdict() if seeds > 1 else {"mean": found.mean, "low": None, "high": None}


def _diagnosis(suite: Suite, own: Marks, tasks: list[int]) -> Card:
    """A sentence on the first task of a group that was missed, and the command that repeats it."""
    seeds = own.score.shape[1]
    missed = next((suite.tasks[k] for k in tasks if suite.tasks[k].id in own.misses), None)
    if missed is None:
        is_clean = own.score[tasks, :, -1].mean() >= 0.995
        hesitant = "" if is_clean else ", but its policies still stray from their best actions"
        return {"diagnosis": f"It solved every task{hesitant}.", "repeat": None}
    ways = own.misses[missed.id]
    where = f"At {missed.level} ({missed.id})" if missed.level else f"On {missed.id}"
    draw = f" --draw {suite.draw}" if suite.draw else ""
    return {
        "diagnosis": (
            f"{where}, {ways.total()} of {seeds} seeds missed: it {ways.most_common(1)[0][0]}."
        ),
        "repeat": (
            f"gathershare train --task {missed.id}{draw} {own.flags} --rounds "
            f"{suite.budgets[-1]} --seeds {seeds}"
        ),
    }


def learner_card(suite: Suite, own: Marks) -> Card:
    """All that is said of one learner."""
    solved = own.solved == 1
    seeds = own.score.shape[1]
    by_budget = [group_scores(suite, own.score[..., k]) for k in range(len(suite.budgets))]
    early = group_scores(suite, solved_from_here_on(solved).mean(axis=-1))
    needed = rounds_needed(suite, solved)
    groups: dict[str, Card] = {
        group: {
            "score": _estimate(by_budget[-1][group], seeds),
            "efficiency": _estimate(early[group], seeds),
            "rounds_needed": needed[group],
            "score_by_budget": [scores[group].mean for scores in by_budget],
        }
        for group in needed
    }
    for group, tasks in members(suite).items():
        groups[group] |= _diagnosis(suite, own, tasks)
        if suite.has_ladders:
            groups[group]["ladder"] = rung_marks(own.score[tasks, :, -1]).mean(axis=1).tolist()
    played = own.played[..., -1][~np.isnan(own.played[..., -1])]
    return {
        "overall": groups.pop("overall"),
        "groups": groups,
        "tasks": dict(
            zip((t.id for t in suite.tasks), own.score[..., -1].mean(-1).tolist(), strict=True)
        ),
        "seeds": seeds,
        "rounds_played": float(played.mean()) if played.size else None,
        "rounds_declared": own.declared,
        "given_rules": own.given_rules,
    }


def scorecard(sheet: Sheet) -> Card:
    """The scorecard, as JSON data. A learner with runs still to do is not scored."""
    suite = sheet.suite
    ready = {name: own for name, own in sheet.learners.items() if not np.isnan(own.score).any()}

    def versus(ours: str, theirs: str) -> Card:
        # By marks, any greedy learner would beat an equal one whose policy stays a little mixed.
        first, second = (ready[name].solved[..., -1] for name in (ours, theirs))
        chance = beats(first, second, suite.has_ladders)
        return {
            "learner": ours,
            "other": theirs,
            **_estimate(chance, min(first.shape[1], second.shape[1])),
        }

    return {
        "format_version": FORMAT_VERSION,
        "suite": suite.name,
        "suite_version": suite.version,
        "draw": suite.draw,
        "all_groups": len(members(suite)) == len(suite.groups),
        "standard_budgets": sheet.is_standard_budget,
        "seeds": min(own.score.shape[1] for own in sheet.learners.values()),
        "budgets": list(suite.budgets),
        "unfinished": [name for name in sheet.learners if name not in ready],
        "learners": {name: learner_card(suite, own) for name, own in ready.items()},
        "baselines": {n: learner_card(suite, own) for n, own in sheet.baselines.items()},
        "beats": [versus(*pair) for pair in permutations(ready, 2)],
        "failures": [
            {"learner": name, "task": task, "reason": reason, "runs": runs}
            for name, own in sheet.learners.items()
            for (task, reason), runs in own.failures.items()
        ],
    }
