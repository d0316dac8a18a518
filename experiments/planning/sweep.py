"""One name in `algo`, with the values that each of its settings takes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict
from math import prod
from typing import Any

from gathershare.agents.catalogue import LEARNERS
from gathershare.agents.programs.algorithm import UserProgram
from gathershare.agents.programs.program import Program
from gathershare.agents.user_learners import UserAgent, UserFunction
from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.preferences import PREFERENCES, Preferences
from gathershare.experiments.messages import say
from gathershare.experiments.plan import FELT, Learner
from gathershare.experiments.planning import parsing, players, settings
from gathershare.experiments.user_code import functions
from gathershare.experiments.user_code.programs import ProgramFiles


def sweep_of(name: str, target: Any, version: int) -> "Sweep":
    """The sweep of a built-in algorithm's name, `module:function`, a function, class or program.

    Some defaults depend on the `version` of the config.
    """
    if isinstance(target, Program):
        return _ProgramSweep(name, target)
    if callable(target) or ":" in target:
        return _CodeSweep(name, target)
    return _BuiltInSweep(name, target, version)


class Sweep(ABC):
    """It gives one learner for each choice of its settings."""

    is_program = False
    takes_any_keyword = False
    required: Sequence[str] = ()
    budgets: tuple[int, ...] = (UserFunction.default_rounds,)

    def __init__(self, name: str, algo: str, keywords: list[str], defaults: dict[str, Any]) -> None:
        self.name, self.algo = name, algo
        self.keywords, self.defaults = keywords, defaults
        self.axes: dict[str, list[Any]] = {}
        self.preference_axes: dict[str, list[Any]] = {}

    @abstractmethod
    def _values(self, key: str, value: Any) -> list[Any]:
        """The values of one of its keywords, from a flag's text or from a config."""

    @abstractmethod
    def _fields(self, chosen: dict[str, Any]) -> dict[str, Any]:
        """The `Learner` fields that follow from one choice of its keywords."""

    def _keyword_table(self) -> dict[str, Any]:
        """Its keywords in a config. In a list, text is taken as it stands."""
        return {key: settings.for_config(values) for key, values in self.axes.items()}

    @property
    def settings(self) -> list[str]:
        """The names of all that can be set."""
        return [*self.keywords, *PREFERENCES, "rounds"]

    def takes(self, key: str) -> bool:
        """Whether it has such a setting."""
        return key == "rounds" or self._is_preference(key) or self._is_keyword(key)

    def _is_keyword(self, key: str) -> bool:
        return key in self.keywords or self.takes_any_keyword

    def _is_preference(self, key: str) -> bool:
        """A function's own keyword `envy` stays its own. `felt_envy` is then the preference."""
        if key in PREFERENCES:
            return not self._is_keyword(key)
        return key.removeprefix(FELT) in PREFERENCES and key not in self.keywords

    def set(self, key: str, value: Any) -> None:
        """Give a setting its values, in place of any earlier ones."""
        key = key.strip("{}")
        if not self.takes(key):
            validation.known_keys(f"setting of {self.name}", [key], self.settings)
        if key == "rounds":
            self.budgets = settings.budgets_in(value)
        elif self._is_preference(key):
            self.preference_axes[key.removeprefix(FELT)] = parsing.numbers(key, value)
        else:
            self.axes[key] = parsing.distinct(key, self._values(key, value))

    @property
    def size(self) -> int:
        """How many choices of settings there are."""
        return prod(map(len, [*self.axes.values(), *self.preference_axes.values()]))

    def learners(self) -> list[Learner]:
        """One for each choice of settings, the last of them varying fastest."""
        for key in self.required:
            if key not in self.axes:
                raise BadInput(f"{self.algo} needs its setting {key}: give it with --set {key}=...")
        return [
            Learner(self.name, self.algo, preferences=Preferences(**weights), **fields)
            for fields in map(self._fields, _choices(self.axes, self.keywords))
            for weights in _choices(self.preference_axes, list(PREFERENCES))
        ]

    def config_table(self) -> dict[str, Any]:
        """Its settings, in a config that repeats the experiment."""
        table = self._keyword_table()
        for key, values in self.preference_axes.items():
            table[FELT + key if self._is_keyword(key) else key] = settings.one_or_all(values)
        return table


class _BuiltInSweep(Sweep):
    def __init__(self, name: str, algo: str, version: int) -> None:
        if algo not in LEARNERS:
            raise BadInput(
                "algo must be one of ours or your own module:function, "
                f"not {validation.shown(algo)}; {validation.suggestion(algo, LEARNERS)}"
            )
        algorithm = LEARNERS[algo]
        defaults = asdict(algorithm(**algorithm.defaults_of_version_1 if version == 1 else {}))
        super().__init__(name, algo, list(defaults), defaults)
        self.budgets = (algorithm.default_rounds,)

    def _values(self, key: str, value: Any) -> list[Any]:
        if isinstance(self.defaults[key], str):
            return parsing.items(value)
        return parsing.numbers(key, value, are_whole=isinstance(self.defaults[key], int))

    def _fields(self, chosen: dict[str, Any]) -> dict[str, Any]:
        algorithm = LEARNERS[self.algo](**self.defaults | chosen)
        return {"settings": asdict(algorithm), "algorithm": algorithm, **_marks(algorithm)}

    def _keyword_table(self) -> dict[str, Any]:
        axes = {key: self.axes.get(key, [default]) for key, default in self.defaults.items()}
        return {key: settings.one_or_all(values) for key, values in axes.items()}


class _CodeSweep(Sweep):
    def __init__(self, name: str, target: Any) -> None:
        self._code = code = functions.examine(target)
        super().__init__(name, players.name_of(target), code.keywords, code.defaults)
        self.required, self.takes_any_keyword = code.required, code.takes_any_keyword

    def _values(self, key: str, value: Any) -> list[Any]:
        return settings.keyword_values(key, value, self.defaults.get(key))

    def _fields(self, chosen: dict[str, Any]) -> dict[str, Any]:
        code = self._code
        # A default of None is left out, as is one that we cannot store. So a None that replaces
        # such a default makes another learner.
        in_force = {
            key: value
            for key, value in (self.defaults | chosen).items()
            if value is not None or key not in self.defaults or self.defaults[key] is not None
        }
        return _marks(code) | {
            "settings": in_force,
            "kind": code.kind,
            "checksum": code.checksum,
            "defaults": self.defaults,
            "import_name": code.import_name,
            "algorithm": (UserAgent if code.kind == "class" else UserFunction)(code.opener, chosen),
        }


class _ProgramSweep(Sweep):
    is_program = True

    def __init__(self, name: str, program: Program) -> None:
        super().__init__(name, str(program), program.settings, {})
        self._program, self.required = program, program.settings
        for note in program.notes:
            say(f"The command of {name} has no {note}")

    def _values(self, key: str, value: Any) -> list[Any]:
        return settings.placeholder_values(key, value)

    def _fields(self, chosen: dict[str, Any]) -> dict[str, Any]:
        files = ProgramFiles(self._program.filled(chosen))
        program = UserProgram(self._program, files, chosen)
        return {
            "settings": chosen,
            "kind": "program",
            "checksum": files.checksum,
            "algorithm": program,
        }

    def _keyword_table(self) -> dict[str, Any]:
        """The key `algo` has the command, so a setting of that name keeps its braces."""
        table = {"{algo}" if key == "algo" else key: values for key, values in self.axes.items()}
        return {"algo": list(self._program.words)} | table


def _marks(source: Any) -> dict[str, Any]:
    return {"given_rules": source.given_rules, "sees_others_rewards": source.sees_others_rewards}


def _choices(axes: dict[str, list[Any]], order: list[str]) -> list[dict[str, Any]]:
    keys = [key for key in dict.fromkeys([*order, *axes]) if key in axes]
    return list(settings.choices({key: axes[key] for key in keys}))
