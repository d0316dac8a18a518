"""What `train` runs: a grid of games, perhaps beside partners, or one task of a suite."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

from gathershare.agents.meeting import require_can_meet
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import FIELDS
from gathershare.experiments.kinds import Kind, Request, suite_of_task
from gathershare.experiments.plan import Learner, Plan, Suite, Task
from gathershare.experiments.planning import parsing, steps
from gathershare.experiments.planning.grid import GAME_KEYS, Grid
from gathershare.experiments.planning.learners import Learners
from gathershare.experiments.training.partner_choices import PARTNER_KEYS, Partners


def _plan(request: Request) -> Plan:
    return _plan_one_task(request) if "task" in request.given else _plan_grid(request)


def _plan_grid(request: Request) -> Plan:
    """Every game of a grid, with each of the partners if there are any."""
    given = request.given
    for key, owner in {"draw": "task", **dict.fromkeys(PARTNER_KEYS, "partner")}.items():
        if key in given and owner not in given:
            raise BadInput(f"{key} goes with {owner}")
    seeds = steps.seeds_in(request)
    learners = steps.learners_in(request)
    partners = Partners(given, learners) if "partner" in given else None
    grid = Grid(given, learners.take_variant())
    learners.apply_settings()
    steps.require_within_limits(grid.size * (partners.size if partners else 1), learners, seeds)
    if partners is None:
        return _plan_tasks(request, map(Task, grid), grid.resolved(), learners, seeds)
    tasks = (Task(rules, partner=one) for rules in grid for one in partners.in_game(rules))
    keys, partner_keys = grid.resolved(), partners.config()
    settings = keys.get("set", {}) | partner_keys["set"]
    return _plan_tasks(request, tasks, keys | partner_keys | {"set": settings}, learners, seeds)


def _plan_one_task(request: Request) -> Plan:
    """One task of a suite, to look at its runs closely."""
    name = request.given["task"]
    suite = _suite_in(request.given)
    seeds = steps.seeds_in(request, suite)
    learners = steps.learners_in(request, usual_rounds=suite.budgets[-1])
    if learners.take_variant():
        raise BadInput("a task sets its own game: give task or variant, not both")
    learners.apply_settings()
    steps.require_within_limits(1, learners, seeds)
    tasks = [task for task in suite.tasks if task.id == name]
    return _plan_tasks(request, tasks, {"task": name, "draw": suite.draw}, learners, seeds)


def _suite_in(given: Mapping[str, Any]) -> Suite:
    for key in (*FIELDS, *PARTNER_KEYS):
        if key in given:
            raise BadInput(f"a task sets its own game and partner: give task or {key}, not both")
    return suite_of_task(str(given["task"]), given.get("draw"))


def _plan_tasks(
    request: Request,
    tasks: Iterable[Task],
    task_keys: Mapping[str, Any],
    learners: Learners,
    seeds: int,
) -> Plan:
    """Each learner may have budgets of its own, and every run keeps a learning curve."""
    checkpoints = parsing.count("checkpoints", request.given["checkpoints"], 1000)
    config = steps.config_of(request, learners, task_keys, seeds=seeds, checkpoints=checkpoints)
    each = learners.each()
    runs = (
        (task, learner, rounds, seed)
        for task, learner in product(tasks, each)
        for rounds, seed in product(learners.sweeps[learner.name].budgets, range(seeds))
    )
    plan = steps.plan_of(request, config, each, runs)
    _require_can_meet(each, plan.tasks)
    return plan


def _require_can_meet(learners: list[Learner], tasks: list[Task]) -> None:
    partners = {task.partner.learner: None for task in tasks if task.partner}
    games = steps.one_game_of_each_shape(tasks) if any(partners) else []
    for learner, partner in product(learners, filter(None, partners)):
        names = learner.name, partner.name
        for rules in games:
            require_can_meet(learner.runnable, partner.runnable, rules, names)


KIND = Kind(
    _plan,
    f"{__package__}.training_results:TrainingResults",
    keys=(*GAME_KEYS, *steps.SHARED_KEYS, "draw", "checkpoints", "task", *PARTNER_KEYS),
    defaults={"algo": "q", "checkpoints": 20},
    folder_name="run",
)
