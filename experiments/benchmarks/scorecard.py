"""The scorecard, as the data of `scorecard.json`. Tables and figures are made from this alone."""

from collections.abc import Mapping
from itertools import combinations, permutations

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.experiments.benchmarks import (
    Json,
    baselines,
    scores,
    statistics,
    weak_spots,
    wording,
)
from gathershare.experiments.benchmarks.statistics import Sample
from gathershare.experiments.benchmarks.suite_runs import LearnerRuns, SuiteRuns

FORMAT_VERSION = 1


def scorecard(runs: SuiteRuns) -> Json:
    """The scorecard. A learner with runs still to do is not scored."""
    suite = runs.suite
    finished = {name: own for name, own in runs.learners.items() if own.is_finished}
    why_no_baselines = baselines.why_left_out(runs)
    plan = next(iter(runs.learners.values())).plan
    published = {} if why_no_baselines else baselines.load(suite, plan)
    run_again = {own.learner for own in finished.values()}
    rivals = {name: own for name, own in published.items() if own.learner not in run_again}
    card: Json = {
        "format_version": FORMAT_VERSION,
        "suite": suite.name,
        "suite_version": suite.version,
        "draw": suite.draw,
        "draws": [each.draw for each in runs.draws if each.has_ladders],
        "all_groups": len(scores.members(suite)) == len(suite.groups),
        "standard_budgets": runs.has_standard_budgets,
        "seeds": min(own.seeds for own in runs.learners.values()),
        "usual_seeds": suite.seeds,
        "budgets": list(suite.budgets),
        "unfinished": [name for name in runs.learners if name not in finished],
        "learners": {name: of_learner(runs, own) for name, own in finished.items()},
        "baselines": {
            name: of_learner(runs, own) | {"run_again": name not in rivals}
            for name, own in published.items()
        },
        "why_no_baselines": why_no_baselines,
        "comparisons": _comparisons(runs, finished, rivals),
        "beats": _beats(runs, finished),
        "failures": [
            {"learner": name, "task": task, "reason": reason, "runs": count}
            for name, own in runs.learners.items()
            for (task, reason), count in own.failures.items()
        ],
    }
    for name, learner in card["learners"].items():
        learner["standing"] = wording.standing(card, name)
    return card


def of_learner(runs: SuiteRuns, own: LearnerRuns) -> Json:
    """All that is said of one learner."""
    suite = runs.suite
    final_scores = own.score[..., -1]
    solved = _solved(runs, own)
    by_budget = [scores.samples(suite, own.score[..., k]) for k in range(len(suite.budgets))]
    efficiency = scores.samples(suite, scores.solved_from_here_on(solved).mean(axis=-1))
    groups: dict[str, Json] = {
        group: {
            "score": _estimate(by_budget[-1][group]),
            "efficiency": _estimate(efficiency[group]),
            "rounds_needed": needed,
            "score_by_budget": [samples[group].mean for samples in by_budget],
        }
        for group, needed in scores.rounds_needed(suite, solved).items()
    }
    for group, tasks in scores.members(suite).items():
        groups[group] |= weak_spots.diagnose(runs.draws, own, tasks)._asdict()
        if suite.has_ladders:
            rungs = scores.rung_scores(final_scores[:, tasks])
            groups[group]["ladder"] = rungs.mean(axis=(0, 2)).tolist()
    skipped = own.skipped.sum(axis=(0, 2, 3)).tolist()
    return {
        "overall": groups.pop("overall"),
        "groups": groups,
        "tasks": {task.id: _mean(final_scores[:, k]) for k, task in enumerate(suite.tasks)},
        "skipped": {task.id: n for task, n in zip(suite.tasks, skipped, strict=True) if n},
        "seeds": own.seeds,
        "rounds_played": _mean(own.played[..., -1]),
        "rounds_declared": own.declared,
        "given_rules": own.learner.given_rules,
        "sees_others_rewards": own.learner.sees_others_rewards,
        "check": weak_spots.check_command(own),
    }


def _solved(runs: SuiteRuns, own: LearnerRuns) -> Array:
    """Which runs solved their tasks. Where runs are skipped, which rungs were climbed instead."""
    return scores.climbed(runs.suite, own.score) if runs.stops_early else own.solved == 1


def _mean(values: Array) -> float | None:
    """The mean of those that are known."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else None


def _estimate(sample: Sample) -> Json:
    if sample.seeds == 1:
        return {"mean": sample.mean, "low": None, "high": None}
    return statistics.interval(sample)._asdict()


def _comparisons(
    runs: SuiteRuns, learners: Mapping[str, LearnerRuns], rivals: Mapping[str, LearnerRuns]
) -> list[Json]:
    """The overall scores of each pair of learners, and of each learner and each baseline."""

    def overall(entries: Mapping[str, LearnerRuns]) -> dict[str, Sample]:
        final_scores = {name: own.score[..., -1] for name, own in entries.items()}
        return {n: scores.samples(runs.suite, own)["overall"] for n, own in final_scores.items()}

    def compared(a: str, b: str, is_baseline: bool) -> Json:
        found = statistics.compare(ours[a], published[b] if is_baseline else ours[b])
        return {"a": a, "b": b, "b_is_baseline": is_baseline, **found._asdict()}

    ours, published = overall(learners), overall(rivals)
    pairs = [compared(a, b, False) for a, b in combinations(ours, 2)]
    pairs += [compared(a, b, True) for a in ours for b in published]
    corrected = statistics.holm([pair["p"] for pair in pairs])
    return [pair | {"p": p} for pair, p in zip(pairs, corrected, strict=True)]


def _beats(runs: SuiteRuns, learners: Mapping[str, LearnerRuns]) -> list[Json]:
    """The chance that one learner solves a random task and another does not. A tie counts half."""
    shares = {
        name: scores.share_solved(runs.suite, _solved(runs, own)[..., -1])
        for name, own in learners.items()
    }
    found = []
    for ours, theirs in permutations(shares, 2):
        gap = statistics.compare(shares[ours], shares[theirs])
        chance: Json = {"mean": (1 + gap.difference) / 2, "low": None, "high": None}
        if min(shares[ours].seeds, shares[theirs].seeds) > 1:
            chance |= {"low": (1 + gap.low) / 2, "high": (1 + gap.high) / 2}
        found.append({"learner": ours, "other": theirs, **chance})
    return found
