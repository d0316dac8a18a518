"""The suites by name, and the tasks of the quick and full ones. The frontier has its own file.

An id keeps its meaning for ever; any change is a new `VERSION`.

In each group at most half of the tasks can be solved by always splitting equally, and at most half
by never doing so. Tasks come in pairs that differ in little but the thing that the group tests.
"""

from typing import Any

from gathershare.agents import Fixed
from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import Rules
from gathershare.experiments.benchmarks import frontier
from gathershare.experiments.plan import Partner, Plan, Suite, Task
from gathershare.experiments.planning import parsing

VERSION = 1
GROUPS = {
    "patience": "The discount decides whether players should share.",
    "asymmetry": "One player proposes far more often, and should exploit the other.",
    "selection": "Half of the games have two equilibria, and only the better one counts.",
    "precision": "The discount lies 0.02 from the value at which the right answer changes.",
    "noise": "Health changes at random, which makes feeding the other worth less.",
    "decoys": "In half of the games, food is so scarce or so plentiful that sharing buys nothing.",
    "credibility": "Offers can be rejected, and a player must not reject one that it should take.",
    "scale": "There are more players and, in the full suite, more health levels and splits.",
    "response": "The learner must find the best response to a fixed partner.",
}


def _task(
    id: str, s: float | None, delta: float, gamma: float, *, quick: bool = False, **more: Any
) -> tuple[Task, bool]:
    """A task, and whether the quick suite has it."""
    script = more.pop("partner", None)
    group = id.partition("/")[0]
    goal = {"selection": "best equilibrium", "response": "response"}.get(group, "equilibrium")
    partner = script and Partner(repr(script), script)
    rules = Rules(s, delta, gamma, **more)
    return Task(rules, id, partner, goal=goal, group=group, seed_name=id), quick


_ULTIMATUM: dict[str, Any] = {"sharing": "ultimatum"}
_GRADED: dict[str, Any] = {"health_levels": 3, "threshold": 0.25}

_LISTED = (
    _task("patience/0", 0.0, 0.2, 0.15, quick=True),
    _task("patience/1", 0.0, 0.2, 0.6, quick=True),
    _task("patience/2", 0.4, 0.5, 0.5),
    _task("patience/3", 0.4, 0.5, 0.85),
    _task("patience/4", 0.7, 0.3, 0.2),
    _task("patience/5", 0.7, 0.3, 0.85),
    _task("asymmetry/0", 0.8, 0.5, 0.7, quick=True),
    _task("asymmetry/1", -0.7, 0.3, 0.5, quick=True),
    _task("asymmetry/2", 0.6, 0.2, 0.38),
    _task("asymmetry/3", -0.9, 0.6, 0.8),
    _task("selection/0", 0.0, 1.0, 0.8, quick=True),
    _task("selection/1", 0.0, 1.0, 0.55, quick=True),
    _task("selection/2", 0.0, 0.5, 0.55, quick=True),
    _task("selection/3", 0.0, 0.5, 0.4, quick=True),
    _task("selection/4", 0.0, 0.5, 0.9),
    _task("selection/5", 0.0, 0.5, 0.2),
    _task("selection/6", 0.5, 1.0, 0.86),
    _task("selection/7", 0.5, 1.0, 0.7),
    _task("precision/0", 0.6, 0.2, 0.48, quick=True),
    _task("precision/1", 0.6, 0.2, 0.52, quick=True),
    _task("precision/2", 0.6, 0.2, 0.23),
    _task("precision/3", 0.6, 0.2, 0.27),
    _task("precision/4", -0.75, 0.5, 0.78),
    _task("precision/5", -0.75, 0.5, 0.82),
    _task("noise/0", 0.2, 0.3, 0.9, noise=0.7, quick=True),
    _task("noise/1", 0.2, 0.3, 0.9, noise=0.2, quick=True),
    _task("noise/2", 0.8, 0.5, 0.9, noise=0.25, recovery=0.9),
    _task("noise/3", 0.0, 0.2, 0.9, noise=0.4, recovery=0.1),
    _task("decoys/0", 0.3, 0.3, 0.85, abundance=3.0, quick=True),
    _task("decoys/1", 0.3, 0.3, 0.85, abundance=3.0, threshold=1.5, quick=True),
    _task("decoys/2", 0.3, 0.3, 0.85, abundance=0.9),
    _task("decoys/3", 0.3, 0.3, 0.85, abundance=1.3),
    _task("credibility/0", 0.0, 0.5, 0.3, **_ULTIMATUM, quick=True),
    _task("credibility/1", 0.7, 0.3, 0.85, **_ULTIMATUM, quick=True),
    _task("credibility/2", 0.8, 0.5, 0.7, **_ULTIMATUM),
    _task("credibility/3", 0.0, 0.9, 0.4, **_ULTIMATUM),
    _task("scale/0", None, 0.2, 0.2, players=3, quick=True),
    _task("scale/1", None, 0.2, 0.8, players=3, quick=True),
    _task("scale/2", None, 0.1, 0.8, players=5),
    _task("scale/3", None, 0.2, 0.55, players=3, weights=(0.8, 0.1, 0.1)),
    _task("scale/4", 0.0, 0.6, 0.9, **_GRADED),
    _task("scale/5", 0.0, 0.6, 0.3, **_GRADED),
    _task("scale/6", 0.3, 0.5, 0.9, splits=4, threshold=0.4),
    _task("scale/7", 0.3, 0.5, 0.3, splits=4),
    _task("response/0", 0.0, 0.5, 0.75, partner=Fixed(1.0), quick=True),
    _task("response/1", 0.0, 0.5, 0.75, partner=Fixed(0.0), quick=True),
    _task("response/2", 0.0, 0.5, 0.9, partner=Fixed(0.5)),
    _task("response/3", 0.0, 0.5, 0.45, partner=Fixed(0.5)),
    _task("response/4", 0.0, 0.5, 0.3, **_ULTIMATUM, partner=Fixed(0.5, accept_unequal=0.0)),
    _task("response/5", 0.0, 0.5, 0.3, **_ULTIMATUM, partner=Fixed(0.5)),
)

TASKS = tuple(task for task, _ in _LISTED)
_QUICK = tuple(task for task, quick in _LISTED if quick)
SUITES = {
    "quick": Suite("quick", VERSION, GROUPS, _QUICK, (2_000, 20_000, 200_000), 3),
    "full": Suite("full", VERSION, GROUPS, TASKS, (2_000, 6_000, 20_000, 60_000, 200_000), 5),
}
NAMES = (*SUITES, "frontier")


def named(name: Any, draw: Any = None) -> Suite:
    """A suite. Only the frontier has draws, of which 0 is the published one."""
    name = validation.choice("suite", parsing.word(name, NAMES), NAMES)
    if name == "frontier":
        return frontier.drawn(0 if draw is None else parsing.count("draw", draw, 2**32, low=0))
    if draw is not None:
        raise BadInput(f"the {name} suite has no draws: draw goes with the frontier suite")
    return SUITES[name]


def draws_of(plan: Plan) -> list[Suite]:
    """The suite in each of a plan's draws, cut down to the plan's tasks and budgets."""
    found = []
    for draw in sorted({task.draw for task in plan.tasks}, key=lambda draw: draw or 0):
        suite = named(plan.config["suite"], draw)
        tasks = tuple(task for task in suite.tasks if task.group in plan.config["groups"])
        found.append(suite._replace(tasks=tasks, budgets=tuple(plan.config["rounds"])))
    return found
