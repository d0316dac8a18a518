"""One name in `algo`, with the values that each of its settings takes."""

from dataclasses import asdict
from itertools import product
from math import prod
from typing import Any

from gathershare.agents.catalogue import LEARNERS
from gathershare.agents.function import UserFunction
from gathershare.agents.user_agent import UserAgent
from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.preferences import PREFERENCES, Preferences
from gathershare.experiments.plan import FELT, Learner
from gathershare.experiments.planning import parsing, settings
from gathershare.experiments.user_code import functions
from gathershare.experiments.user_code.functions import UserCode


class Sweep:
    """It gives one learner for each choice of its settings.

    Args:
        target: the name of a built-in algorithm, `module:function`, or a function or class.
        version: that of the config, on which some defaults depend.
    """

    def __init__(self, name: str, target: Any, version: int) -> None:
        self.name = name
        self.algo = target if isinstance(target, str) else functions.name_of(target)
        self.axes: dict[str, list[Any]] = {}
        self.preference_axes: dict[str, list[Any]] = {}
        self.code: UserCode | None = None
        if callable(target) or ":" in target:
            self.code = functions.examine(target)
            self.defaults = self.code.defaults
            self.keywords = self.code.keywords
            self.budgets: tuple[int, ...] = (UserFunction.default_rounds,)
            return
        if target not in LEARNERS:
            raise BadInput(
                "algo must be one of ours or your own module:function, "
                f"not {validation.shown(target)}; {validation.suggestion(target, LEARNERS)}"
            )
        algorithm = LEARNERS[target]
        self.defaults = asdict(algorithm(**algorithm.defaults_of_version_1 if version == 1 else {}))
        self.keywords = list(self.defaults)
        self.budgets = (algorithm.default_rounds,)

    @property
    def settings(self) -> list[str]:
        """The names of all that can be set."""
        return [*self.keywords, *PREFERENCES, "rounds"]

    def takes(self, key: str) -> bool:
        """Whether it has such a setting."""
        return key == "rounds" or self._is_preference(key) or self._is_keyword(key)

    def _is_keyword(self, key: str) -> bool:
        return key in self.keywords or (self.code is not None and self.code.takes_any_keyword)

    def _is_preference(self, key: str) -> bool:
        """A function's own keyword `envy` stays its own. `felt_envy` is then the preference."""
        if key in PREFERENCES:
            return not self._is_keyword(key)
        return key.removeprefix(FELT) in PREFERENCES and key not in self.keywords

    def set(self, key: str, value: Any) -> None:
        """Give a setting its values, in place of any earlier ones."""
        if not self.takes(key):
            validation.known_keys(f"setting of {self.name}", [key], self.settings)
        default = self.defaults.get(key)
        if key == "rounds":
            self.budgets = settings.budgets_in(value)
        elif self._is_preference(key):
            self.preference_axes[key.removeprefix(FELT)] = parsing.numbers(key, value)
        elif self.code is None:
            self.axes[key] = settings.built_in_values(key, value, default)
        else:
            self.axes[key] = parsing.distinct(key, settings.keyword_values(key, value, default))

    @property
    def size(self) -> int:
        """How many choices of settings there are."""
        return prod(map(len, [*self.axes.values(), *self.preference_axes.values()]))

    def learners(self) -> list[Learner]:
        """One for each choice of settings, the last of them varying fastest."""
        for key in self.code.required if self.code else ():
            if key not in self.axes:
                raise BadInput(f"{self.algo} needs its setting {key}: give it with --set {key}=...")
        return [
            self._learner(chosen, Preferences(**weights))
            for chosen in _choices(self.axes, self.keywords)
            for weights in _choices(self.preference_axes, list(PREFERENCES))
        ]

    def _learner(self, chosen: dict[str, Any], preferences: Preferences) -> Learner:
        code = self.code
        if code is None:
            algorithm = LEARNERS[self.algo](**self.defaults | chosen)
            return Learner(
                self.name,
                self.algo,
                asdict(algorithm),
                preferences=preferences,
                given_rules=algorithm.given_rules,
                sees_others_rewards=algorithm.sees_others_rewards,
                algorithm=algorithm,
            )
        # A default of None is left out, as is one that we cannot store. So a None that replaces
        # such a default makes another learner.
        in_force = {
            key: value
            for key, value in (self.defaults | chosen).items()
            if value is not None or key not in self.defaults or self.defaults[key] is not None
        }
        return Learner(
            self.name,
            self.algo,
            in_force,
            kind=code.kind,
            preferences=preferences,
            given_rules=code.given_rules,
            sees_others_rewards=code.sees_others_rewards,
            checksum=code.checksum,
            defaults=self.defaults,
            import_name=code.import_name,
            algorithm=(UserAgent if code.kind == "class" else UserFunction)(code.opener, chosen),
        )

    def config_table(self) -> dict[str, Any]:
        """Its settings, in a config that repeats the experiment."""
        if self.code is None:
            axes = {key: self.axes.get(key, [default]) for key, default in self.defaults.items()}
            table = {key: settings.one_or_all(values) for key, values in axes.items()}
        else:  # In a list, text is taken as it stands.
            table = {key: settings.for_config(values) for key, values in self.axes.items()}
        for key, values in self.preference_axes.items():
            table[FELT + key if self._is_keyword(key) else key] = settings.one_or_all(values)
        return table


def _choices(axes: dict[str, list[Any]], order: list[str]) -> list[dict[str, Any]]:
    keys = [key for key in dict.fromkeys([*order, *axes]) if key in axes]
    lists = [axes[key] for key in keys]
    return [dict(zip(keys, values, strict=True)) for values in product(*lists)]
