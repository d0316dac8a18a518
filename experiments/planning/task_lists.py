"""Where an experiment's tasks come from: a grid of games, a suite, or one task of a suite."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from gathershare.envs.core import checks
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.observations import FORMS
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import FIELDS
from gathershare.envs.theory.policies import TablePolicy
from gathershare.experiments.planning import parsing, policy_sources, suites
from gathershare.experiments.planning.grid import Grid
from gathershare.experiments.planning.tasks import Partner, Suite, Task

_PARTNER_KEYS = ("partner", "seat", "run", "observation")


@dataclass(frozen=True)
class TaskList:
    """`tasks` are made only when read, after their `size` has been checked.

    `resolved` are the config keys that give the same list, and `axes` the fields that were given.
    """

    tasks: Iterable[Task]
    size: int
    resolved: dict[str, Any]
    axes: tuple[str, ...] = ()
    suite: Suite | None = None
    partner_checksums: dict[str, str] = field(default_factory=dict)


def from_suite(given: Mapping[str, Any]) -> TaskList:
    """The tasks of a suite, or of some of its groups."""
    suite = suites.named(given.get("suite", "quick"), given.get("draw"))
    chosen = [
        parsing.word(g, suite.groups) for g in parsing.items(given.get("groups", [*suite.groups]))
    ]
    checks.known_keys("group", parsing.distinct("groups", chosen), suite.groups)
    groups = [group for group in suite.groups if group in chosen]
    tasks = [task for task in suite.tasks if task.group in groups]
    resolved = {"suite": suite.name, "draw": suite.draw, "groups": groups}
    return TaskList(tasks, len(tasks), resolved, suite=suite)


def from_task(given: Mapping[str, Any]) -> TaskList:
    """One task of a suite, to look at its runs closely."""
    for key in (*FIELDS, *_PARTNER_KEYS):
        if key in given:
            raise BadInput(f"a task sets its own game and partner: give task or {key}, not both")
    suite = suites.of_task(str(given["task"]), given.get("draw"))
    tasks = [task for task in suite.tasks if task.id == given["task"]]
    return TaskList(tasks, 1, {"task": given["task"], "draw": suite.draw}, suite=suite)


def from_grid(given: Mapping[str, Any], load_partners: bool) -> TaskList:
    """Every game of a grid, with each of the partners if there are any."""
    grid = Grid(given)
    for key, owner in {"draw": "task", **dict.fromkeys(_PARTNER_KEYS, "partner")}.items():
        if key in given and owner not in given:
            raise BadInput(f"{key} goes with {owner}")
    if "partner" not in given:
        return TaskList(map(Task, grid), grid.size, grid.resolved(), tuple(grid.axes))

    seat = parsing.count("seat", given.get("seat", 0), None, low=0)
    run = parsing.count("run", given.get("run", 0), None, low=0)
    form = checks.choice("observation", parsing.word(given.get("observation", "box"), FORMS), FORMS)
    chosen = parsing.items(given["partner"])
    if all(isinstance(one, TablePolicy) and one.table is chosen[0].table for one in chosen):
        chosen = chosen[:1]  # The seats of one saved run.
    names = parsing.distinct("partner", [policy_sources.name_of(partner) for partner in chosen])
    sources = {
        name: policy_sources.find(partner, run)
        for name, partner in zip(names, chosen, strict=True)
        if load_partners
    }

    def tasks() -> Iterator[Task]:
        for rules in grid:
            checks.integer("seat", seat, 0, rules.players - 1)
            for name in names:
                policy = None
                if load_partners:
                    players = sources[name].players(rules)
                    table = policy_sources.table_of(states_of(rules), players, form, without=seat)
                    policy = TablePolicy(rules, table)
                yield Task(rules, partner=Partner(name, policy, seat))

    resolved = grid.resolved() | {"partner": names, "seat": seat, "run": run, "observation": form}
    checksums = {name: source.checksum for name, source in sources.items()}
    return TaskList(tasks(), grid.size * len(names), resolved, tuple(grid.axes), None, checksums)
