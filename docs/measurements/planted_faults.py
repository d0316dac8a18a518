"""How often `check` names a planted fault, and accuses a right learner: `python -m ... [PART ...]`.

The parts are `single`, `pairs` and `right`. Together they take about half an hour on one core.
"""

import random
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import planted_learners

from gathershare.envs.core import validation
from gathershare.experiments.checking.faults import FAULTS
from gathershare.experiments.checking.findings import findings
from gathershare.experiments.checking.probes import ROUNDS, SEEDS
from gathershare.experiments.kinds import make_plan
from gathershare.experiments.reporting import terminal
from gathershare.experiments.running.jobs import jobs

FIRST_SEED = 1000  # The diagnosis was tuned on lower seeds.
PLANTED = (
    ("dqn", "fixed"),
    ("dqn", "random"),
    ("actor_critic", "fixed"),
    ("actor_critic", "random"),
    ("reinforce", "random"),
    ("q_learning", "fixed"),
    ("sarsa", "random"),
)
BATCHED = PLANTED[:5]
"""These are ten times as quick as the others, so they are checked more often."""
NEED_FIXED_HORIZON = {"discount_too_high", "truncation_as_termination", "reset_observation"}
SECOND_FORMS = ("other_seats_reward:2", "clipped_rewards:2", "discount_too_low:2")


def checked(algo: str, repeat: int = 0, rounds: int = ROUNDS, **settings: Any) -> dict[str, Any]:
    """The findings of one check, in this process. Each `repeat` has seeds of its own."""
    if hasattr(planted_learners, algo):
        algo = f"{planted_learners.__name__}:{algo}"
    plan = make_plan("check", {"algo": algo, "rounds": rounds, "set": settings})
    runs = [run._replace(seed=FIRST_SEED + SEEDS * repeat + run.seed) for run in plan.runs()]
    results = [result for job in jobs(runs) for result in job.run()]
    return findings(plan, [(runs[result.number], result) for result in results])


def _can_have(fault: str, horizon: str) -> bool:
    return horizon == "fixed" or fault not in NEED_FIXED_HORIZON


def single() -> terminal.Table:
    """Each fault in each learner, and what was named."""
    rows = []
    for repeat, planted in enumerate([*FAULTS, *SECOND_FORMS], start=1):
        fault = planted.partition(":")[0]
        cells = []
        for algo, horizon in PLANTED:
            is_run = fault == planted or (algo, horizon) in BATCHED
            if not is_run or not _can_have(fault, horizon):
                cells.append("")
                continue
            found = checked(algo, repeat, faults=planted, horizon=horizon)
            named = found["faults"]
            place = str(named.index(fault) + 1) if fault in named[:2] else ""
            cells.append(place or " or ".join(named) or found["outcome"])
        rows.append([planted, *cells])
    return terminal.Table(["planted", *(f"{a}, {horizon}" for a, horizon in PLANTED)], rows)


def pairs() -> terminal.Table:
    """Two faults at once, for 40 pairs drawn at random."""
    visible = [fault for fault in FAULTS if fault != "no_learning"]  # That hides any other.
    drawn = random.Random(0).sample(list(combinations(visible, 2)), 40)
    rows = []
    for number, pair in enumerate(drawn):
        algo = ("dqn", "actor_critic")[number % 2]
        found = checked(algo, number, faults="+".join(pair), horizon="fixed")
        count = len(set(pair) & set(found["faults"]))
        rows.append([" + ".join(pair), algo, str(count), ", ".join(found["faults"])])
    rows.sort(key=lambda row: row[2])
    return terminal.Table(["planted", "learner", "found", "named"], rows)


def _right_learners() -> Iterator[tuple[str, str, int, dict[str, Any]]]:
    """A label, a learner, how many checks it gets, and its settings."""
    for algo in ("q", "hysteretic", "wolf", "align"):
        yield "built-in", algo, 20, {}
    for algo, repeats in (("optimist", 5), ("ppo", 1), ("jax_ppo", 1)):
        yield "built-in", algo, repeats, {}
    for algo, horizon in PLANTED:
        yield (
            "no fault planted",
            algo,
            12 if (algo, horizon) in BATCHED else 1,
            {"horizon": horizon},
        )
    for rounds in (500, 2000, 4000):
        for algo in ("q", "hysteretic", "wolf", "align", "optimist"):
            yield "few rounds", algo, 2, {"rounds": rounds}
        for algo, horizon in PLANTED:
            yield "few rounds", algo, 1, {"rounds": rounds, "horizon": horizon}
    for algo, rate in (("dqn", 0.01), ("actor_critic", 1.0), ("reinforce", 0.3)):
        for slower in (10, 100):
            yield "small steps", algo, 2, {"rate": rate / slower}


def right() -> terminal.Table:
    """The outcomes for right learners, and how often the true discount is in the interval."""
    counts: dict[tuple[str, str], Counter[str]] = {}
    for label, algo, repeats, settings in _right_learners():
        count = counts.setdefault((label, algo), Counter())
        for repeat in range(repeats):
            found = checked(algo, repeat, **settings)
            count[found["outcome"]] += 1
            if discount := found["discount"]:
                count["intervals"] += 1
                count["covering"] += discount["low"] <= discount["told"] <= discount["high"]
    columns = ["passed", "undecided", "fault", "unknown", "crashed", "intervals", "covering"]
    counts["all", ""] = sum(counts.values(), Counter())
    rows = [[*key, *(str(count[column]) for column in columns)] for key, count in counts.items()]
    return terminal.Table(["kind", "learner", *columns], rows)


PARTS = {"single": single, "pairs": pairs, "right": right}

if __name__ == "__main__":
    validation.known_keys("part", sys.argv[1:], PARTS)
    for part in sys.argv[1:] or PARTS:
        terminal.show(PARTS[part]())
