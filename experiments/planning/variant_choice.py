"""The variant that a config or a flag names, and the values that each of its fields takes."""

import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout
from dataclasses import MISSING, fields, replace
from functools import partial
from typing import Any

from gathershare.agents.global_settings import restored_settings
from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.stored_variant import StoredVariant, as_tuples
from gathershare.envs.core.variant_checks import plain, require_valid
from gathershare.envs.rules import Rules
from gathershare.envs.settings import PREFIX, tabulated
from gathershare.envs.variant import Variant
from gathershare.envs.variants import Commons, CostlyPunishment, Impunity
from gathershare.experiments.messages import say
from gathershare.experiments.planning import parsing, settings
from gathershare.experiments.user_code.failures import in_words
from gathershare.experiments.user_code.imports import BrokenImport, Source

SHIPPED = {"impunity": Impunity, "costly_punishment": CostlyPunishment, "commons": Commons}
KEY = "variant"
SECOND_KEY = "game_variant"
"""It means the same. A user's learner may have the name or the keyword `variant`, and that wins."""


class VariantChoice:
    """A subclass of `Variant`, an instance of one, a shipped name or `module:Class`, with settings.

    Args:
        key: the config key that names it.
        earlier: the settings of a stored game. If it is of this variant, they are the defaults.

    Attributes:
        name: how a config names it.
        axes: the values of each of its fields, which are named like `variant.lean`.
    """

    def __init__(
        self,
        target: Any,
        given: Mapping[str, Any],
        key: str = KEY,
        earlier: Mapping[str, Any] | None = None,
    ) -> None:
        self._key = key
        self._imports: AbstractContextManager[None] = nullcontext()
        self.name = parsing.word(target, SHIPPED) if isinstance(target, str) else ""
        variant = self._load() if isinstance(target, str) else target
        if not is_variant(variant):
            raise BadInput(
                "variant must be one subclass of gathershare.envs.Variant, or an instance of one, "
                f"not {validation.shown(variant)}"
            )
        if isinstance(variant, StoredVariant):
            variant.refuse("a new experiment")
        kind = variant if isinstance(variant, type) else type(variant)
        self.class_name = kind.__name__
        self.name = self.name or f"{kind.__module__}:{kind.__qualname__}"
        self._make: Callable[..., Variant] = kind if variant is kind else partial(replace, variant)
        if variant is not kind:
            require_valid(variant)  # A copy of it would lose settings that are no fields.
        defaults = _defaults(variant)
        if earlier and earlier.get(KEY) == self.class_name:
            defaults |= {name: earlier[name] for name in defaults if name in earlier}
        self.axes = self._axes(defaults, given)

    def _load(self) -> Any:
        if self.name in SHIPPED:
            return SHIPPED[self.name]
        if ":" not in self.name or "," in self.name:
            raise BadInput(
                f"variant must be one of ours or your own module:Class, not "
                f"{validation.shown(self.name)}; {validation.suggestion(self.name, SHIPPED)}"
            )
        source = Source.named(self.name)
        self._imports = source.imports()
        try:
            with self._running_its_code():
                return source.value()
        except BrokenImport as error:  # That would start a run folder, to keep the traceback in.
            refusal = BadInput(str(error))
            vars(refusal)["traceback"] = error.traceback
            raise refusal from error

    @contextmanager
    def _running_its_code(self) -> Iterator[None]:
        with restored_settings(), self._imports, redirect_stdout(sys.stderr):
            yield

    def _axes(self, defaults: dict[str, Any], given: Mapping[str, Any]) -> dict[str, list[Any]]:
        if given and not defaults:
            raise BadInput(f"{min(given)} cannot be set: {self.class_name} has no fields")
        validation.known_keys(f"setting of {self.class_name}", given, defaults)
        axes = {}
        for name, default in defaults.items():
            if name in given:
                axes[name] = _values(name, given[name], None if default is MISSING else default)
            elif default is MISSING:
                raise BadInput(
                    f"{self.class_name} needs its setting: give it with --set {name}=..."
                )
            else:
                axes[name] = [plain(name, default)]
        return axes

    def tabulated_games(self, games: Iterable[Mapping[str, Any]]) -> Iterator[Rules]:
        """Each game, given by its fields, with each choice of settings. They hold only tables."""
        with self._running_its_code():
            variants = list(map(self._instance, settings.choices(self.axes)))
            found = [tabulated(Rules(**game, variant=one)) for game in games for one in variants]
        return iter(found)

    def one_game(self, game: Mapping[str, Any]) -> Rules:
        """A game with the first choice of settings. It holds the code, so others can be derived."""
        with self._running_its_code():
            rules = Rules(**game, variant=self._instance(next(settings.choices(self.axes))))
            tabulated(rules)  # That finds what is wrong with it.
        return rules

    def _instance(self, chosen: Mapping[str, Any]) -> Variant:
        values = {name.removeprefix(PREFIX): value for name, value in chosen.items()}
        try:
            return self._make(**values)
        except Exception as error:  # It may check its own settings.
            raise BadInput(f"{self.class_name} refused {values}: {in_words(error)}") from error

    def config(self) -> dict[str, Any]:
        """The keys that give the same variant. In a list, text is taken as it stands."""
        table = {
            f"{self._key}.{name.removeprefix(PREFIX)}": settings.for_config(values)
            for name, values in self.axes.items()
        }
        return {self._key: self.name, "set": table}


def is_variant(thing: Any) -> bool:
    """Whether it is a subclass of `Variant`, or an instance of one."""
    return issubclass(thing if isinstance(thing, type) else type(thing), Variant)


def _defaults(variant: Any) -> dict[str, Any]:
    """The value of each field that can be set, or `MISSING` where a class has no default."""
    found = {}
    for field in fields(variant):
        if field.init:
            usual = field.default_factory() if callable(field.default_factory) else MISSING
            found[PREFIX + field.name] = getattr(variant, field.name, usual)
    return found


def _values(name: str, value: Any, default: Any) -> list[Any]:
    """The values of one field, from a flag's text or from a config."""
    if isinstance(default, tuple) and not _lists_tuples(value):
        value = [settings.keyword_values(name, value, default[0] if default else None)]
    values = [as_tuples(one) for one in settings.keyword_values(name, value, default)]
    if isinstance(default, bool):
        for one in values:
            if one not in (True, False):
                raise BadInput(f"{name} must be true or false, not {validation.shown(one)}")
        values = [bool(one) for one in values]
    elif isinstance(default, int | float):
        for one in values:
            if isinstance(one, str):
                raise BadInput(f"{name} must be a number, not {validation.shown(one)}")
        values = [type(default)(one) if type(one) is int else one for one in values]
    return parsing.distinct(name, values)


def _lists_tuples(value: Any) -> bool:
    return isinstance(value, list | tuple) and any(isinstance(x, list | tuple) for x in value)


def take_from(
    layers: list[dict[str, Any]], names: Collection[str], keywords: Collection[str]
) -> VariantChoice | None:
    """The variant that a config and its flags choose. Its keys are removed from these `layers`.

    `names` and `keywords` are those of the learners, who keep what is theirs.
    """
    owners = [SECOND_KEY] if KEY in names else [KEY, SECOND_KEY]
    is_taken = KEY in names or KEY in keywords
    target = None
    given: dict[str, Any] = {}
    for layer in layers:
        if is_variant(layer.get(KEY)) or not (is_taken or isinstance(layer.get(KEY), Mapping)):
            target = layer.pop(KEY, target)
        elif isinstance(text := layer.get(KEY), str) and (":" in text or text in SHIPPED):
            say(f"variant={text} goes to a learner. The game's variant is set as {SECOND_KEY}.")
        if not isinstance(layer.get(SECOND_KEY), Mapping):
            target = layer.pop(SECOND_KEY, target)
        given |= _take_settings(layer, owners)
        if isinstance(layer.get("set"), Mapping):
            layer["set"] = dict(layer["set"])
            given |= _take_settings(layer["set"], owners)
    if target is not None:
        return VariantChoice(target, given, SECOND_KEY if is_taken else KEY)
    if given:
        raise BadInput(
            f"{min(given)} is a setting of a variant, but the game has none: name one with "
            '--variant module:Class, or in a config with variant = "module:Class"'
        )
    return None


def _take_settings(keys: dict[str, Any], owners: list[str]) -> dict[str, Any]:
    """Remove keys such as `variant.lean`, which TOML reads as a table `variant`."""
    taken = {}
    for key, value in list(keys.items()):
        owner, dot, field = key.partition(".")
        if owner in owners and dot:
            taken[PREFIX + field] = keys.pop(key)
        elif owner in owners and isinstance(value, Mapping) and "algo" not in value:
            taken |= {PREFIX + field: one for field, one in keys.pop(key).items()}
    return taken
