"""Checksums of functions and policies that were given as objects, and so have no file to hash.

A checksum covers a function's code and every value that it names. An object counts as whatever
`pickle` would store of it. `pickle` itself will not do: it stores a function as a name alone, and
its bytes differ from process to process. Line numbers do not count, and neither does the module in
which a class or function of ours lives.
"""

import copyreg
import dis
import sys
from contextlib import suppress
from itertools import pairwise
from operator import attrgetter
from types import CodeType, FunctionType, ModuleType
from typing import Any

from gathershare.experiments.user_code.imports import is_library, short_hash

UNSURE = "?"
"""Begins a checksum that misses a part of its object, such as an open file."""
SINCE_FORMAT_4 = "v4-"
"""Goes before the digits where run folders of format 3 may have others for the same object."""
_OURS = "gathershare"
_FIRST_LINE = "__firstlineno__"


def checksum_of(thing: Any) -> str:
    """Sixteen digits that stand for an object. Another process gets the same."""
    reader = _Reader()
    own_code = getattr(thing, "__code__", None)  # This counts even if it is installed.
    text = repr(reader.read((thing, own_code)))
    names_ours = repr(_OURS) in text or SINCE_FORMAT_4 in text  # A set holds its items' checksums.
    is_as_in_format_3 = not names_ours and sys.version_info < (3, 13)
    digits = ("" if is_as_in_format_3 else SINCE_FORMAT_4) + short_hash(text.encode())
    return digits if reader.is_complete else UNSURE + digits


def is_plain(value: Any) -> bool:
    """Whether JSON can hold it as it is."""
    return value is None or type(value) in (bool, int, float, str)


class _Reader:
    """Turns objects into nested plain values. It reads each only once, so cycles do no harm."""

    def __init__(self) -> None:
        self.is_complete = True
        self._met: dict[int, tuple[int, Any]] = {}

    def read(self, thing: Any) -> Any:
        if is_plain(thing):
            return thing
        if type(thing) is bytes:
            return short_hash(thing)
        if type(thing) is tuple:
            return [self.read(item) for item in thing]
        if id(thing) in self._met:
            return f"object {self._met[id(thing)][0]} again"
        self._met[id(thing)] = len(self._met), thing  # Kept alive, so that its id stays its own.
        try:
            return [type(thing).__name__, self.read(_parts(thing))]
        except Exception:  # Any object may refuse to be pickled, in a way of its own.
            self.is_complete = False
            return type(thing).__name__


def _parts(thing: Any) -> Any:
    """What an object is made of."""
    if type(thing) is list:
        return tuple(thing)
    if type(thing) is dict:
        return tuple(thing.items())
    if isinstance(thing, set | frozenset):
        return tuple(sorted(map(checksum_of, thing)))
    if isinstance(thing, CodeType):
        return _code(thing)
    if isinstance(thing, ModuleType):
        return _home(thing.__name__) if _is_installed(thing.__name__) else _members(thing)
    if isinstance(thing, type | FunctionType):
        return _definition(thing)
    if isinstance(thing, property):
        return thing.fget
    if hasattr(type(thing), "tolist"):  # An array of NumPy, PyTorch or JAX.
        dense = thing.to_dense() if getattr(thing, "is_sparse", False) else thing
        return str(dense.dtype), dense.tolist()
    if hasattr(thing, "__wrapped__"):  # What `jax.jit` or `functools.cache` wraps.
        return type(thing), thing.__wrapped__
    registered = copyreg.dispatch_table.get(type(thing))
    pickled = registered(thing) if registered else thing.__reduce_ex__(4)
    if isinstance(pickled, str):
        return _home(getattr(thing, "__module__", None)), pickled
    return *pickled[:3], *(tuple(items or ()) for items in pickled[3:5])


def _code(code: CodeType) -> tuple[Any, ...]:
    """From Python 3.13 on, the body of a class stores its line number. That step is left out."""
    if _FIRST_LINE not in code.co_names:
        return code.co_code, code.co_names, code.co_consts
    steps = (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    return tuple(
        (step.opname, step.argval)
        for step, following in pairwise(steps)
        if following.argval != _FIRST_LINE
    )


def _home(module: Any) -> Any:
    """A module's name. All of ours count as one, so that we may move our code."""
    return _OURS if str(module).partition(".")[0] == _OURS else module


def _is_installed(module: str) -> bool:
    return _home(module) == _OURS or is_library(module)


def _members(owner: Any) -> tuple[Any, ...]:
    """Of a module or a class, without what Python keeps there for itself."""
    return tuple(
        (name, value)
        for name, value in vars(owner).items()
        if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))
        if not name.startswith("__annotate")  # Python 3.14 keeps annotations as a function.
    )


def _definition(thing: type | FunctionType) -> Any:
    """A library's class or function is known by its name, and any other by its contents."""
    home = thing.__module__ or ""
    if _is_installed(home) and _is_importable(thing, home):
        return _home(home), thing.__qualname__
    if isinstance(thing, type):
        return _members(thing), thing.__bases__
    values = {}
    if not _is_installed(thing.__globals__.get("__name__", "")):
        named = sorted(_names(thing.__code__) & thing.__globals__.keys())
        values = {name: thing.__globals__[name] for name in named}
    for name, cell in zip(thing.__code__.co_freevars, thing.__closure__ or (), strict=True):
        with suppress(ValueError):  # The variable has no value yet.
            values[name] = cell.cell_contents
    return thing.__code__, thing.__defaults__, thing.__kwdefaults__, vars(thing), values


def _is_importable(thing: type | FunctionType, home: str) -> bool:
    with suppress(KeyError, AttributeError):
        return attrgetter(thing.__qualname__)(sys.modules[home]) is thing
    return False


def _names(code: CodeType) -> set[str]:
    nested = [_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)]
    return set(code.co_names).union(*nested)
