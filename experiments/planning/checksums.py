"""Checksums of functions and policies that were given as objects, and so have no file to hash.

They tell whether a run folder holds the runs of this very object. Each has two parts, with a ~
between: of its code and constants, and of those together with its lists, sets and arrays.
"""

import sys
from argparse import Namespace
from collections import deque
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from gathershare.experiments.planning.user_code import is_library, short_hash


def checksum_of(thing: Any) -> str:
    """Of an object and of all that it names, outside libraries. Another process gets the same."""
    whole = thing, getattr(thing, "__code__", None)  # Its own code counts even if it is installed.
    essences = (_Reader(with_data).essence(whole) for with_data in (False, True))
    return "~".join(short_hash(repr(essence).encode()) for essence in essences)


def without_data(checksum: str) -> str:
    """The part that stays the same when a function writes to a log."""
    return checksum.partition("~")[0]


def is_plain(value: Any) -> bool:
    """Whether JSON and TOML can hold it as it is."""
    return value is None or type(value) in (bool, int, float, str)


class _Reader:
    """Turns objects into nested plain values. It reads each only once, so circles do no harm."""

    def __init__(self, with_data: bool) -> None:
        self.with_data = with_data
        self._met: dict[int, Any] = {}

    def essence(self, thing: Any) -> Any:
        if is_plain(thing):
            return thing
        if isinstance(thing, np.generic | PurePath | range | bytes | complex):
            return str(thing)
        if isinstance(thing, tuple):
            return [self.essence(item) for item in thing]
        if id(thing) in self._met:
            return None
        self._met[id(thing)] = thing  # Kept alive, so that no other object gets its id.
        return self.essence(self._parts(thing))

    def _parts(self, thing: Any) -> Any:
        """What an object is made of."""
        if isinstance(thing, dict):
            return tuple(
                item for item in thing.items() if self.with_data or isinstance(item[0], str)
            )
        if isinstance(thing, ModuleType):
            return _module_parts(thing)
        if _is_data(thing):
            return self._contents(thing) if self.with_data else None
        if isinstance(thing, SimpleNamespace | Namespace):
            return vars(thing)
        if isinstance(thing, CodeType):
            return thing.co_code, thing.co_names, thing.co_consts
        if isinstance(thing, partial):
            return thing.func, thing.args, thing.keywords
        if isinstance(thing, MethodType):
            return thing.__func__, thing.__self__
        if isinstance(thing, property):
            return thing.fget
        return _object_parts(thing)

    def _contents(self, data: Any) -> Any:
        if isinstance(data, list | deque):
            return tuple(data)
        if isinstance(data, set | frozenset):
            return tuple(sorted(repr(self.essence(item)) for item in data))
        if getattr(data, "dtype", None) == np.dtype(object):
            return data.tolist()
        dense = data.to_dense() if getattr(data, "is_sparse", False) else data
        return short_hash(repr(dense.tolist()).encode())


def _is_data(thing: Any) -> bool:
    """Whether it is a list, a set, or an array of NumPy, PyTorch or JAX."""
    return isinstance(thing, list | deque | set | frozenset) or hasattr(type(thing), "tolist")


def _module_parts(module: ModuleType) -> Any:
    """A library's name, or the text of a user's module."""
    name = module.__name__
    file = getattr(module, "__file__", None)
    if name.partition(".")[0] == "gathershare" or is_library(name) or not file:
        return name
    return Path(file).read_bytes()


def _object_parts(thing: Any) -> Any:
    owner = thing if isinstance(thing, type | FunctionType) else type(thing)
    attributes = dict(getattr(thing, "__dict__", {}))
    attributes.pop("__firstlineno__", None)  # Which changes as a cell above is edited.
    home = owner.__module__ or ""
    if home.startswith("gathershare."):
        return owner.__qualname__, None if owner is thing else attributes
    if is_library(home):
        # What a decorator such as `jax.jit` wraps is still the user's, and so are weights.
        wrapped = getattr(thing, "__wrapped__", None)
        return owner.__qualname__, wrapped, thing.state_dict() if _is_network(thing) else None
    if isinstance(thing, FunctionType):
        return thing.__code__, thing.__defaults__, thing.__kwdefaults__, _outer_values(thing)
    if isinstance(thing, type):
        return attributes, thing.__bases__
    in_slots = {name: getattr(thing, name, None) for name in getattr(owner, "__slots__", ())}
    return attributes, in_slots, owner


def _is_network(thing: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(thing, torch.nn.Module)


def _outer_values(function: FunctionType) -> dict[str, Any]:
    """The globals that a function names, and the variables that it closes over."""
    code = function.__code__
    found = {
        name: function.__globals__[name] for name in _names(code) & function.__globals__.keys()
    }
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The variable has no value yet.
            found[name] = cell.cell_contents
    return dict(sorted(found.items()))


def _names(code: CodeType) -> set[str]:
    nested = [_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)]
    return set(code.co_names).union(*nested)
