"""A grid of games: each field of `Rules` takes a value, a list, or `start:stop:count`."""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import product
from typing import Any

from gathershare.envs.core import checks
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import FIELDS, Rules

MAX_RUNS = 1_000_000
COUNTS = ("players", "splits", "health_levels", "memory")


def scalar(name: str, value: Any, whole: bool = False) -> Any:
    """A number from text such as `0.5`, `1/3` or `2e5`. Other values are left for their checks."""
    if isinstance(value, str):
        value = _from_text(name, value)
    if whole and isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def _from_text(name: str, text: str) -> float:
    try:
        top, slash, bottom = text.partition("/")
        return float(top) / float(bottom) if slash else float(text)
    except (ValueError, ZeroDivisionError):
        raise BadInput(f"{name} must be a number, not {checks.shown(text)}") from None


def _range(name: str, text: str) -> list[float]:
    parts = [scalar(name, part) for part in text.split(":")] if text.count(":") == 2 else []
    if not parts or not all(map(math.isfinite, parts)):
        raise BadInput(f"{name}: a range is start:stop:count, not {checks.shown(text)}")
    count = checks.integer(f"the count of {name}", scalar(name, parts[2], whole=True), 1, MAX_RUNS)
    # In fractions, so that 0.1:0.9:9 holds exactly the 0.3 that a user would type.
    start, stop = (Fraction(repr(part)) for part in parts[:2])
    if count == 1 and start != stop:
        raise BadInput(f"{name}: the range {text} needs a count of at least 2")
    return [float(start + (stop - start) * k / max(1, count - 1)) for k in range(count)]


def _weights(value: Any) -> list[Any]:
    if isinstance(value, str):
        value = [part.split(",") for part in value.split(";")]
    if not (isinstance(value, list) and all(isinstance(part, list) for part in value)):
        value = [value]
    return [
        tuple(scalar("weights", chance) for chance in part) if isinstance(part, list) else part
        for part in value
    ]


def axis(name: str, value: Any) -> list[Any]:
    """The values of one key, from a flag's text or from a config."""
    if name == "weights":
        values = _weights(value)
    else:
        values = []
        listed = value.split(",") if isinstance(value, str) else value
        for item in listed if isinstance(listed, list) else [listed]:
            if name in ("sharing", "algo"):
                values.append(item.strip() if isinstance(item, str) else item)
            elif isinstance(item, str) and ":" in item:
                values += _range(name, item)
            else:
                values.append(scalar(name, item))
        if name in COUNTS:
            values = [scalar(name, item, whole=True) for item in values]
    if not values:
        raise BadInput(f"{name} needs at least one value")
    met = set()
    for item in values:
        key = repr(item + 0.0 if isinstance(item, float) else item).removesuffix(".0")
        if key in met:
            raise BadInput(f"{name} lists {checks.shown(item)} twice, which would count it twice")
        met.add(key)
    return values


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
