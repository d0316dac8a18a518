"""What a variant must be, and its name and settings as plain data.

Games are told apart by their variants' fields, and run folders store those as JSON. So two variants
that compare equal must have the same settings, and every field must be a plain value.
"""

import inspect
import math
from collections.abc import Sequence
from dataclasses import fields
from functools import lru_cache
from typing import Any

import numpy as np

from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.validation import shown
from gathershare.envs.variant import Variant

_PLAIN = "a finite number, a string, a boolean, None, or a tuple of those"


def require_valid(variant: object) -> None:
    """Refuse anything but a frozen dataclass of plain values that is a `Variant`."""
    if isinstance(variant, type) and issubclass(variant, Variant):
        raise BadInput(f"variant must be an instance, not a class: give {variant.__name__}()")
    if not isinstance(variant, Variant):
        raise BadInput(
            f"variant must be an instance of a subclass of Variant, not {shown(variant)}"
        )
    kind: type = type(variant)
    hidden = _settings_that_do_not_compare(kind)
    if "__dataclass_fields__" not in vars(kind):
        hidden |= vars(variant).keys() - {field.name for field in fields(variant)}
    if hidden:
        raise BadInput(
            f"the settings of {kind.__name__} must be fields that count when two are compared, but "
            f"{min(hidden)!r} is not: put @dataclass(frozen=True) above the class, and declare "
            f"it there like `{min(hidden)}: float = 0.5`"
        )
    variant_settings(variant)
    world_names(variant)


@lru_cache(maxsize=64)
def _settings_that_do_not_compare(kind: Any) -> frozenset[str]:
    """What the class is given or declares, but `==` ignores."""
    compares = next(owner for owner in kind.__mro__ if "__eq__" in vars(owner))
    if "__dataclass_fields__" not in vars(compares):
        raise BadInput(f"{kind.__name__} must leave __eq__ to @dataclass(frozen=True)")
    names = {*inspect.signature(kind).parameters, *(field.name for field in fields(kind))}
    for name, annotation in inspect.get_annotations(kind).items():
        if name != "worlds" and "ClassVar" not in str(annotation) and hasattr(kind, name):
            names.add(name)
    return frozenset(names - {field.name for field in fields(compares) if field.compare})


def variant_name(variant: Variant) -> str:
    """The name of its class, without the module."""
    return type(variant).__name__


def variant_settings(variant: Variant) -> dict[str, Any]:
    """Its fields, as Python's own plain values."""
    return {
        field.name: plain(f"{variant_name(variant)}.{field.name}", getattr(variant, field.name))
        for field in fields(variant)
    }


def world_names(variant: Variant) -> tuple[Any, ...]:
    """Its `worlds`, as Python's own plain values."""
    name, given = f"{variant_name(variant)}.worlds", variant.worlds
    if isinstance(given, str) or not isinstance(given, Sequence) or not given:
        raise BadInput(
            f"{name} must be a tuple of one or more names, such as ('rich', 'poor'), "
            f"not {shown(given)}"
        )
    worlds = tuple(plain(f"each of {name}", world) for world in given)
    if len(set(worlds)) < len(worlds):
        raise BadInput(f"{name} names a world twice: {shown(given)}")
    return worlds


def plain(name: str, value: Any) -> Any:
    """A value that can be hashed, and written as JSON. NumPy's numbers become Python's."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, tuple):
        return tuple(plain(name, part) for part in value)
    is_finite = isinstance(value, float) and math.isfinite(value)
    if is_finite or value is None or isinstance(value, int | str):
        return value
    raise BadInput(f"{name} must be {_PLAIN}, not {shown(value)}")
