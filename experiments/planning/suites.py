"""The suites, by name."""

from typing import Any

from gathershare.envs.core import checks
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.plan import Suite
from gathershare.experiments.planning import first_suites, frontier, parsing
from gathershare.experiments.planning.probes import SUITE as PROBES

NAMES = (*first_suites.SUITES, "frontier")


def named(name: Any, draw: Any = None) -> Suite:
    """A suite. Only the frontier has draws, of which 0 is the published one."""
    name = checks.choice("suite", parsing.word(name, NAMES), NAMES)
    if name == "frontier":
        return frontier.drawn(0 if draw is None else parsing.count("draw", draw, 2**32, low=0))
    if draw is not None:
        raise BadInput(f"the {name} suite has no draws: draw goes with the frontier suite")
    return first_suites.SUITES[name]


def of_task(task: str, draw: Any = None) -> Suite:
    """The suite that has a task of this id. The frontier's end in the letter of a twin."""
    suite = PROBES
    if task.partition("/")[0] not in {known.group for known in suite.tasks}:
        suite = named("frontier" if task.endswith(("a", "b")) else "full", draw)
    checks.known_keys("task", [task], [known.id for known in suite.tasks])
    return suite
