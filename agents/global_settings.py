"""The global generators and settings that users' code most often changes, and putting them back.

A worker process serves one learner only. But the user's own process imports every learner's module,
and with `workers=0` it runs them all.
"""

import multiprocessing
import os
import random
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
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
    with _restored_start_method(), ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())

        def take_over(torch: Any) -> None:
            undo.callback(torch.set_rng_state, torch.get_rng_state())
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
            torch.manual_seed(seed)

        with once_imported("torch", take_over):
            seed_globals(seed)
            yield


@contextmanager
def restored_settings() -> Iterator[None]:
    """Afterwards, restore the environment variables and the main settings of NumPy, PyTorch and
    JAX. A library that is first imported meanwhile gets back those that it started with."""
    with _restored_start_method(), ExitStack() as undo:
        undo.callback(_set_environment, dict(os.environ))
        undo.callback(np.seterr, **np.geterr())

        def keep_torch(torch: Any) -> None:
            undo.callback(torch.set_default_dtype, torch.get_default_dtype())
            undo.callback(torch.set_grad_enabled, torch.is_grad_enabled())
            undo.callback(_set_torch_device, torch, torch.get_default_device())

        def keep_jax(jax: Any) -> None:
            undo.callback(_set_jax_options, jax, dict(jax.config.values))

        with once_imported("torch", keep_torch), once_imported("jax", keep_jax):
            yield


@contextmanager
def _restored_start_method() -> Iterator[None]:
    """Let the next run call `multiprocessing.set_start_method` too. Python allows it only once."""
    before = multiprocessing.get_start_method(allow_none=True)
    try:
        yield
    finally:
        multiprocessing.set_start_method(before, force=True)


def _set_environment(variables: dict[str, str]) -> None:
    for name in os.environ.keys() - variables.keys():
        del os.environ[name]
    os.environ.update(variables)


def _set_torch_device(torch: Any, device: Any) -> None:
    if torch.get_default_device() != device:  # Setting it slows down every later operation.
        torch.set_default_device(device)


def _set_jax_options(jax: Any, options: dict[str, Any]) -> None:
    current = jax.config.values
    for name, value in options.items():
        if current[name] != value:
            jax.config.update(name, value)


@contextmanager
def once_imported(name: str, then: Callable[[Any], None]) -> Iterator[None]:
    """Call `then` on a module: now if it is imported, or else as soon as the block imports it."""
    if name in sys.modules:
        then(sys.modules[name])
        yield
        return
    hook = _ImportHook(name, then)
    sys.meta_path.insert(0, hook)
    try:
        yield
    finally:
        sys.meta_path.remove(hook)


class _ImportHook:
    """Finds one module as the finders after it would, and calls `then` when that has been run."""

    def __init__(self, name: str, then: Callable[[Any], None]) -> None:
        self.name = name
        self.then = then

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != self.name:
            return None
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]
        specs = (finder.find_spec(name, path) for finder in later if hasattr(finder, "find_spec"))
        spec = next(filter(None, specs), None)
        if spec is not None and spec.loader is not None:
            loader: Any = spec.loader
            run = loader.exec_module

            def run_and_tell(module: ModuleType) -> None:
                run(module)
                self.then(module)

            loader.exec_module = run_and_tell
        return spec
