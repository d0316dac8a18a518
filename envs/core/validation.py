"""Checks on what callers pass in. Each raises a one-line `BadInput` that names the cause."""

import difflib
import math
from collections.abc import Collection, Mapping
from importlib.util import find_spec
from numbers import Integral, Real
from typing import Any

import numpy as np

from gathershare.envs.core.errors import BadInput


def shown(value: object) -> str:
    """A value as it appears in an error: on one line, and short."""
    text = " ".join(repr(value).split())
    return text if len(text) <= 80 else text[:77] + "..."


def number(name: str, value: object, interval: str) -> float:
    """`value` as a finite float inside an interval written like `"(0, 1]"` or `"(0, inf)"`."""
    low, high = (float(end) for end in interval[1:-1].split(","))
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            x = float(value) + 0.0  # Adding zero turns -0.0 into 0.0.
        except OverflowError:
            x = math.inf
        above = x > low if interval[0] == "(" else x >= low
        below = x < high if interval[-1] == ")" else x <= high
        if above and below and math.isfinite(x):
            return x
    wanted = "> 0" if interval == "(0, inf)" else f"in {interval}"
    raise BadInput(f"{name} must be a number {wanted}, not {shown(value)}")


def integer(name: str, value: object, low: int, high: int | None = None) -> int:
    """`value` as an int from `low` to `high`."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        whole = int(value)
        if whole >= low and (high is None or whole <= high):
            return whole
    wanted = f">= {low}" if high is None else f"from {low} to {high:,}"
    raise BadInput(f"{name} must be a whole number {wanted}, not {shown(value)}")


def seed(value: object) -> int | None:
    """A seed, or `None` for fresh entropy."""
    return None if value is None else integer("seed", value, 0)


def suggestion(word: object, known: Collection[str], aliases: Mapping[str, str] = {}) -> str:
    """The known word that is nearest, or has the nearest alias, as a question; or else them all."""
    near = difflib.get_close_matches(str(word).lower(), [*known, *aliases], n=1)
    return (
        f"did you mean {aliases.get(near[0], near[0])!r}?"
        if near
        else f"choose from {', '.join(known)}"
    )


def choice(name: str, value: object, known: Collection[str]) -> str:
    """`value`, which must be one of `known`."""
    if isinstance(value, str) and value in known:
        return value
    raise BadInput(f"{name} must be one of {', '.join(map(repr, known))}, not {shown(value)}")


def known_keys(
    what: str, given: Collection[str], known: Collection[str], aliases: Mapping[str, str] = {}
) -> None:
    """Refuse the first of `given` that is not `known`."""
    for key in given:
        if key not in known:
            raise BadInput(f"unknown {what} {shown(key)}; {suggestion(key, known, aliases)}")


def require_extra(module: str, extra: str, who: str) -> None:
    """Raise `BadInput` unless the module that an extra brings is installed."""
    if find_spec(module) is None:
        raise BadInput(
            f'{who} needs {module}: run pip install ".[{extra}]" in the gathershare checkout'
        )


def action(value: Any, count: int, player: str) -> int:
    """An action as an int. NumPy and PyTorch integers, and arrays of one integer, count."""
    if type(value) is int or isinstance(value, np.integer):
        if 0 <= value < count:
            return int(value)
    elif hasattr(value, "dtype"):
        array = np.asarray(value)
        if array.size == 1 and array.dtype.kind in "iu":
            return action(array.item(), count, player)
    raise BadInput(
        f"illegal action {shown(value)} for {player}: actions are the integers 0 to {count - 1}"
    )


def actions(values: Any, shape: tuple[int, ...], count: int) -> np.ndarray[Any, Any]:
    """A batch of actions as an integer array of the given shape."""
    array = np.asarray(values)
    if array.shape != shape or array.dtype.kind not in "iu":
        raise BadInput(
            f"actions must be integers of shape {shape}, not {array.dtype} of shape {array.shape}"
        )
    for extreme in (array.min(), array.max()):
        action(int(extreme), count, "one of the games")
    return array.astype(np.intp, copy=False)
