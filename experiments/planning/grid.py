"""A grid of games. Each field of `Rules` or of a variant takes a value, a list or a range."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from gathershare.envs.rules import COUNTS, FIELDS, SHARING, Rules
from gathershare.experiments.planning import parsing
from gathershare.experiments.planning.settings import choices, one_or_all
from gathershare.experiments.planning.variant_choice import SECOND_KEY, VariantChoice

GAME_KEYS = (*FIELDS, SECOND_KEY)
"""The keys of a kind that takes a grid. `variant` is left out, as it may be a learner's."""


def _weights(value: Any) -> list[Any]:
    groups = value.split(";") if isinstance(value, str) else parsing.items(value)
    if not isinstance(value, str) and not all(isinstance(part, list | tuple) for part in groups):
        groups = [groups]
    return [tuple(parsing.number("weights", x) for x in parsing.items(part)) for part in groups]


def axis(name: str, value: Any) -> list[Any]:
    """The values of one field, from a flag's text or from a config."""
    if name == "weights":
        return parsing.distinct(name, _weights(value))
    if name == "sharing":
        return parsing.distinct(
            name, [parsing.word(item, SHARING) for item in parsing.items(value)]
        )
    return parsing.numbers(name, value, are_whole=name in COUNTS)


class Grid:
    """Every combination of the fields' values. The last field varies fastest: a variant's, if any.

    A variant is given as its tables, so whoever plays these games needs none of its code.
    """

    def __init__(self, settings: Mapping[str, Any], variant: VariantChoice | None = None) -> None:
        self.axes = {name: axis(name, settings[name]) for name in FIELDS if name in settings}
        self._variant = variant
        self._all_axes = self.axes | (variant.axes if variant else {})
        self.size = math.prod(map(len, self._all_axes.values()))

    def __iter__(self) -> Iterator[Rules]:
        games = choices(self.axes)
        if self._variant is None:
            return (Rules(**game) for game in games)
        return self._variant.tabulated_games(games)

    @property
    def varied(self) -> dict[str, list[Any]]:
        """The axes with more than one value."""
        return {name: values for name, values in self._all_axes.items() if len(values) > 1}

    def resolved(self) -> dict[str, Any]:
        """The axes as config keys, with the defaults that follow from no other field."""
        usual = {name: getattr(Rules, name) for name in FIELDS}
        defaults = {name: [value] for name, value in usual.items() if value is not None}
        axes = defaults | self.axes
        keys = {name: one_or_all(axes[name]) for name in FIELDS if name in axes}
        return keys | (self._variant.config() if self._variant else {})
