"""Numbers and words as people type them. What has one reading is taken; what has two is refused."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from itertools import islice
from typing import Any

import numpy as np

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput

MOST_VALUES = 1_000_000
_MINUSES = str.maketrans(dict.fromkeys("−–—‐‑", "-"))
_SPACED_THOUSANDS = re.compile(r"[1-9]\d{0,2}([\s'’]\d{3})+")
_DOTTED_THOUSANDS = re.compile(r"[1-9]\d{0,2}(\.\d{3})+")
_COMMA_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+")
_SUFFIXES = {"%": Fraction(1, 100), "k": Fraction(10**3), "M": Fraction(10**6)}


class WrittenFloat(float):
    """A config's float that remembers how it was written: `20.000` may not mean 20."""

    text: str

    @classmethod
    def of(cls, text: str) -> "WrittenFloat":
        value = cls(text)
        value.text = text
        return value


def number(name: str, value: Any) -> Any:
    """A float from text such as `0.5`, `1/3`, `90%` or `2e5`. Other values are left to checks."""
    if not isinstance(value, str):
        return float(value) if isinstance(value, float) else value
    text = value.strip().translate(_MINUSES)
    if _SPACED_THOUSANDS.fullmatch(text):
        text = re.sub(r"\D", "", text)
    try:
        if text[-1:] in _SUFFIXES:
            return float(Fraction(repr(float(text[:-1]))) * _SUFFIXES[text[-1]])
        top, slash, bottom = text.partition("/")
        return float(top) / float(bottom) if slash else float(text)
    except (ValueError, ZeroDivisionError, OverflowError):
        raise BadInput(f"{name} must be a number, not {validation.shown(value)}") from None


def whole(name: str, value: Any) -> Any:
    """An int from text such as `20,000`, `20k` or `2e4`. Other values are left to checks."""
    text = value.text if isinstance(value, WrittenFloat) else value
    if isinstance(text, str):
        text = text.strip()
        if _DOTTED_THOUSANDS.fullmatch(text) and text.count(".") == 1:
            raise _two_readings(name, text, f"{float(text):g}", text.replace(".", ""))
        if _DOTTED_THOUSANDS.fullmatch(text) or _COMMA_THOUSANDS.fullmatch(text):
            return int(re.sub(r"\D", "", text))
    value = number(name, value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def count(name: str, value: Any, high: int | None, low: int = 1) -> int:
    """A whole number in a range, from a flag's text or from a config."""
    return validation.integer(name, whole(name, value), low, high)


def word(value: Any, known: Collection[str]) -> Any:
    """The known word that `value` is but for its case and spaces, or else `value`."""
    if not isinstance(value, str):
        return value
    plain = value.strip().lower().replace("-", "_")
    return plain if plain in known else value.strip()


def items(value: Any) -> list[Any]:
    """The entries of a list, or of text with commas. Any other value is a list of one."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    if isinstance(value, np.ndarray | np.generic):
        return items(value.tolist())
    if isinstance(value, list | tuple | range):
        return [item.item() if isinstance(item, np.generic) else item for item in value]
    return [value]


def numbers(name: str, value: Any, are_whole: bool = False) -> list[Any]:
    """The values of a key that takes a number, a list, or `start:stop:count`."""
    if isinstance(value, str) and are_whole:
        value = _split_counts(name, value)
    elif isinstance(value, str):
        refuse_leading_zeros(name, value)
    found: list[Any] = []
    for item in items(value):
        found += _range(name, item, are_whole) if isinstance(item, str) and ":" in item else [item]
    return distinct(name, [(whole if are_whole else number)(name, item) for item in found])


def refuse_leading_zeros(name: str, text: str) -> None:
    """Nobody lists 0 and 05: the comma in `0,05` marks decimals, and that in `1,000` may."""
    if match := re.search(r"(-?\d+),(0\d+)", text):
        before, after = match.groups()
        if _COMMA_THOUSANDS.fullmatch(match[0]):
            raise _two_readings(name, match[0], f"{float(f'{before}.{after}'):g}", before + after)
        raise BadInput(f"{name}: commas separate values; if {before}.{after} is meant, write that")


def distinct(name: str, values: list[Any]) -> list[Any]:
    """The values, of which there must be some, and none twice."""
    if not values:
        raise BadInput(f"{name} needs at least one value")
    met = set()
    for item in values:
        key = repr(item + 0.0 if isinstance(item, float) else item).removesuffix(".0")
        if key in met:
            raise BadInput(
                f"{name} lists {validation.shown(item)} twice, which would count it twice"
            )
        met.add(key)
    return values


@contextmanager
def hinting_at_decimal_commas(given: Mapping[str, Any]) -> Iterator[None]:
    """If a key that was given as `0,9` is refused, say that 0.9 may be meant."""
    try:
        yield
    except BadInput as error:
        for name, value in given.items():
            text = value.strip().translate(_MINUSES) if isinstance(value, str) else ""
            meant = text.replace(",", ".")
            is_suspect = _DECIMAL_COMMA.fullmatch(text) and "write" not in str(error)
            if is_suspect and name.rpartition(".")[2] in str(error):
                raise BadInput(
                    f"{error} ({text} is a list; if {meant} is meant, write that)"
                ) from None
        raise


def _two_readings(name: str, text: str, one: str, other: str) -> BadInput:
    return BadInput(
        f"{name} {text} has two readings, {one} and {other}: write the one that you mean"
    )


def _split_counts(name: str, text: str) -> list[str]:
    """The whole numbers in text whose commas may separate values, or thousands.

    Only budgets are often in the thousands, so for any other key `128,256` is a list.
    """
    if name != "rounds" and not re.search(r",0\d", text):
        return text.split(",")
    readings = list(islice(_readings(text.split(",")), 2)) if text.count(",") < 200 else []
    if len(readings) > 1:
        one, other = (
            r[0].replace(",", "") if len(r) == 1 else f'the list "{", ".join(r).strip()}"'
            for r in ([part.replace(",", "") for part in reading] for reading in readings)
        )
        raise _two_readings(name, text, one, other)
    if not readings:
        refuse_leading_zeros(name, text)
    return readings[0] if readings else text.split(",")


def _readings(parts: list[str]) -> Iterator[list[str]]:
    if not parts:
        yield []
    elif not re.fullmatch(r"0\d+", parts[0].strip()):
        for size in range(min(len(parts), 5), 0, -1):
            head = ",".join(parts[:size])
            if size == 1 or _COMMA_THOUSANDS.fullmatch(head.lstrip()):
                yield from ([head, *rest] for rest in _readings(parts[size:]))


def _range(name: str, text: str, are_whole: bool) -> list[float]:
    read = whole if are_whole else number
    parts = text.split(":")
    ends = [read(name, part) for part in parts[:2]] if len(parts) == 3 else []
    if not ends or not all(map(math.isfinite, ends)):
        raise BadInput(f"{name}: a range is start:stop:count, not {validation.shown(text)}")
    size = count(f"the count of {name}", parts[2], MOST_VALUES)
    # In fractions, so that 0.1:0.9:9 holds exactly the 0.3 that a user would type.
    start, stop = (Fraction(repr(end)) for end in ends)
    if size == 1 and start != stop:
        raise BadInput(f"{name}: the range {text} needs a count of at least 2")
    return [float(start + (stop - start) * k / max(1, size - 1)) for k in range(size)]
