"""Public names that are imported when they are first used, so that a script loads only its own."""

import sys
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any


def on_demand(
    package: str, names: Mapping[str, Sequence[str]]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of a package, given its names by the module that has them.

    A name may read "BatchedEnv as batched_env". Type checkers and editors do not follow these, so
    the package also imports the same names under `if TYPE_CHECKING:`.
    """
    home = {}
    for module, own in names.items():
        for entry in own:
            name, _, alias = entry.partition(" as ")
            home[alias or name] = module, name
    loaded = vars(sys.modules[package])

    def attribute(name: str) -> Any:
        if name not in home:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module, name_there = home[name]
        loaded[name] = getattr(import_module(module), name_there)
        return loaded[name]

    return attribute, lambda: sorted({*loaded, *home})
