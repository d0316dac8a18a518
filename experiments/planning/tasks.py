"""Where an experiment's tasks come from: a grid of games, a suite, or one task of a suite."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from gathershare.envs.core import checks
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import FIELDS
from gathershare.experiments.plan import Suite, Task
from gathershare.experiments.planning import parsing, probes, suites
from gathershare.experiments.planning.grid import Grid
from gathershare.experiments.planning.partners import PARTNER_KEYS, Partners

_MOST_DRAWS = 100


@dataclass(frozen=True)
class Tasks:
    """Some tasks, which are made only after their number has been checked.

    `config` has the keys that give the same tasks.
    """

    make: Callable[[], list[Task]]
    size: int
    config: dict[str, Any]
    suite: Suite | None = None


def from_suite(given: Mapping[str, Any]) -> Tasks:
    """The tasks of a suite, or of some of its groups, in each draw."""
    draws: list[Any] = [None]
    if "draw" in given:
        draws = parsing.numbers("draw", given["draw"], are_whole=True)
        checks.integer("the number of draws", len(draws), 1, _MOST_DRAWS)
    drawn = [suites.named(given.get("suite", "quick"), draw) for draw in draws]
    suite = drawn[0]
    named = parsing.items(given.get("groups", list(suite.groups)))
    chosen = parsing.distinct("groups", [parsing.word(group, suite.groups) for group in named])
    checks.known_keys("group", chosen, suite.groups)
    groups = [group for group in suite.groups if group in chosen]
    tasks = [task for each in drawn for task in each.tasks if task.group in groups]
    config = {"suite": suite.name, "draw": draws if len(draws) > 1 else suite.draw}
    return Tasks(tasks.copy, len(tasks), config | {"groups": groups}, suite)


def from_probes() -> Tasks:
    """The games of `check`."""
    suite = probes.SUITE
    return Tasks(lambda: list(suite.tasks), len(suite.tasks), {}, suite)


def from_task(given: Mapping[str, Any]) -> Tasks:
    """One task of a suite, to look at its runs closely."""
    for key in (*FIELDS, *PARTNER_KEYS):
        if key in given:
            raise BadInput(f"a task sets its own game and partner: give task or {key}, not both")
    suite = suites.of_task(str(given["task"]), given.get("draw"))
    tasks = [task for task in suite.tasks if task.id == given["task"]]
    return Tasks(tasks.copy, 1, {"task": given["task"], "draw": suite.draw}, suite)


def from_grid(given: Mapping[str, Any], partners: Partners | None) -> Tasks:
    """Every game of a grid, with each of the partners if there are any."""
    grid = Grid(given)
    for key, owner in {"draw": "task", **dict.fromkeys(PARTNER_KEYS, "partner")}.items():
        if key in given and owner not in given:
            raise BadInput(f"{key} goes with {owner}")
    if partners is None:
        return Tasks(lambda: list(map(Task, grid)), grid.size, grid.resolved())

    def make() -> list[Task]:
        return [Task(rules, partner=one) for rules in grid for one in partners.in_game(rules)]

    return Tasks(make, grid.size * partners.size, grid.resolved() | partners.config())
