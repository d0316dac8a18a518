"""The global generators of Python, NumPy and PyTorch, for code that draws from them."""

import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

import numpy as np


def seed_globals(seed: int) -> None:
    """Seed Python, NumPy and, if it is imported, PyTorch."""
    random.seed(seed)
    np.random.seed(seed)
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed them, PyTorch even if it is imported later, and put them back afterwards.

    PyTorch gets one thread, which is the fastest for small networks and keeps results from
    depending on the cores.
    """
    with ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())

        def take_over(torch: Any) -> None:
            undo.callback(torch.set_rng_state, torch.get_rng_state())
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
            torch.manual_seed(seed)

        if "torch" in sys.modules:
            take_over(sys.modules["torch"])
        else:
            watch = _OnImport("torch", take_over)
            sys.meta_path.insert(0, watch)
            undo.callback(sys.meta_path.remove, watch)
        seed_globals(seed)
        yield


class _OnImport:
    """An import hook that calls a function on one module, as soon as that has been run."""

    def __init__(self, name: str, then: Any) -> None:
        self.name, self.then = name, then

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name == self.name else None
        if spec is not None:
            loader: Any = spec.loader
            run = loader.exec_module

            def run_and_tell(module: ModuleType) -> None:
                run(module)
                self.then(module)

            loader.exec_module = run_and_tell
        return spec
