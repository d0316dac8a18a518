"""A grid of games: each field of `Rules` takes a value, a list, or `start:stop:count`."""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

from gathershare.envs.core.sharing import SHARING
from gathershare.envs.rules import COUNTS, FIELDS, Rules
from gathershare.experiments.planning import parsing
from gathershare.experiments.planning.settings import one_or_all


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
    """Every combination of the given fields' values, the last field of `Rules` varying fastest."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.axes = {name: axis(name, settings[name]) for name in FIELDS if name in settings}
        self.size = math.prod(map(len, self.axes.values()))

    def __iter__(self) -> Iterator[Rules]:
        for values in product(*self.axes.values()):
            yield Rules(**dict(zip(self.axes, values, strict=True)))

    @property
    def varied(self) -> dict[str, list[Any]]:
        """The axes with more than one value."""
        return {name: values for name, values in self.axes.items() if len(values) > 1}

    def resolved(self) -> dict[str, Any]:
        """The axes as config keys, with the defaults that follow from no other field."""
        usual = {name: getattr(Rules, name) for name in FIELDS}
        defaults = {name: [value] for name, value in usual.items() if value is not None}
        axes = defaults | self.axes
        return {name: one_or_all(axes[name]) for name in FIELDS if name in axes}
