"""Letting the processes that a learner starts find the learner's own functions and classes.

`multiprocessing` sends a function by its name, and the new process imports it. That fails for a
copy of a function from a script or a notebook, and for a file that was loaded under another name.
But a process that is spawned first runs the file of the `__main__` module. So while such a learner
runs, `__main__` is a module whose file loads the learner.
"""

import inspect
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any

_SCRIPT = f"from {__name__} import load_beside\nglobals().update(load_beside(__file__))\n"


@contextmanager
def findable_by_helpers(function: Any, load: Callable[[], Any]) -> Iterator[None]:
    """`load` must be picklable, and must load the function again in another process."""
    module = _globals_of(function).get("__name__", "")
    if module != "__main__" and not module.startswith("_your_"):
        yield
        return
    with TemporaryDirectory(prefix="gathershare-", ignore_cleanup_errors=True) as folder:
        script = Path(folder, "learner.py")
        script.write_text(_SCRIPT)
        script.with_suffix(".pickle").write_bytes(pickle.dumps(load))
        main = ModuleType("__main__")
        vars(main).update(_script_names(function), __file__=str(script))
        real_main = sys.modules["__main__"]
        sys.modules["__main__"] = main
        try:
            yield
        finally:
            sys.modules["__main__"] = real_main


def load_beside(script: str) -> dict[str, Any]:
    """In a spawned process: load the learner, and return the names that `__main__` needs."""
    load = pickle.loads(Path(script).with_suffix(".pickle").read_bytes())
    return _script_names(load())


def _script_names(function: Any) -> dict[str, Any]:
    """What a function from a script uses of that script, by name."""
    names = _globals_of(function)
    if names.get("__name__") != "__main__":
        return {}
    return {name: value for name, value in names.items() if not name.startswith("__")}


def _globals_of(function: Any) -> dict[str, Any]:
    while isinstance(function, partial):
        function = function.func
    function = inspect.unwrap(function)
    if not hasattr(function, "__globals__"):  # A class, or an object that can be called.
        function = function.__init__ if inspect.isclass(function) else type(function).__call__
    return getattr(function, "__globals__", {})
