"""From a config and flags to a plan. All is checked here, before any work starts.

The four kinds of experiment differ only in where their tasks come from, and in their defaults.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from gathershare.agents.meeting import require_can_meet
from gathershare.envs.core import checks
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import require_listable
from gathershare.envs.rules import FIELDS
from gathershare.experiments.plan import Learner, Plan, Task
from gathershare.experiments.planning import pairings, parsing, policy_sources, tasks
from gathershare.experiments.planning.learners import Learners
from gathershare.experiments.planning.partners import PARTNER_KEYS, Partners
from gathershare.experiments.planning.settings import budgets_in, one_or_all
from gathershare.experiments.planning.tasks import Tasks

CONFIG_VERSION = 2
MAX_RUNS = 1_000_000
MAX_LEARNERS = 10_000
_SHARED = ("algo", "set", "seeds", "rounds", "timeout", "workers", "out", "title", "version")
KEYS = {
    "train": (*FIELDS, *_SHARED, "draw", "checkpoints", "task", *PARTNER_KEYS),
    "benchmark": (*_SHARED, "draw", "suite", "groups", "all_runs"),
    "check": (*_SHARED, "allow"),
    "tournament": (*FIELDS, *_SHARED),
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "train": {"algo": "q", "checkpoints": 20},
    "benchmark": {"timeout": 300},
    "check": {"timeout": 300},
    "tournament": {},
}


def make_plan(kind: str, config: Mapping[str, Any], flags: Mapping[str, Any] | None = None) -> Plan:
    """The plan of an experiment. Flags override the config."""
    return _Planner(kind, config, flags or {}).plan()


class _Planner:
    def __init__(self, kind: str, config: Mapping[str, Any], flags: Mapping[str, Any]) -> None:
        self.kind = kind
        self.given = given = {**_DEFAULTS[kind], **config, **flags}
        _version_of(config)
        self.version = _version_of(given)
        _check_keys(kind, given)
        from_suite = self._tasks_of_suite()
        suite = from_suite and from_suite.suite
        defaults: dict[str, Any] = {"rounds": 200_000} if kind == "tournament" else {}
        if suite:
            defaults["rounds"] = suite.budgets[-1] if kind == "train" else suite.budgets
        seeds = given.get("seeds", suite.seeds if suite else 4)
        self.seeds = parsing.count("seeds", seeds, 100 if suite else MAX_RUNS)

        self.learners = Learners([defaults, config, flags], KEYS[kind], self.version)
        self.scripted: dict[str, Learner] = {}
        self.names = parsing.distinct("algo", list(self._enter_learners()))
        partners = Partners(given, self.learners) if "partner" in given and not suite else None
        self.learners.apply_settings()
        self.tasks = from_suite or tasks.from_grid(given, partners)
        self.shared_budgets: tuple[int, ...] = ()
        if kind != "train":
            self._share_budgets(budgets_in(given.get("rounds", defaults["rounds"])))

    def _tasks_of_suite(self) -> Tasks | None:
        if self.kind == "benchmark":
            return tasks.from_suite(self.given)
        if self.kind == "check":
            return tasks.from_probes()
        return tasks.from_task(self.given) if "task" in self.given else None

    def _enter_learners(self) -> Iterator[str]:
        """Enter all that `algo` lists, and give their names."""
        is_tournament = self.kind == "tournament"
        for entry in parsing.items(self.given["algo"]):
            if is_tournament and pairings.is_scripted(entry) and not isinstance(entry, str):
                entry = {policy_sources.name_of(entry): entry}
            for name, target in self.learners.targets(entry):
                if is_tournament and pairings.is_scripted(target):
                    self.scripted[name] = pairings.scripted_learner(name, target)
                else:
                    self.learners.add(name, target)
                yield name

    def _share_budgets(self, budgets: tuple[int, ...]) -> None:
        for sweep in self.learners.sweeps.values():
            if sweep.budgets != budgets:
                raise BadInput(
                    f"a {self.kind} gives all learners the same rounds, {sweep.name} too"
                )
        if len(budgets) > 1 and self.kind != "benchmark":
            raise BadInput(f"a {self.kind} takes one budget of rounds, not {len(budgets)}")
        self.shared_budgets = tuple(sorted(budgets))

    def _require_within_limits(self) -> None:
        sweeps = self.learners.sweeps.values()
        learners = sum(sweep.size * len(sweep.budgets) for sweep in sweeps) + len(self.scripted)
        partners = sum(sweep.size for sweep in self.learners.partners.values())
        if self.kind == "check" and learners > 1:
            raise BadInput(f"check takes one learner with one choice of settings, not {learners:,}")
        each, what = (learners**2, "pairs") if self.kind == "tournament" else (learners, "learners")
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

    def plan(self) -> Plan:
        self._require_within_limits()
        config = self._config()
        learners = []
        for name in self.names:
            sweep = self.learners.sweeps.get(name)
            learners += sweep.learners() if sweep else [self.scripted[name]]
        made = self.tasks.make()
        pairs: Iterable[tuple[Task, Learner]] = product(made, learners)
        if self.kind == "tournament":
            pairs = [pair for task in made for pair in pairings.pairings(task.rules, learners)]
        elif self.kind != "train":
            pairs = ((task, learner) for learner in learners for task in made)

        task_numbers: dict[Task, int] = {}
        learner_numbers = {learner: k for k, learner in enumerate(learners)}
        table = []
        for task, learner in pairs:
            numbers = task_numbers.setdefault(task, len(task_numbers)), learner_numbers[learner]
            table += [(*numbers, *rest) for rest in self._rounds_and_seeds(learner)]
        suite = self.tasks.suite
        is_climb = self.kind == "benchmark" and suite is not None and suite.has_ladders
        # With several budgets, a score of efficiency needs every run.
        stops_early = is_climb and len(self.shared_budgets) == 1 and not config.get("all_runs")
        return Plan(self.kind, config, list(task_numbers), learners, np.array(table), stops_early)

    def _rounds_and_seeds(self, learner: Learner) -> Iterable[tuple[int, int]]:
        seeds = range(self.seeds)
        if self.kind == "train":
            return product(self.learners.sweeps[learner.name].budgets, seeds)
        return ((rounds, seed) for seed in seeds for rounds in self.shared_budgets)

    def _config(self) -> dict[str, Any]:
        """A config that repeats the experiment, with the defaults filled in."""
        given = self.given
        keys: dict[str, Any] = {"version": self.version, "title": given.get("title", "")}
        keys |= self.tasks.config
        keys |= {"algo": self.names, "seeds": self.seeds}
        if self.kind == "train":
            keys["checkpoints"] = parsing.count("checkpoints", given["checkpoints"], 1000)
        else:
            keys["rounds"] = list(self.shared_budgets)
        if given.get("timeout") is not None:
            seconds = parsing.number("timeout", given["timeout"])
            keys["timeout"] = checks.number("timeout", seconds, "(0, 1e6]")
        if self.kind == "benchmark" and given.get("all_runs") is True:
            keys["all_runs"] = True
        if self.kind == "check":
            keys["allow"] = [name for name in parsing.items(given.get("allow", [])) if name]
        for name, player in self.scripted.items():
            keys[name] = None if name == player.algo else {"algo": player.algo}
        for name, sweep in self.learners.sweeps.items():
            table: dict[str, Any] = {} if name == sweep.algo else {"algo": sweep.algo}
            if self.kind == "train":
                table["rounds"] = one_or_all(sweep.budgets)
            keys[name] = table | sweep.config_table()
        return {key: value for key, value in keys.items() if value is not None}


def _version_of(keys: Mapping[str, Any]) -> int:
    version = checks.integer("version", keys.get("version", CONFIG_VERSION), 1)
    if version > CONFIG_VERSION:
        raise BadInput(f"the config has version {version}: upgrade gathershare")
    return version


def _check_keys(kind: str, given: Mapping[str, Any]) -> None:
    for other in ("train", "benchmark"):
        for key in given.keys() & set(KEYS[other]) - {*KEYS[kind], "all_runs"}:
            raise BadInput(f"{key} is a key of {other}, not of {kind}")
    if not isinstance(given.get("title", ""), str):
        raise BadInput(f"title must be text, not {checks.shown(given['title'])}")
    if kind == "benchmark" and not isinstance(given.get("all_runs", False), bool | Mapping):
        raise BadInput(f"all_runs must be true or false, not {checks.shown(given['all_runs'])}")
    if "algo" not in given:
        raise BadInput("name a learner: module:function, or a built-in one such as q")


def require_runnable(plan: Plan) -> None:
    """Refuse a game that is too large, a learner that is not installed, or an impossible pair."""
    for learner in plan.everybody:
        learner.runnable.require_installed()
    for task in plan.tasks:
        require_listable(task.rules)
    shapes = {task.rules.shape: task.rules for task in plan.tasks}
    for learner, rules in product(plan.everybody, shapes.values()):
        learner.runnable.require_playable(rules)
    if plan.kind == "train":
        partners = {task.partner.learner for task in plan.tasks if task.partner}
        for learner, partner, rules in product(plan.learners, partners, shapes.values()):
            if partner is not None:
                names = learner.name, partner.name
                require_can_meet(learner.runnable, partner.runnable, rules, names)
