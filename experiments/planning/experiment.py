"""An experiment: tasks × learners × budgets × seeds, checked in full before any work starts.

`train` takes its tasks from a grid of games, and `benchmark` from a suite. All else is shared.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

from gathershare.envs.core import checks
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import require_listable
from gathershare.envs.rules import FIELDS, Rules
from gathershare.experiments.planning import line_up, parsing
from gathershare.experiments.planning.entrants import Entrant, budgets_in
from gathershare.experiments.planning.task_lists import from_grid, from_suite, from_task
from gathershare.experiments.planning.tasks import Task
from gathershare.experiments.planning.user_functions import Facts

CONFIG_VERSION = 2
MAX_RUNS = 1_000_000
_SHARED = (
    "algo",
    "set",
    "seeds",
    "rounds",
    "timeout",
    "workers",
    "out",
    "title",
    "version",
    "draw",
)
KEYS = {
    "train": (*FIELDS, *_SHARED, "checkpoints", "task", "partner", "seat", "run", "observation"),
    "benchmark": (*_SHARED, "suite", "groups"),
}


class Run(NamedTuple):
    """One run. With no `checkpoints` it keeps no curve."""

    number: int
    task: Task
    entrant: Entrant
    rounds: int
    seed: int
    checkpoints: int

    @property
    def identity(self) -> tuple[Any, ...]:
        """Equal for the same run, in whatever experiment."""
        return self.task, self.entrant.identity, self.rounds, self.seed, self.checkpoints

    @property
    def stream(self) -> int:
        """The seed of its draws. Twins share one, so that it cannot tell them apart."""
        if self.task.id:
            return seed_from(self.task.rung, self.seed)
        algo = self.entrant.algo if self.entrant.is_built_in else "function"
        return run_seed(self.task.rules, algo, self.seed)


def seed_from(*identity: Any) -> int:
    """A seed below 2^31 that depends on the given JSON values alone."""
    digest = hashlib.sha256(json.dumps(identity).encode()).digest()
    return int.from_bytes(digest[:4]) >> 1


def run_seed(rules: Rules, algo: str, seed: int) -> int:
    """Each game, learner and seed has a stream of its own, whatever else is in the grid."""
    numbers = (rules.inequity, rules.discount, rules.abundance, rules.threshold, rules.noise)
    game = [f"{x:.12g}" for x in (*numbers, rules.recovery, *rules.chances)]
    memory = [rules.memory] if rules.memory else []
    return seed_from(game, rules.sharing, rules.splits, rules.health_levels, algo, seed, *memory)


class Experiment:
    """Made from a config's keys and from flags, which override them.

    Args:
        kind: "train" or "benchmark".
        stored_code: a folder's `code`, to read its plan without loading anybody's files.
    """

    def __init__(
        self,
        kind: str,
        config: Mapping[str, Any],
        flags: Mapping[str, Any] | None = None,
        stored_code: Mapping[str, Any] | None = None,
    ) -> None:
        self.kind = kind
        given = {**config, **(flags or {})}
        for layer in (config, given):
            self.version = checks.integer("version", layer.get("version", CONFIG_VERSION), 1)
            if self.version > CONFIG_VERSION:
                raise BadInput(f"the config has version {self.version}: upgrade gathershare")
        self._check_keys(given)
        self.title: str = given.get("title", "")
        self._loads = stored_code is None
        if kind == "benchmark":
            self.source = from_suite(given)
        else:
            self.source = from_task(given) if "task" in given else from_grid(given, self._loads)
        suite = self.source.suite
        usual_seeds = suite.seeds if suite else 4
        self.seeds = parsing.count(
            "seeds", given.get("seeds", usual_seeds), 100 if suite else MAX_RUNS
        )
        self.checkpoints = 0
        if kind == "train":
            self.checkpoints = parsing.count("checkpoints", given.get("checkpoints", 20), 1000)
        self.timeout = given.get("timeout", 300 if kind == "benchmark" else None)
        if self.timeout is not None:
            self.timeout = checks.number(
                "timeout", parsing.number("timeout", self.timeout), "(0, 1e6]"
            )

        layers = [config, flags or {}]
        if suite:  # Its budgets lie under everything else.
            layers.insert(
                0, {"rounds": suite.budgets if kind == "benchmark" else suite.budgets[-1]}
            )
        facts = None
        if stored_code is not None:
            facts = {name: Facts(**own) for name, own in stored_code["learners"].items()}
        self.families = line_up.families(layers, KEYS[kind], self.version, facts)
        if kind == "benchmark":
            self._share_budgets(budgets_in(given.get("rounds", layers[0]["rounds"])))
        learners = sum(family.size * len(family.budgets) for family in self.families)
        self.size = self.source.size * learners * self.seeds
        if self.size > MAX_RUNS:
            raise BadInput(
                f"{self.source.size:,} games × {learners:,} learners × {self.seeds:,} seeds make "
                f"{self.size:,} runs; the limit is {MAX_RUNS:,}"
            )
        self.entrants = [entrant for family in self.families for entrant in family.entrants()]
        self.tasks = list(self.source.tasks)

    def _check_keys(self, given: Mapping[str, Any]) -> None:
        other = "train" if self.kind == "benchmark" else "benchmark"
        for key in given:
            if key in KEYS[other] and key not in KEYS[self.kind]:
                raise BadInput(f"{key} is a key of {other}, not of {self.kind}")
        if not isinstance(given.get("title", ""), str):
            raise BadInput(f"title must be text, not {checks.shown(given['title'])}")
        if self.kind == "benchmark" and "algo" not in given:
            raise BadInput("name a learner: module:function, or a built-in one such as q")

    def _share_budgets(self, budgets: tuple[int, ...]) -> None:
        for family in self.families:
            if family.budgets != budgets:
                raise BadInput(f"a benchmark gives all learners the same rounds, {family.name} too")
            family.budgets = tuple(sorted(budgets))

    def require_runnable(self) -> None:
        """Refuse a game that is too large, or a learner that is not installed."""
        for entrant in self.entrants:
            entrant.learner.require_installed()
        for task in self.tasks:
            require_listable(task.rules)
        shapes = {task.rules.shape: task.rules for task in self.tasks}
        for entrant, rules in product(self.entrants, shapes.values()):
            entrant.learner.require_playable(rules)

    def code(self) -> dict[str, Any]:
        """What identifies the users' functions and partners, as they are now."""
        learners = {f.name: f.facts._asdict() for f in self.families if f.facts is not None}
        return {"learners": learners, "partners": self.source.partner_checksums}

    def resolved(self) -> dict[str, Any]:
        """A config that repeats the experiment, with the defaults filled in."""
        is_train = self.kind == "train"
        keys = {
            "version": self.version,
            "title": self.title,
            **self.source.resolved,
            "algo": [family.name for family in self.families],
            "seeds": self.seeds,
            "checkpoints": self.checkpoints or None,
            "rounds": None if is_train else list(self.families[0].budgets),
            "timeout": self.timeout,
        }
        tables = {family.name: family.resolved(with_rounds=is_train) for family in self.families}
        return {key: value for key, value in keys.items() if value is not None} | tables

    def specs(self) -> Iterator[Run]:
        """Every run, in the order of their numbers."""
        seeds = range(self.seeds)
        entrants = self.entrants
        if self.kind == "train":
            runs = (
                (t, e, r, s) for t in self.tasks for e in entrants for r in e.budgets for s in seeds
            )
        else:
            runs = (
                (t, e, r, s) for e in entrants for t in self.tasks for s in seeds for r in e.budgets
            )
        for number, run in enumerate(runs):
            yield Run(number, *run, self.checkpoints)
