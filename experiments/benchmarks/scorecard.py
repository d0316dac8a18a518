"""The scorecard, as the data of `scorecard.json`. Tables and figures are made from this alone."""

from collections.abc import Mapping
from itertools import combinations, permutations

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.experiments.benchmarks import Json, baselines, scores, statistics
from gathershare.experiments.benchmarks.scorecard_text import standing
from gathershare.experiments.benchmarks.statistics import Sample
from gathershare.experiments.benchmarks.suite_runs import LearnerRuns, SuiteRuns, weak_spot
from gathershare.experiments.plan import marked
from gathershare.experiments.planning.settings import command_for
from gathershare.experiments.reporting import glossary
from gathershare.experiments.reporting.comparisons import holm

FORMAT_VERSION = 1
_BASELINES = "A name with * is a published baseline, which was not run again."


def scorecard(runs: SuiteRuns) -> Json:
    """The scorecard. A learner with runs still to do is not scored."""
    suite = runs.suite
    finished = {name: own for name, own in runs.learners.items() if own.is_finished}
    why_no_baselines = baselines.why_left_out(runs)
    plan = next(iter(runs.learners.values())).plan
    published = {} if why_no_baselines else baselines.load(plan)
    run_again = {own.learner for own in finished.values()}
    rivals = {name: own for name, own in published.items() if own.learner not in run_again}
    marks = glossary.marks(own.learner for own in [*finished.values(), *rivals.values()])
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
        "marks": [_BASELINES, *marks] if rivals else marks,
        "learners": {name: _of_learner(name, own) for name, own in finished.items()},
        "baselines": {
            name: _of_learner(f"{name}*", own) | {"run_again": name not in rivals}
            for name, own in published.items()
        },
        "why_no_baselines": why_no_baselines,
        "comparisons": _comparisons(finished, rivals),
        "beats": _beats(finished),
        "failures": [
            {"learner": name, "task": task, "reason": reason, "runs": len(rows)}
            for name, own in runs.learners.items()
            for (task, reason), rows in own.rows.groupby(
                ["task", "failure"], observed=True, sort=False
            )
        ],
    }
    for name, learner in card["learners"].items():
        learner["standing"] = standing(card, name)
    return card


def _of_learner(name: str, own: LearnerRuns) -> Json:
    suite, run_scores, solved = own.suite, own.array("score"), _solved(own)
    by_budget = [scores.samples(suite, run_scores[..., k]) for k in range(len(suite.budgets))]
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
        groups[group] |= weak_spot(own, group)
        if suite.has_ladders:
            rungs = scores.rung_scores(run_scores[..., -1][:, tasks])
            groups[group]["ladder"] = rungs.mean(axis=(0, 2)).tolist()
    skipped = own.rows.groupby("task", sort=False).skipped.sum()
    played = (own.counted if own.may_skip else own.final).rounds_played.dropna()
    may_have_a_bug = (own.counted.score == 0).any() and not own.learner.given_rules
    return {
        "label": marked(name, own.learner),
        "overall": groups.pop("overall"),
        "groups": groups,
        "tasks": own.final.groupby("task", sort=False).score.mean().replace(np.nan, None).to_dict(),
        "skipped": skipped[skipped > 0].to_dict(),
        "seeds": own.seeds,
        "rounds_played": float(played.mean()) if len(played) else None,
        "rounds_declared": bool(own.rows.rounds_declared.any()),
        "given_rules": own.learner.given_rules,
        "sees_others_rewards": own.learner.sees_others_rewards,
        "estimated_from_moves": own.learner.read_from_moves,
        "check": command_for("check", own.learner) if may_have_a_bug else None,
    }


def _solved(own: LearnerRuns) -> Array:
    """Which runs solved their tasks. Where runs may be skipped, which rungs were climbed instead.

    That is so whether or not any run was skipped, or else `--all-runs` would change the answer.
    """
    if own.may_skip:
        return scores.climbed(own.suite, own.array("score"))
    return own.array("solved") > 0


def _estimate(sample: Sample) -> Json:
    if sample.seeds == 1:
        return {"mean": sample.mean, "low": None, "high": None}
    return statistics.interval(sample)._asdict()


def _comparisons(
    learners: Mapping[str, LearnerRuns], rivals: Mapping[str, LearnerRuns]
) -> list[Json]:
    """The overall scores of each pair of learners, and of each learner and each baseline."""
    overall = {
        own: scores.samples(own.suite, own.array("score")[..., -1])["overall"]
        for own in [*learners.values(), *rivals.values()]
    }

    def compared(a: str, b: str, is_baseline: bool) -> Json:
        other = rivals[b] if is_baseline else learners[b]
        found = statistics.compare(overall[learners[a]], overall[other])
        return {"a": a, "b": b, "b_is_baseline": is_baseline, **found._asdict()}

    pairs = [compared(a, b, False) for a, b in combinations(learners, 2)]
    pairs += [compared(a, b, True) for a in learners for b in rivals]
    corrected = holm([pair["p"] for pair in pairs])
    return [pair | {"p": p} for pair, p in zip(pairs, corrected, strict=True)]


def _beats(learners: Mapping[str, LearnerRuns]) -> list[Json]:
    """The chance that one learner solves a random task and another does not. A tie counts half."""
    shares = {
        name: scores.share_solved(own.suite, _solved(own)[..., -1])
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
