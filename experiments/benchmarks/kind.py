"""What `benchmark` runs: the tasks of a suite, and of a ladder only as many as count."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import product
from typing import Any

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.benchmarks import suites
from gathershare.experiments.kinds import Kind, Records, Request, Stage
from gathershare.experiments.plan import Plan, Run, Suite, Task
from gathershare.experiments.planning import parsing, steps

_MOST_DRAWS = 100


def _plan(request: Request) -> Plan:
    """Every learner is set the same tasks, with the same budgets and seeds."""
    suite, tasks, task_keys = _tasks_in(request.given)
    seeds = steps.seeds_in(request, suite)
    learners = steps.learners_in(request, suite.budgets)
    learners.apply_settings()
    budgets = steps.shared_budgets(request, learners, suite.budgets)
    steps.require_within_limits(len(tasks), learners, seeds)
    all_runs = _asks_for_all_runs(request.given)
    config = steps.config_of(
        request, learners, task_keys, seeds=seeds, rounds=budgets, all_runs=all_runs or None
    )
    each = learners.each()
    runs = (
        (task, learner, rounds, seed)
        for learner, task, seed, rounds in product(each, tasks, range(seeds), budgets)
    )
    # With several budgets, a score of efficiency needs every run.
    stops_early = suite.has_ladders and len(budgets) == 1 and not all_runs
    return steps.plan_of(request, config, each, runs, stops_early)


def _tasks_in(given: Mapping[str, Any]) -> tuple[Suite, list[Task], dict[str, Any]]:
    """The suite, the tasks of its chosen groups in each draw, and the keys that give them."""
    draws: list[Any] = [None]
    if "draw" in given:
        draws = parsing.numbers("draw", given["draw"], are_whole=True)
        validation.integer("the number of draws", len(draws), 1, _MOST_DRAWS)
    drawn = [suites.named(given.get("suite", "quick"), draw) for draw in draws]
    suite = drawn[0]
    named = parsing.items(given.get("groups", list(suite.groups)))
    chosen = parsing.distinct("groups", [parsing.word(group, suite.groups) for group in named])
    validation.known_keys("group", chosen, suite.groups)
    groups = [group for group in suite.groups if group in chosen]
    tasks = [task for each in drawn for task in each.tasks if task.group in groups]
    keys = {"suite": suite.name, "draw": draws if len(draws) > 1 else suite.draw, "groups": groups}
    return suite, tasks, keys


def _asks_for_all_runs(given: Mapping[str, Any]) -> bool:
    all_runs = given.get("all_runs", False)
    if not isinstance(all_runs, bool | Mapping):  # A table is that of a learner of this name.
        raise BadInput(f"all_runs must be true or false, not {validation.shown(all_runs)}")
    return all_runs is True


def _climb(plan: Plan, records: Records) -> Iterator[Stage]:
    """Climb all ladders together, one task at a time. A climb stops at its first score of 0."""
    climbs: dict[tuple[Any, ...], list[Run]] = defaultdict(list)
    for run in plan.runs():
        climbs[run.learner, run.task.draw, run.task.group, run.seed].append(run)
    going = list(climbs.values())
    while going:
        yield Stage([climb[0] for climb in going])
        stopped = [rest for first, *rest in going if not records[first.number]["score"]]
        yield Stage(skipped=[run for rest in stopped for run in rest])
        going = [rest for first, *rest in going if records[first.number]["score"] and rest]


KIND = Kind(
    _plan,
    f"{__package__}.benchmark_results:BenchmarkResults",
    stages=_climb,
    suites={name: partial(suites.named, name) for name in ("full", "quick", "frontier")},
    keys=(*steps.SHARED_KEYS, "draw", "suite", "groups", "all_runs"),
    defaults={"timeout": 300},
)
