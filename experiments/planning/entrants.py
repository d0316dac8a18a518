"""The learners of an experiment, each with one choice of its settings."""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

from gathershare.agents.catalogue import LEARNERS
from gathershare.agents.function import UserFunction
from gathershare.agents.learner import Algorithm
from gathershare.envs.core import checks
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.planning import parsing, user_functions
from gathershare.experiments.planning.user_functions import Facts

MAX_ROUNDS = 10**12
_LITERALS = {"true": True, "false": False, "none": None}


@dataclass(frozen=True, eq=False)
class Entrant:
    """One line of a comparison. `algo` is the built-in learner or the function behind `name`."""

    name: str
    algo: str
    settings: dict[str, Any]
    budgets: tuple[int, ...]
    learner: Algorithm
    checksum: str = ""
    given_rules: bool = False

    @property
    def is_built_in(self) -> bool:
        return not isinstance(self.learner, UserFunction)

    @cached_property
    def identity(self) -> str:
        """Equal for entrants whose runs are the same, as long as their code is."""
        return json.dumps([self.name, self.algo, self.settings], sort_keys=True)

    @property
    def key(self) -> tuple[str, str]:
        """Equal for entrants whose runs are the same, in whatever folder."""
        return self.identity, self.checksum


class Family:
    """A name in `algo`, with the values that each of its settings takes.

    `stored` are the facts about a function, where the plan is read from a folder: its code is then
    not loaded, and it cannot be run.
    """

    def __init__(self, name: str, target: Any, version: int, stored: Facts | None) -> None:
        self.name, self.facts = name, stored
        self.algo = target if isinstance(target, str) else user_functions.name_of(target)
        self.axes: dict[str, list[Any]] = {}
        self.budgets: tuple[int, ...] = (UserFunction.default_rounds,)
        self.opener: Any = None
        self.required: list[str] = []
        self._implied: Mapping[str, Any] = {}
        if stored is None and (callable(target) or ":" in target):
            self.opener, self.facts, self.required = user_functions.examine(target)
        if self.facts is not None:
            self.defaults = self.facts.defaults
            return
        if target not in LEARNERS:
            raise BadInput(
                "algo must be one of ours or your own module:function, "
                f"not {checks.shown(target)}; {checks.suggestion(target, LEARNERS)}"
            )
        kind = LEARNERS[target]
        self._implied = kind.defaults_of_version_1 if version == 1 else {}
        self.defaults = asdict(kind(**self._implied))
        self.budgets = (kind.default_rounds,)

    def takes(self, key: str) -> bool:
        """Whether it has such a setting."""
        takes_any = self.facts is not None and self.facts.takes_any_keyword
        return key == "rounds" or key in self.defaults or takes_any

    def set(self, key: str, value: Any) -> None:
        """Give a setting its values, in place of any earlier ones."""
        if not self.takes(key):
            checks.known_keys(f"setting of {self.name}", [key], ["rounds", *self.defaults])
        default = self.defaults.get(key)
        if key == "rounds":
            self.budgets = budgets_in(value)
        elif self.facts is not None:
            self.axes[key] = parsing.distinct(key, _keyword_values(key, value, default))
        elif isinstance(default, str):
            self.axes[key] = parsing.distinct(key, parsing.items(value))
        else:
            self.axes[key] = parsing.numbers(key, value, are_whole=isinstance(default, int))

    @property
    def size(self) -> int:
        """How many choices of settings there are."""
        return prod(map(len, self.axes.values()))

    def entrants(self) -> list[Entrant]:
        """One for each choice of settings, the last of them varying fastest."""
        for key in self.required:
            if key not in self.axes:
                raise BadInput(f"{self.algo} needs its setting {key}: give it with --set {key}=...")
        keys = [key for key in self.defaults | self.axes if key in self.axes]
        choices = product(*(self.axes[key] for key in keys))
        return [self._entrant(dict(zip(keys, values, strict=True))) for values in choices]

    def _entrant(self, chosen: dict[str, Any]) -> Entrant:
        if self.facts is None:
            learner = LEARNERS[self.algo](**self.defaults | chosen)
            settings = asdict(learner)
            checksum = ""
            given_rules = learner.given_rules
        else:
            learner = UserFunction(self.opener, chosen)
            settings = self.defaults | chosen
            checksum, given_rules = self.facts.checksum, self.facts.given_rules
        return Entrant(self.name, self.algo, settings, self.budgets, learner, checksum, given_rules)

    def resolved(self, with_rounds: bool) -> dict[str, Any]:
        """Its table in a config that repeats the experiment."""
        table: dict[str, Any] = {} if self.name == self.algo else {"algo": self.algo}
        if with_rounds:
            table["rounds"] = _one_or_all(self.budgets)
        if self.facts is not None:  # In a list, text is taken as it stands.
            return table | {
                k: ["none" if x is None else x for x in v] for k, v in self.axes.items()
            }
        for key, default in self.defaults.items():
            table[key] = _one_or_all(self.axes.get(key, [default]))
        return table


def budgets_in(value: Any) -> tuple[int, ...]:
    """The budgets that `rounds` lists."""
    found = parsing.numbers("rounds", value, are_whole=True)
    return tuple(checks.integer("rounds", rounds, 1, MAX_ROUNDS) for rounds in found)


def _one_or_all(values: Sequence[Any]) -> Any:
    return values[0] if len(values) == 1 else list(values)


def _keyword_values(key: str, value: Any, default: Any) -> list[Any]:
    """The values of a function's keyword. Text is read as the type of the default suggests."""
    if not isinstance(value, str):
        return [_storable(key, item, default) for item in parsing.items(value)]
    if isinstance(default, str):
        return parsing.items(value)
    words = parsing.items(value)
    if not any(word[:1].isalpha() for word in words):
        is_count = type(default) is int and all("." not in w or w.endswith(".000") for w in words)
        found = parsing.numbers(key, value, are_whole=is_count)
        as_counts = default is None and not set(value) & set(".e%/")
        return [parsing.whole(key, x) for x in found] if as_counts else found
    return [
        _LITERALS.get(word.lower(), word)
        if word[:1].isalpha()
        else _keyword_values(key, word, default)[0]
        for word in words
    ]


def _storable(key: str, value: Any, default: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_storable(key, item, default) for item in value]
    if isinstance(value, float):
        return float(value)
    if value is None or isinstance(value, int | str):
        return None if value == "none" and not isinstance(default, str) else value
    raise BadInput(
        f"{key} must be numbers, text or lists of them, not {checks.shown(value)}; bind other "
        "values with functools.partial"
    )


def varied_settings(entrants: Sequence[Entrant]) -> dict[str, list[str]]:
    """For each algorithm, the settings in which its entrants differ."""
    values: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    keys = {key: None for entrant in entrants for key in entrant.settings}
    for entrant, key in product(entrants, keys):
        values[entrant.algo][key].add(json.dumps(entrant.settings.get(key)))
    return {algo: [k for k in own if len(own[k]) > 1] for algo, own in values.items()}


def labels(entrants: Sequence[Entrant]) -> list[str]:
    """Each one's name, with the settings that tell it from others of that name."""
    found = []
    for entrant in entrants:
        keys = varied_settings([e for e in entrants if e.name == entrant.name])
        parts = [f"{key}={entrant.settings.get(key)}" for key in keys.get(entrant.algo, ())]
        found.append(" ".join([entrant.name, *parts]))
    repeated = {label for label, times in Counter(found).items() if times > 1}
    return [
        f"{label} (code {entrant.checksum[-6:] or entrant.algo})" if label in repeated else label
        for label, entrant in zip(found, entrants, strict=True)
    ]
