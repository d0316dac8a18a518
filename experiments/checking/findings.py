"""From the runs of a check to its findings, as the plain data that `check.json` holds."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean, median
from typing import Any

from gathershare.experiments.checking import diagnosis
from gathershare.experiments.checking.diagnosis import Choices, Diagnosis
from gathershare.experiments.checking.faults import FAULTS
from gathershare.experiments.checking.probes import LADDER, LADDER_DISCOUNT
from gathershare.experiments.plan import Learner, Plan, Result, Run, Task
from gathershare.experiments.planning.settings import repeat_command

Record = dict[str, Any]

_LEAVE_THE_LADDER_ALONE = {
    "discount_too_high",
    "discount_too_low",
    "truncation_as_termination",
    "reset_observation",
}
"""Any other fault changes what sharing is worth, so that the discount cannot be read off."""


def findings(plan: Plan, results: Iterable[tuple[Run, Result]]) -> dict[str, Any]:
    """All that a check found."""
    allow = plan.config["allow"]
    learner, rounds = plan.learners[0], plan.run(0).rounds
    records: dict[Task, list[Record]] = defaultdict(list)
    for run, result in results:
        records[run.task].append(result.record)
    everything = [record for some in records.values() for record in some]
    trained = [record for record in everything if not record["failure"]]
    crashes = Counter(record["failure"] for record in everything if record["failure"])

    probes, seen = [], []
    for probe in plan.tasks:
        described, choices = _probe(probe, records[probe], learner)
        command = repeat_command(plan, learner, probe, rounds, plan.seeds)
        probes.append(described | {"repeat": command})
        seen += [choices] if choices else []

    has_enough = len(seen) >= len(plan.tasks) / 2
    found = diagnosis.diagnose(seen, rounds, allow) if has_enough else Diagnosis("undecided")
    if len(everything) < plan.size:
        found = Diagnosis("unfinished")
    elif crashes and found.outcome != "fault":
        found = Diagnosis("crashed")
    return {
        "learner": learner.name,
        "rounds": rounds,
        "rounds_played": int(median([record["rounds_played"] for record in trained] or [0])),
        "seeds": plan.seeds,
        "horizon": _horizon(trained),
        "outcome": found.outcome,
        "passed": found.outcome == "passed",
        "faults": found.faults,
        "explanations": [_explained(name, found) for name in found.faults],
        "allowed": list(found.allowed),
        "discount": _discount(seen, found),
        "crashes": [{"error": error, "runs": runs} for error, runs in crashes.most_common()],
        "probes": probes,
    }


def _explained(fault: str, found: Diagnosis) -> dict[str, Any]:
    """A fault without evidence of its own is a second reading of another's."""
    return {
        "fault": fault,
        "bug": FAULTS[fault].bug,
        "where": FAULTS[fault].where,
        "evidence": list(found.evidence.get(fault, ())),
    }


def _horizon(records: Sequence[Record]) -> str | None:
    """`None` for a learner that made no environment, such as our compiled ones."""
    used = {use["horizon"] for record in records for use in record["uses"]}
    return "random" if "random" in used else next(iter(used), None)


def _probe(
    probe: Task, records: Sequence[Record], learner: Learner
) -> tuple[dict[str, Any], Choices | None]:
    """A probe's entry in the findings, and the learner's choices if they count."""
    assert probe.partner is not None
    trained = [record for record in records if not record["failure"]]
    sharing = tuple(record["generosity"][probe.partner.learners_seat] for record in trained)
    should_share = diagnosis.predicted(diagnosis.RIGHT, probe, "fixed") > 0
    right = [chance if should_share else 1 - chance for chance in sharing]
    why_not = _why_not(probe, trained, learner) if trained else None
    if not trained:
        status = "crashed" if records else "not run"
    elif why_not:
        status = "does not apply"
    else:
        status = "passed" if fmean(right) > 0.6 else "failed" if fmean(right) < 0.4 else "unsure"
    described = {
        "probe": probe.id,
        "about": probe.level,
        "right": "share" if should_share else "keep",
        "chance_of_right": right,
        "status": status,
        "why_not": why_not,
    }
    counts = trained and not why_not
    return described, Choices(probe, _horizon(trained) or "fixed", sharing) if counts else None


def _why_not(probe: Task, records: Sequence[Record], learner: Learner) -> str | None:
    """Why a probe says nothing about this learner, if it does not."""
    assert probe.partner is not None
    seats = {use["seat"] for record in records for use in record["uses"]}
    if seats and not seats & {None, probe.partner.learners_seat}:
        return f"it never trained seat {probe.partner.learners_seat}"
    if probe.perturbation is None:
        return None
    if probe.perturbation.max_cycles and _horizon(records) != "fixed":
        return "it plays without a time limit"
    only_computes = learner.given_rules or not any(record["rounds_played"] for record in records)
    if probe.perturbation.splits and only_computes and not learner.is_built_in:
        return "it does not learn from play, so it cannot see that the actions are exchanged"
    return None


def _discount(seen: Sequence[Choices], found: Diagnosis) -> dict[str, float] | None:
    """The discount per round that fits the ladder. A rung counts if all seeds agree on it."""
    distorting = {*found.faults, *found.allowed} - _LEAVE_THE_LADDER_ALONE
    if distorting or found.outcome not in ("passed", "fault", "unknown"):
        return None
    rungs = {
        LADDER[one.probe.id]: lean
        for one, lean in zip(seen, diagnosis.leans(seen), strict=True)
        if one.probe.id in LADDER
    }
    above = [0.0, *(gamma for gamma, lean in rungs.items() if lean.min() > 0)]
    below = [1.0, *(gamma for gamma, lean in rungs.items() if lean.max() < 0)]
    # Rungs that contradict each other are left inside the interval.
    low = max(gamma for gamma in above if gamma < min(below))
    high = min(gamma for gamma in below if gamma > max(above))
    return {"told": LADDER_DISCOUNT, "used": round((low + high) / 2, 2), "low": low, "high": high}
