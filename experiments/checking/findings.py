"""From the runs of a check to its findings, as the plain data that `check.json` holds."""

from collections import Counter
from statistics import fmean, median
from typing import Any

from gathershare.agents.programs.program import Program
from gathershare.experiments.checking.diagnosis import Diagnosis, diagnose
from gathershare.experiments.checking.evidence import (
    RIGHT_FROM,
    WRONG_BELOW,
    Evidence,
    RunsNeeded,
    right_sharing,
)
from gathershare.experiments.checking.faults import FAULTS
from gathershare.experiments.checking.probes import (
    BASICS,
    LADDER,
    LADDER_DISCOUNT,
    LONG,
    PREDICTABLE,
    PROBES,
    TESTS,
    name_of,
)
from gathershare.experiments.checking.suspects import leans
from gathershare.experiments.checking.twins import TWINS
from gathershare.experiments.kinds import Records
from gathershare.experiments.plan import Plan
from gathershare.experiments.planning.settings import repeat_command

_LEAVE_THE_LADDER_ALONE = {
    "discount_too_high",
    "discount_too_low",
    "truncation_as_termination",
    "reset_observation",
    "filler_step_learned",
}
"""Any other fault changes what sharing is worth, so that the discount cannot be read off."""


def findings(plan: Plan, records: Records) -> dict[str, Any]:
    """All that a check found."""
    runs = Evidence(plan, records)
    try:
        found = diagnose(runs, plan.config["allow"])
    except RunsNeeded:
        found = Diagnosis("unfinished")
    if len(records) < plan.size:
        found = Diagnosis("unfinished")
    names = list(PROBES if runs.version > 1 else PREDICTABLE)
    played = [record["rounds_played"] for name in names for record in runs.trained(name)]
    crashes = Counter(record["failure"] for record in runs.crashes)
    return {
        "learner": runs.learner.name,
        "estimated_from_moves": runs.learner.read_from_moves,
        "probes_version": runs.version,
        "rounds": runs.rounds,
        "rounds_played": int(median(played or [0])),
        "seeds": plan.seeds,
        "runs": len(runs.asked),
        "horizon": runs.horizon,
        "outcome": found.outcome,
        "passed": found.outcome == "passed",
        "faults": found.faults,
        "explanations": [_explained(name, found, runs) for name in found.faults],
        "allowed": list(found.allowed),
        "suspect": found.suspect,
        "would_settle": _would_settle(found, runs),
        "tests": [_test(name, found, runs) for name in TESTS],
        "self_play": _self_play(runs),
        "firmest": max(map(min, runs.by_seed(BASICS["rewards"].probes)), default=None),
        "discount": _discount(runs, found),
        "crashes": [{"error": error, "runs": count} for error, count in crashes.most_common()],
        "probes": [_probe(name, runs, plan) for name in names],
    }


def _explained(fault: str, found: Diagnosis, runs: Evidence) -> dict[str, Any]:
    """A fault without evidence of its own is a second reading of another's."""
    return {
        "fault": fault,
        "bug": FAULTS[fault].bug,
        "where": FAULTS[fault].where,
        "evidence": [PROBES[name].id for name in found.evidence.get(fault, ())],
        "twin": _twin(fault, runs),
    }


def _twin(fault: str, runs: Evidence) -> str | None:
    """What the fault's twin run showed, if it has one."""
    if fault not in TWINS:
        return None
    twin = TWINS[fault]
    why_not = (
        "the learner only ever explores" if runs.has_fixed_moves else runs.why_not(twin.names[1])
    )
    if why_not and fault != "no_learning":
        return f"No twin run could confirm this, as {why_not}."
    if not runs.is_unchanged(fault):
        return None
    return (
        f"With the same seed, we changed only {twin.changed}. Not one of its moves in "
        f"{runs.twin_records(fault)[0]['rounds_played']:,} rounds changed."
    )


def _would_settle(found: Diagnosis, runs: Evidence) -> dict[str, int] | None:
    if found.outcome != "undecided":
        return None
    return {"rounds": found.rounds} if found.rounds else {"seeds": 3 * runs.seeds}


def _test(name: str, found: Diagnosis, runs: Evidence) -> dict[str, Any]:
    status, note = _status(name, found, runs)
    test = TESTS[name]
    row = {"test": name, "claim": test.claim, "status": status, "note": note}
    return row | {"probes": [f"probe/{probe}" for probe in test.probes]}


def _status(name: str, found: Diagnosis, runs: Evidence) -> tuple[str, str]:
    """Whether a test was "shown", "failed" or "not tested", and a few words more."""
    named = [*found.evidence, *found.allowed]
    if own := [fault for fault in named if FAULTS[fault].test == name]:
        return "failed", ", ".join(own)
    reasons = [runs.why_not(probe) for probe in TESTS[name].probes]
    applying = [probe for probe in TESTS[name].probes if not runs.why_not(probe)]
    if not applying or (name in BASICS and name != "rewards" and any(reasons)):
        return "not tested", next(filter(None, reasons))
    is_program = runs.learner.kind == "program"
    if name == "discount" and is_program and "gamma" not in Program(runs.learner.algo).placeholders:
        return "not tested", "its command has no {gamma}"
    order = list(TESTS)
    for fault in named:
        if FAULTS[fault].test in BASICS and order.index(FAULTS[fault].test) < order.index(name):
            return "not tested", f"{fault} comes first"
    if not all(map(runs.trained, applying)):
        return "not tested", "its runs gave no policy"

    groups = [applying] if name in BASICS else [[probe] for probe in applying]
    doubtful = [group for group in groups if not runs.is_right(group)]
    missed = [probe for group in doubtful if not runs.is_right(group, LONG) for probe in group]
    if not missed:
        return "shown", f"only with {LONG * runs.rounds:,} rounds" if doubtful else ""
    if named:
        return "not tested", f"{named[0]} hides the answer"
    missed = [probe for probe in missed if not runs.is_right([probe])] or missed
    if found.outcome == "passed":
        return "shown", f"in all its probes but {', '.join(missed)}"
    if found.outcome == "unknown":
        return "failed", f"in {', '.join(missed)}"
    return "not tested", f"not settled in {', '.join(missed)}"


def _self_play(runs: Evidence) -> dict[str, Any] | None:
    keys = "nash_conv", "generosity", "phase", "theory_phase"
    return next(({k: one[k] for k in keys} for one in runs.trained("self-play")), None)


def _probe(name: str, runs: Evidence, plan: Plan) -> dict[str, Any]:
    """A probe's entry in the findings."""
    task, right, why_not = PROBES[name], runs.right(name), runs.why_not(name)
    if why_not:
        status = "does not apply"
    elif not right:
        status = "crashed" if runs.records(name) else "not run"
    elif fmean(right) >= RIGHT_FROM:
        status = "passed"
    else:
        status = "failed" if fmean(right) < WRONG_BELOW else "unsure"
    choices = ["share" if shares else "keep" for shares in right_sharing(task).values()]
    return {
        "probe": task.id,
        "about": task.level,
        "right": "/".join(choices),
        "chance_of_right": right,
        "status": status,
        "why_not": why_not,
        "repeat": repeat_command(plan, runs.learner, task, runs.rounds, plan.seeds),
    }


def _discount(runs: Evidence, found: Diagnosis) -> dict[str, float] | None:
    """The discount per round that fits the ladder. A rung counts if all seeds agree on it."""
    distorting = {*found.faults, *found.allowed} - _LEAVE_THE_LADDER_ALONE
    if distorting or found.outcome not in ("passed", "fault"):
        return None
    seen = runs.choices()
    rungs = {
        LADDER[name_of(one.probe)]: lean
        for one, lean in zip(seen, leans(seen), strict=True)
        if name_of(one.probe) in LADDER
    }
    above = [0.0, *(gamma for gamma, lean in rungs.items() if lean.min() > 0)]
    below = [1.0, *(gamma for gamma, lean in rungs.items() if lean.max() < 0)]
    # Rungs that contradict each other are left inside the interval.
    low = max(gamma for gamma in above if gamma < min(below))
    high = min(gamma for gamma in below if gamma > max(above))
    return {"told": LADDER_DISCOUNT, "used": round((low + high) / 2, 2), "low": low, "high": high}
