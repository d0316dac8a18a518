"""Learners' marks on a suite: from run folders, or the baselines that come with the package."""

import json
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.plan import Suite, Task, labels
from gathershare.experiments.planning import suites
from gathershare.experiments.planning.settings import learner_flags
from gathershare.experiments.storing.run_folder import RunFolder

BASELINES = "frontier_baselines.json"


@dataclass
class Marks:
    """One learner's [task, seed, budget] arrays, NaN where a run is missing.

    `misses` counts, by task, how its unsolved runs at the largest budget ended. `flags` name it on
    a command line.
    """

    score: Array
    solved: Array
    played: Array
    given_rules: bool = False
    declared: bool = False
    flags: str = ""
    misses: dict[str, Counter[str]] = field(default_factory=dict)
    failures: Counter[tuple[str, str]] = field(default_factory=Counter)

    @property
    def has_only_failures(self) -> bool:
        return self.failures.total() == self.score.size


class Sheet(NamedTuple):
    """Marks by learner. `suite` holds just the tasks and budgets that were run."""

    suite: Suite
    learners: dict[str, Marks]
    baselines: dict[str, Marks]
    is_standard_budget: bool = True


def read(folders: Sequence[RunFolder]) -> Sheet:
    """The marks in benchmark folders. A run in two of them counts once."""
    plans = [folder.plan for folder in folders]
    whole = suites.named(plans[0].config["suite"], plans[0].tasks[0].draw)
    tasks = [task for task in whole.tasks if task in plans[0].tasks]
    budgets = tuple(plans[0].config["rounds"])
    if any((plan.tasks, tuple(plan.config["rounds"])) != (tasks, budgets) for plan in plans):
        raise BadInput(
            "benchmarks share a report only if their suite, draw, groups and rounds agree"
        )
    entered = {
        entrant: (entrant, plan)
        for plan in sorted(plans, key=lambda plan: plan.seeds)
        for entrant in plan.learners
    }
    by_key = {}
    for key, (entrant, plan) in entered.items():
        score, solved, played = np.full((3, len(tasks), plan.seeds, len(budgets)), np.nan)
        by_key[key] = Marks(
            score, solved, played, entrant.given_rules, flags=shlex.join(learner_flags(entrant))
        )
    place = {task.id: k for k, task in enumerate(tasks)}
    for folder in folders:
        for spec, (_, record, _, _) in folder.results():
            own = by_key[spec.learner]
            cell = place[spec.task.id], spec.seed, budgets.index(spec.rounds)
            if np.isnan(own.score[cell]):
                _enter(own, cell, spec.task, record)
    names = labels([entrant for entrant, _ in entered.values()])
    suite = whole._replace(tasks=tuple(tasks), budgets=budgets)
    learners = dict(zip(names, by_key.values(), strict=True))
    is_standard = budgets == whole.budgets
    return Sheet(suite, learners, _baselines(suite) if is_standard else {}, is_standard)


def _enter(own: Marks, cell: tuple[int, int, int], task: Task, record: Mapping[str, Any]) -> None:
    own.score[cell], own.solved[cell] = record["score"] or 0, record["solved"] or 0
    if record.get("skipped"):
        return
    own.played[cell] = record.get("rounds_played", np.nan)
    own.declared |= record.get("rounds_declared", False)
    if record["failure"]:
        own.failures[task.id, record["failure"]] += 1
    if not record["solved"] and cell[2] + 1 == own.score.shape[2]:
        own.misses.setdefault(task.id, Counter())[_miss(task, record, own.given_rules)] += 1


def _miss(task: Task, record: Mapping[str, Any], given_rules: bool) -> str:
    """How an unsolved run ended, in words that follow "it"."""
    if record["failure"]:
        return f"failed ({record['failure']})"
    if not record["rounds_played"] and not given_rules:
        return "played no round"
    phase = record["phase"]
    is_nash = record.get("is_nash")
    if task.goal == "response":
        return "did not best-respond to its partner"
    if task.goal in ("reciprocity", "stranger") and phase != "generosity":
        return f"ended in {phase}, although generosity can be held"
    if task.goal == "stranger" and is_nash:
        return "was generous, but gave the stranger too much"
    if task.goal in ("reciprocity", "stranger", "nash"):
        return f"ended in {phase} that a partner could take advantage of"
    if record["holds_where_reachable"]:
        return f"ended in {phase}, the worse equilibrium"
    if record["theory_phase"] not in (None, phase):
        return f"ended in {phase} where the answer is {record['theory_phase']}"
    return "ended in no equilibrium"


def stored(sheet: Sheet) -> dict[str, Any]:
    """A sheet as the package ships it."""
    learners = {
        name: {
            **{key: getattr(own, key).round(6).tolist() for key in ("score", "solved", "played")},
            "given_rules": own.given_rules,
            "misses": own.misses,
        }
        for name, own in sheet.learners.items()
    }
    return {
        "suite_version": sheet.suite.version,
        "tasks": [t.id for t in sheet.suite.tasks],
        "learners": learners,
    }


def _baselines(suite: Suite) -> dict[str, Marks]:
    if (suite.name, suite.draw) != ("frontier", 0):
        return {}
    shipped = json.loads((files("gathershare.configs") / BASELINES).read_text("utf-8"))
    assert shipped["suite_version"] == suite.version, "the baselines are of another version"
    rows = [shipped["tasks"].index(task.id) for task in suite.tasks] if shipped["learners"] else []
    return {
        name: Marks(
            score=np.array(own["score"])[rows],
            solved=np.array(own["solved"])[rows],
            played=np.array(own["played"])[rows],
            given_rules=own["given_rules"],
            flags=f"--algo {name}",
            misses={task: Counter(ways) for task, ways in own["misses"].items()},
        )
        for name, own in shipped["learners"].items()
    }
