"""Pickles of users' functions, from which a traceback can still show the lines of source.

cloudpickle drops the name of a function's file, and a notebook's cell is in no file at all.
"""

import io
import linecache
import os
import sys
from types import CodeType
from typing import Any

import cloudpickle

from gathershare.experiments.user_code.imports import users_modules


def dumps(thing: Any) -> bytes:
    """A pickle that imports whatever can be imported."""
    file = io.BytesIO()
    _Pickler(file).dump(thing)
    return file.getvalue()


def dumps_by_value(thing: Any) -> bytes:
    """A pickle that holds the code and values of the user's modules, and imports none of them."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in users_modules("") if name not in registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return dumps(thing)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.CloudPickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        if not isinstance(thing, CodeType):
            return super().reducer_override(thing)
        _, parts = self.dispatch_table[CodeType](thing)
        return _load_code, (parts, thing.co_filename, linecache.getlines(thing.co_filename))


def _load_code(parts: tuple[Any, ...], file: str, lines: list[str]) -> CodeType:
    if lines and not os.path.isfile(file):
        linecache.cache[file] = len(lines), None, lines, file
    return CodeType(*parts).replace(co_filename=file)
