"""What `benchmark` runs: the tasks of a suite, and of a ladder only as many as count."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, ClassVar

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.benchmarks import suites
from gathershare.experiments.kinds import Kind, Records, Stage
from gathershare.experiments.plan import Plan, Run
from gathershare.experiments.planning import parsing
from gathershare.experiments.planning.planner import SHARED_KEYS, Planner, Tasks

_MOST_DRAWS = 100


class BenchmarkPlanner(Planner):
    """Every learner is set the same tasks, with the same budgets and seeds."""

    kind = "benchmark"
    keys = (*SHARED_KEYS, "draw", "suite", "groups", "all_runs")
    defaults: ClassVar[Mapping[str, Any]] = {"timeout": 300}
    takes_several_budgets = True

    def tasks_of_suite(self) -> Tasks:
        """The tasks of a suite, or of some of its groups, in each draw."""
        given = self.given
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
        config = {"suite": suite.name, "draw": draws if len(draws) > 1 else suite.draw}
        return Tasks(tasks, len(tasks), config | {"groups": groups}, suite)

    def own_config(self) -> dict[str, Any]:
        all_runs = self.given.get("all_runs", False)
        if not isinstance(all_runs, bool | Mapping):  # A table is that of a learner of this name.
            raise BadInput(f"all_runs must be true or false, not {validation.shown(all_runs)}")
        return {"all_runs": True} if all_runs is True else {}

    def stops_early(self) -> bool:
        """With several budgets, a score of efficiency needs every run."""
        has_ladders = self.suite is not None and self.suite.has_ladders
        return has_ladders and len(self.budgets) == 1 and not self.own_config()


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


_SUITES = {name: partial(suites.named, name) for name in ("full", "quick", "frontier")}
KIND = Kind(BenchmarkPlanner, f"{__package__}.benchmark_results:BenchmarkResults", _climb, _SUITES)
