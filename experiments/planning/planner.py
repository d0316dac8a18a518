"""From a config and flags to a plan. All is checked here, before any work starts."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gathershare.agents.programs.program import Program
from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import require_listable
from gathershare.experiments.kinds import KINDS, LATER_KEYS, kind_named
from gathershare.experiments.plan import Learner, Plan, Suite, Task
from gathershare.experiments.planning import parsing
from gathershare.experiments.planning.grid import Grid
from gathershare.experiments.planning.learners import Learners
from gathershare.experiments.planning.settings import budgets_in
from gathershare.experiments.planning.sweep import Sweep

CONFIG_VERSION = 2
MAX_RUNS = 1_000_000
MAX_LEARNERS = 10_000
SHARED_KEYS = ("algo", "set", "seeds", "rounds", "timeout", "workers", "out", "title", "version")
_USUAL_SEEDS = 4
_MOST_SEEDS_OF_A_SUITE = 100


class Tasks(NamedTuple):
    """An experiment's tasks, and the keys of a `config` that gives them.

    `items` may be a generator, which is run only after the `size` has been checked.
    """

    items: Iterable[Task]
    size: int
    config: dict[str, Any]
    suite: Suite | None = None


class Planner:
    """What all kinds of experiment plan alike. Each kind has a subclass for the rest.

    Attributes:
        given: the kind's defaults, then the config, then the flags.
        ready_made: by name, the entries of `algo` that have no settings to choose.
        budgets: the rounds that every learner gets, unless the kind lets them differ.
    """

    kind: ClassVar[str]
    keys: ClassVar[tuple[str, ...]]
    defaults: ClassVar[Mapping[str, Any]] = {}
    takes_several_budgets: ClassVar[bool] = False

    def __init__(self, config: Mapping[str, Any], flags: Mapping[str, Any]) -> None:
        self.given = given = {**self.defaults, **config, **flags}
        _version_of(config)
        self.version = _version_of(given)
        self._check_keys()
        suite_tasks = self.tasks_of_suite()
        self.suite = suite = suite_tasks.suite if suite_tasks else None
        seeds = given.get("seeds", suite.seeds if suite else _USUAL_SEEDS)
        self.seeds = parsing.count("seeds", seeds, _MOST_SEEDS_OF_A_SUITE if suite else MAX_RUNS)

        usual = {"rounds": self.usual_rounds()} if self.usual_rounds() else {}
        self.learners = Learners([usual, config, flags], self.keys, self.version)
        self.ready_made: dict[str, Learner] = {}
        names = [name for entry in parsing.items(given["algo"]) for name in self.enter(entry)]
        self.names = parsing.distinct("algo", names)
        self.enter_partners()
        self.learners.apply_settings()
        self.tasks = suite_tasks or self.tasks_of_grid()
        self.budgets = self.shared_budgets()

    def tasks_of_suite(self) -> Tasks | None:
        """The tasks, if they come from a suite."""
        return None

    def tasks_of_grid(self) -> Tasks:
        """The tasks, if they do not."""
        grid = Grid(self.given)
        return Tasks(map(Task, grid), grid.size, grid.resolved())

    def usual_rounds(self) -> Any:
        """The default of `rounds`, or `None` if each learner has its own."""
        return self.suite and self.suite.budgets

    def enter(self, entry: Any) -> Iterator[str]:
        """Enter the learners in one entry of `algo`, and give their names."""
        for name, target in self.learners.targets(entry):
            self.learners.add(name, target)
            yield name

    def enter_partners(self) -> None:
        """Enter any partners who learn, so that settings can reach them."""

    def shared_budgets(self) -> tuple[int, ...]:
        """The rounds that every learner gets."""
        budgets = budgets_in(self.given.get("rounds", self.usual_rounds()))
        for sweep in self.learners.sweeps.values():
            if sweep.budgets != budgets:
                raise BadInput(
                    f"a {self.kind} gives all learners the same rounds, {sweep.name} too"
                )
        if len(budgets) > 1 and not self.takes_several_budgets:
            raise BadInput(f"a {self.kind} takes one budget of rounds, not {len(budgets)}")
        return tuple(sorted(budgets))

    def count_entrants(self, learners: int) -> tuple[int, str]:
        """How many entrants each task is set to, and what they are called."""
        return learners, "learners"

    def pairs(self, tasks: list[Task], learners: list[Learner]) -> Iterable[tuple[Task, Learner]]:
        """Who is set which task, in the order of the runs."""
        return ((task, learner) for learner in learners for task in tasks)

    def rounds_and_seeds(self, learner: Learner) -> Iterable[tuple[int, int]]:
        """The runs of one learner on one task."""
        return ((rounds, seed) for seed in range(self.seeds) for rounds in self.budgets)

    def own_config(self) -> dict[str, Any]:
        """The kind's own keys, in a config that repeats the experiment."""
        return {}

    def learner_config(self, sweep: Sweep) -> dict[str, Any]:
        """A learner's table in that config."""
        return sweep.config_table()

    def stops_early(self) -> bool:
        """Whether results decide which further runs are done."""
        return False

    def plan(self) -> Plan:
        """Every run of the experiment."""
        self._require_within_limits()
        config = self._config()
        learners = []
        for name in self.names:
            sweep = self.learners.sweeps.get(name)
            learners += sweep.learners() if sweep else [self.ready_made[name]]

        task_numbers: dict[Task, int] = {}
        learner_numbers = {learner: k for k, learner in enumerate(learners)}
        table = []
        for task, learner in self.pairs(list(self.tasks.items), learners):
            numbers = task_numbers.setdefault(task, len(task_numbers)), learner_numbers[learner]
            table += [(*numbers, *rest) for rest in self.rounds_and_seeds(learner)]
        tasks = list(task_numbers)
        plan = Plan(self.kind, config, tasks, learners, np.array(table), self.stops_early())
        self.require_partners(plan)
        return plan

    def require_partners(self, plan: Plan) -> None:
        """Refuse a program for one seat where nobody would play the others."""
        alone = [task for task in plan.tasks if task.partner is None]
        for learner in plan.learners if alone else ():
            if learner.kind == "program" and Program(learner.algo).plays_one_seat:
                groups = ",".join(sorted({task.group for task in plan.tasks if task.partner}))
                way_out = "give it a partner with train --partner equal"
                if groups:
                    way_out = f"run only the tasks that have one, with --groups {groups}"
                raise BadInput(
                    f"{learner.name} plays one seat, as it takes {{env}}, so it needs a partner, "
                    f"and {alone[0].id or 'self-play'} has none: {way_out}. A program for all "
                    "seats takes {multi_env} or {pettingzoo}"
                )

    def _check_keys(self) -> None:
        given = self.given
        for other in KINDS:
            for key in given.keys() & set(kind_named(other).keys) - {*self.keys, *LATER_KEYS}:
                raise BadInput(f"{key} is a key of {other}, not of {self.kind}")
        if not isinstance(given.get("title", ""), str):
            raise BadInput(f"title must be text, not {validation.shown(given['title'])}")
        if "algo" not in given:
            raise BadInput("name a learner: module:function, or a built-in one such as q")

    def _require_within_limits(self) -> None:
        sweeps = self.learners.sweeps.values()
        learners = sum(sweep.size * len(sweep.budgets) for sweep in sweeps) + len(self.ready_made)
        partners = sum(sweep.size for sweep in self.learners.partners.values())
        each, what = self.count_entrants(learners)
        if (size := self.tasks.size * each * self.seeds) > MAX_RUNS:
            raise BadInput(
                f"{self.tasks.size:,} games × {each:,} {what} × {self.seeds:,} seeds make "
                f"{size:,} runs; the limit is {MAX_RUNS:,}"
            )
        if learners + partners > MAX_LEARNERS:
            raise BadInput(
                f"these settings make {learners + partners:,} learners; "
                f"the limit is {MAX_LEARNERS:,}"
            )

    def _config(self) -> dict[str, Any]:
        """A config that repeats the experiment, with the defaults filled in."""
        given = self.given
        keys: dict[str, Any] = {"version": self.version, "title": given.get("title", "")}
        keys |= self.tasks.config
        keys |= {"algo": self.names, "seeds": self.seeds, "rounds": list(self.budgets) or None}
        keys |= self.own_config()
        if given.get("timeout") is not None:
            seconds = parsing.number("timeout", given["timeout"])
            keys["timeout"] = validation.number("timeout", seconds, "(0, 1e6]")
        for name, player in self.ready_made.items():
            keys[name] = None if name == player.algo else {"algo": player.algo}
        for name, sweep in self.learners.sweeps.items():
            algo = {} if name == sweep.algo else {"algo": sweep.algo}
            keys[name] = algo | self.learner_config(sweep)
        return {key: value for key, value in keys.items() if value is not None}


def _version_of(keys: Mapping[str, Any]) -> int:
    version = validation.integer("version", keys.get("version", CONFIG_VERSION), 1)
    if version > CONFIG_VERSION:
        raise BadInput(f"the config has version {version}: upgrade gathershare")
    return version


def require_runnable(plan: Plan) -> None:
    """Refuse a game that is too large, or a learner that is not installed or cannot play it."""
    for learner in plan.everybody:
        learner.runnable.require_installed()
    for task in plan.tasks:
        require_listable(task.rules)
    shapes = {task.rules.shape: task.rules for task in plan.tasks}
    for learner, rules in product(plan.everybody, shapes.values()):
        learner.runnable.require_playable(rules)
