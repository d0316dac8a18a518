"""The partners of `train`: fixed players, and learners of any kind."""

import inspect
import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from gathershare.agents.catalogue import LEARNERS
from gathershare.agents.global_settings import restored_settings
from gathershare.agents.programs.program import Program
from gathershare.envs.core import validation
from gathershare.envs.core.observations import FORMS
from gathershare.envs.rules import Rules
from gathershare.envs.theory.policies import TablePolicy
from gathershare.experiments.plan import Partner, labels
from gathershare.experiments.planning import parsing, players
from gathershare.experiments.planning.learners import Learners
from gathershare.experiments.user_code.functions import is_agent_class
from gathershare.experiments.user_code.imports import Source

PARTNER_KEYS = ("partner", "seat", "run", "observation")


def _enter_learners(given: Mapping[str, Any], learners: Learners) -> list[Any]:
    """Enter those of the partners who learn. Returns the others."""
    chosen = parsing.items(given["partner"])
    if chosen and all(isinstance(one, TablePolicy) for one in chosen):
        # The seats of one saved run share a table, and are one partner.
        return chosen[:1] if all(one.table is chosen[0].table for one in chosen) else chosen
    fixed = []
    for entry in chosen:
        if _learns(entry, learners):
            for name, target in learners.targets(entry):
                learners.add(name, target, as_partner=True)
        else:
            fixed.append(entry)
    return fixed


def _learns(entry: Any, learners: Learners) -> bool:
    """Whether an entry names a learner. A user's file or folder of that name wins."""
    if isinstance(entry, Mapping):  # Learners by their names, or else policies by their seats.
        return bool(entry) and all(_is_text(x) or _is_learner(x) for x in entry.values())
    if not isinstance(entry, str):
        return _is_learner(entry)
    if os.path.exists(os.path.expanduser(entry)) and entry not in players.SCRIPTED:
        return False
    if ".zip" in entry or players.is_scripted(entry):
        return False
    ((name, target),) = learners.targets(entry)
    if not isinstance(target, str):
        return True
    if ":" not in target:
        return name != target or target in LEARNERS
    source = Source.named(target)
    with restored_settings(), source.imports():
        return _is_learner(source.load()[0])


def _is_text(thing: Any) -> bool:
    """Whether it is a learner's name, or a program's words."""
    return all(isinstance(word, str) for word in parsing.items(thing))


def _is_learner(thing: Any) -> bool:
    """A training function takes three arguments, where a policy takes one."""
    if isinstance(thing, Program) or is_agent_class(thing):
        return True
    try:
        parameters = list(inspect.signature(thing).parameters.values())
    except (TypeError, ValueError):
        return False
    if [one.name for one in parameters[:3]] == ["make_env", "rounds", "seed"]:
        return True
    by_position = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
    return sum(one.kind in by_position and one.default is one.empty for one in parameters) > 1


class Partners:
    """Each of them takes every seat but the learner's, in runs of its own."""

    def __init__(self, given: Mapping[str, Any], learners: Learners) -> None:
        self._learners = learners
        self._seat = parsing.count("seat", given.get("seat", 0), None, low=0)
        self._run = parsing.count("run", given.get("run", 0), None, low=0)
        form = parsing.word(given.get("observation", "box"), FORMS)
        self._form = validation.choice("observation", form, FORMS)
        fixed = _enter_learners(given, learners)
        names = [players.name_of(entry) for entry in fixed]
        parsing.distinct("partner", [*names, *learners.partners])
        self._fixed = {
            name: players.find(entry, self._run) for name, entry in zip(names, fixed, strict=True)
        }

    @property
    def size(self) -> int:
        """How many there are, counting each choice of a learner's settings."""
        return len(self._fixed) + sum(sweep.size for sweep in self._learners.partners.values())

    @cached_property
    def _learning(self) -> list[Partner]:
        learners = [one for sweep in self._learners.partners.values() for one in sweep.learners()]
        return [
            Partner(label, learners_seat=self._seat, learner=learner)
            for label, learner in zip(labels(learners), learners, strict=True)
        ]

    def in_game(self, rules: Rules) -> Iterator[Partner]:
        """Each partner, ready to play one game."""
        validation.integer("seat", self._seat, 0, rules.players - 1)
        for name, source in self._fixed.items():
            policy = source.as_partner(rules, self._seat, self._form)
            yield Partner(name, policy, self._seat, checksum=source.checksum)
        yield from self._learning

    def config(self) -> dict[str, Any]:
        """The keys that give the same partners."""
        entries: list[Any] = list(self._fixed)
        settings: dict[str, Any] = {}
        for name, sweep in self._learners.partners.items():
            table = sweep.config_table()
            if sweep.is_program:
                entries.append({name: table.pop("algo")})
            else:
                entries.append(name if name == sweep.algo else f"{name}={sweep.algo}")
            settings |= {f"partner.{name}.{key}": value for key, value in table.items()}
        return {
            "partner": entries,
            "seat": self._seat,
            "run": self._run,
            "observation": self._form,
            "set": settings,
        }
