"""The suites, by name."""

from typing import Any

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.benchmarks import frontier, quick_and_full
from gathershare.experiments.plan import Plan, Suite
from gathershare.experiments.planning import parsing

NAMES = (*quick_and_full.SUITES, "frontier")


def named(name: Any, draw: Any = None) -> Suite:
    """A suite. Only the frontier has draws, of which 0 is the published one."""
    name = validation.choice("suite", parsing.word(name, NAMES), NAMES)
    if name == "frontier":
        return frontier.drawn(0 if draw is None else parsing.count("draw", draw, 2**32, low=0))
    if draw is not None:
        raise BadInput(f"the {name} suite has no draws: draw goes with the frontier suite")
    return quick_and_full.SUITES[name]


def draws_of(plan: Plan) -> list[Suite]:
    """The suite in each of a plan's draws, cut down to the plan's tasks and budgets."""
    found = []
    for draw in sorted({task.draw for task in plan.tasks}, key=lambda draw: draw or 0):
        suite = named(plan.config["suite"], draw)
        tasks = tuple(task for task in suite.tasks if task.group in plan.config["groups"])
        found.append(suite._replace(tasks=tasks, budgets=tuple(plan.config["rounds"])))
    return found
