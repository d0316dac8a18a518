"""An experiment: a grid of games × learners × seeds, checked in full before any work starts."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields
from typing import Any, NamedTuple

from gathershare.agents.catalogue import LEARNERS
from gathershare.agents.learner import Learner
from gathershare.envs.core import checks
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import require_listable
from gathershare.envs.rules import FIELDS, Rules
from gathershare.experiments.planning.grid import MAX_RUNS, Grid, axis, scalar

CONFIG_VERSION = 1
MAX_ROUNDS = 10**12
KEYS = (*FIELDS, "algo", "seeds", "rounds", "checkpoints", "workers", "out", "title", "version")


class Spec(NamedTuple):
    """One run of an experiment."""

    number: int
    rules: Rules
    algo: str
    learner: Learner
    rounds: int
    seed: int
    checkpoints: int


def count(name: str, value: Any, high: int) -> int:
    """A positive whole number, from a flag's text or from a config."""
    return checks.integer(name, scalar(name, value, whole=True), 1, high)


def seed_from(*identity: Any) -> int:
    """A seed below 2^31 that depends on the given JSON values alone."""
    digest = hashlib.sha256(json.dumps(identity).encode()).digest()
    return int.from_bytes(digest[:4]) >> 1


class Experiment:
    """Made from a config's keys and from flags, which override them."""

    def __init__(self, config: Mapping[str, Any], flags: Mapping[str, Any] | None = None) -> None:
        flags = flags or {}
        version = checks.integer("version", config.get("version", CONFIG_VERSION), 1)
        if version > CONFIG_VERSION:
            raise BadInput(f"the config has version {version}: upgrade gathershare to read it")
        checks.known_keys("config key", config, (*KEYS, *LEARNERS))
        settings = {**config, **flags}
        self.grid = Grid(settings)
        self.seeds = count("seeds", settings.get("seeds", 4), MAX_RUNS)
        self.checkpoints = count("checkpoints", settings.get("checkpoints", 20), 1000)
        for key in ("title", "out"):
            if not isinstance(settings.get(key, ""), str):
                raise BadInput(f"{key} must be text, not {checks.shown(settings[key])}")
        self.title: str = settings.get("title", "")

        configured = {name: _learner(name, config, flags) for name in LEARNERS}
        names = [
            checks.choice("algo", a, LEARNERS) for a in axis("algo", settings.get("algo", "q"))
        ]
        self.learners = {name: configured[name] for name in names}
        self.size = self.grid.size * len(names) * self.seeds
        if self.size > MAX_RUNS:
            raise BadInput(
                f"{self.grid.size:,} games × {len(names)} learners × {self.seeds:,} seeds make "
                f"{self.size:,} runs; the limit is {MAX_RUNS:,}"
            )

    def fingerprint(self) -> str:
        """Equal for experiments with the same runs. Raises if any game is invalid or too large."""
        resolved = self.resolved()
        rest = [self.seeds, self.checkpoints, [(name, resolved[name]) for name in self.learners]]
        digest = hashlib.sha256(json.dumps(rest).encode())
        for rules in self.grid:
            require_listable(rules)
            digest.update(json.dumps(vars(rules)).encode())
        return digest.hexdigest()

    def resolved(self) -> dict[str, Any]:
        """A config with every default filled in, except those that follow from `players`."""
        defaults = {
            name: [value]
            for name, value in vars(Rules()).items()
            if name not in ("specialization", "weights", "threshold")
        }
        axes = defaults | self.grid.axes
        return {
            "version": CONFIG_VERSION,
            "title": self.title,
            **{n: axes[n][0] if len(axes[n]) == 1 else axes[n] for n in FIELDS if n in axes},
            "algo": list(self.learners),
            "seeds": self.seeds,
            "checkpoints": self.checkpoints,
            **{
                name: {"rounds": rounds, **asdict(learner)}
                for name, (learner, rounds) in self.learners.items()
            },
        }

    def specs(self) -> Iterator[Spec]:
        """Every run, by game, then learner, then seed."""
        number = 0
        for rules in self.grid:
            for algo, (learner, rounds) in self.learners.items():
                for seed in range(self.seeds):
                    yield Spec(number, rules, algo, learner, rounds, seed, self.checkpoints)
                    number += 1


def _learner(name: str, config: Mapping[str, Any], flags: Mapping[str, Any]) -> tuple[Learner, int]:
    kind, table = LEARNERS[name], config.get(name, {})
    if not isinstance(table, dict):
        raise BadInput(f"{name} must be a table of settings, written [{name}]")
    for key in table:
        if key in KEYS and key != "rounds":
            raise BadInput(f"{key} is under [{name}]; move it above the first table")
    checks.known_keys(f"[{name}] key", table, ["rounds", *(entry.name for entry in fields(kind))])
    rounds = kind.default_rounds
    for source in (config, table, flags):
        rounds = count("rounds", source.get("rounds", rounds), MAX_ROUNDS)
    return kind(**{key: value for key, value in table.items() if key != "rounds"}), rounds
