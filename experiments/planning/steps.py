"""The steps from a request to a plan, in the order in which each kind's `kind.py` takes them.

All is checked here, before any work starts.
"""

from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any

import numpy as np

from gathershare.agents.programs.program import Program
from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import require_listable
from gathershare.envs.rules import Rules
from gathershare.experiments.kinds import Request
from gathershare.experiments.plan import Learner, Plan, Suite, Task
from gathershare.experiments.planning import parsing
from gathershare.experiments.planning.learners import Learners
from gathershare.experiments.planning.settings import budgets_in

MAX_RUNS = 1_000_000
MAX_LEARNERS = 10_000
SHARED_KEYS = ("algo", "set", "seeds", "rounds", "timeout", "workers", "out", "title", "version")
_USUAL_SEEDS = 4
_MOST_SEEDS_OF_A_SUITE = 100


def seeds_in(request: Request, suite: Suite | None = None) -> int:
    """How many seeds are asked for. A suite has a default and a limit of its own."""
    usual, most = (suite.seeds, _MOST_SEEDS_OF_A_SUITE) if suite else (_USUAL_SEEDS, MAX_RUNS)
    return parsing.count("seeds", request.given.get("seeds", usual), most)


def learners_in(
    request: Request, usual_rounds: Any = None, with_scripted: bool = False
) -> Learners:
    """The learners that `algo` names. Without `usual_rounds`, each has its own default budget.

    They lack their settings until `apply_settings` is called, so that partners can be added first.
    """
    usual = {"rounds": usual_rounds} if usual_rounds else {}
    learners = Learners([usual, request.config, request.flags], request.keys, request.version)
    entries = [_as_started(request, entry) for entry in parsing.items(request.given["algo"])]
    learners.enter(entries, with_scripted)
    return learners


def _as_started(request: Request, entry: Any) -> Any:
    """A program keeps the name that it has in the folder, perhaps from an earlier release."""
    for learner in request.started.learners if request.started else ():
        if isinstance(entry, Program) and learner.algo == str(entry):
            return {learner.name: entry}
    return entry


def shared_budgets(request: Request, learners: Learners, usual_rounds: Any) -> list[int]:
    """The budgets of rounds, in a kind that gives every learner the same."""
    budgets = budgets_in(request.given.get("rounds", usual_rounds))
    for sweep in learners.sweeps.values():
        if sweep.budgets != budgets:
            raise BadInput(f"a {request.kind} gives all learners the same rounds, {sweep.name} too")
    return sorted(budgets)


def one_budget(request: Request, learners: Learners, usual_rounds: Any) -> int:
    """The rounds of every run, in a kind that takes a single budget."""
    budgets = shared_budgets(request, learners, usual_rounds)
    if len(budgets) > 1:
        raise BadInput(f"a {request.kind} takes one budget of rounds, not {len(budgets)}")
    return budgets[0]


def require_within_limits(
    games: int, learners: Learners, seeds: int, in_pairs: bool = False
) -> None:
    """Refuse an experiment that is too large, before its runs are listed."""
    entrants, what = (learners.size**2, "pairs") if in_pairs else (learners.size, "learners")
    if (size := games * entrants * seeds) > MAX_RUNS:
        raise BadInput(
            f"{games:,} games × {entrants:,} {what} × {seeds:,} seeds make "
            f"{size:,} runs; the limit is {MAX_RUNS:,}"
        )
    everybody = learners.size + sum(sweep.size for sweep in learners.partners.values())
    if everybody > MAX_LEARNERS:
        raise BadInput(f"these settings make {everybody:,} learners; the limit is {MAX_LEARNERS:,}")


def config_of(
    request: Request, learners: Learners, task_keys: Mapping[str, Any], **own_keys: Any
) -> dict[str, Any]:
    """A config that repeats the experiment, with the defaults filled in.

    Args:
        task_keys: the keys that give its tasks.
        own_keys: `seeds` and the kind's other keys. If `rounds` is not among them, each learner's
            table has its own. A key that is `None` is left out.
    """
    given = request.given
    keys = {"version": request.version, "title": given.get("title", ""), **task_keys}
    keys |= {"algo": learners.names, **own_keys}
    if given.get("timeout") is not None:
        seconds = parsing.number("timeout", given["timeout"])
        keys["timeout"] = validation.number("timeout", seconds, "(0, 1e6]")
    keys["set"] = keys.pop("set", None) or None
    keys |= learners.config_tables(with_rounds="rounds" not in own_keys)
    return {key: value for key, value in keys.items() if value is not None}


def plan_of(
    request: Request,
    config: dict[str, Any],
    learners: list[Learner],
    runs: Iterable[tuple[Task, Learner, int, int]],
    stops_early: bool = False,
) -> Plan:
    """The plan of these runs. Each is a task, a learner, a budget and a seed."""
    task_numbers: dict[Task, int] = {}
    learner_numbers = {learner: k for k, learner in enumerate(learners)}
    table = []
    for (task, learner), own in groupby(runs, key=lambda run: run[:2]):
        numbers = task_numbers.setdefault(task, len(task_numbers)), learner_numbers[learner]
        table += [(*numbers, rounds, seed) for *_, rounds, seed in own]
    plan = Plan(request.kind, config, list(task_numbers), learners, np.array(table), stops_early)
    _require_partners(plan)
    return plan


def _require_partners(plan: Plan) -> None:
    """Refuse a program for one seat where nobody would play the others."""
    for learner in plan.learners:
        if not learner.runnable.needs_partner:
            continue
        own = (run.task for run in plan.runs() if run.learner is learner)
        if alone := [task for task in own if task.partner is None]:
            groups = ",".join(sorted({task.group for task in plan.tasks if task.partner}))
            way_out = "give it a partner with train --partner equal"
            if groups:
                way_out = f"run only the tasks that have one, with --groups {groups}"
            raise BadInput(
                f"{learner.name} plays one seat, as it takes {{env}}, so it needs a partner, "
                f"and {alone[0].id or 'self-play'} has none: {way_out}. A program for all "
                "seats takes {multi_env} or {pettingzoo}"
            )


def require_runnable(plan: Plan) -> None:
    """Refuse a game that is too large, or a learner that is not installed or cannot play it."""
    for learner in plan.everybody:
        learner.runnable.require_installed()
    for rules in one_game_of_each_shape(plan.tasks):
        require_listable(rules)
        for learner in plan.everybody:
            learner.runnable.require_playable(rules)


def one_game_of_each_shape(tasks: Iterable[Task]) -> list[Rules]:
    """Games of one shape are equally large, and the same learners can play them."""
    return list({task.rules.shape: task.rules for task in tasks}.values())
