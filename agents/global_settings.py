"""The global generators and settings that users' code most often changes, and putting them back.

A run must not depend on which runs the same process did before it.
"""

import multiprocessing
import os
import random
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec, SourceFileLoader
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

_Settings = dict[ModuleType, dict[str, Any]]
"""The values of each library's settings."""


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
def restored_settings(stays: Callable[[ModuleType], bool] | None = None) -> Iterator[None]:
    """Afterwards, restore the environment variables and the main settings of NumPy, PyTorch and
    JAX. A library that is first imported meanwhile gets back those that it started with.

    If a module `stays` imported, so does whatever it set as it was imported: it would never set
    that again.
    """
    saved = _current_settings()

    def save(library: ModuleType) -> None:
        saved[library] = _ACCESS[library.__name__].read(library)

    with _restored_start_method(), ExitStack() as stack:
        stack.callback(_restore, saved)
        stack.enter_context(once_imported("torch", save))
        stack.enter_context(once_imported("jax", save))
        if stays:
            stack.enter_context(_saving_what_imports_set(saved, stays))
        yield


def _current_settings() -> _Settings:
    found = {}
    for name, access in _ACCESS.items():
        with suppress(KeyError, AttributeError):  # It is not imported, or not to its end.
            found[sys.modules[name]] = access.read(sys.modules[name])
    return found


def _restore(saved: _Settings) -> None:
    for library, values in saved.items():
        _ACCESS[library.__name__].write(library, values)


@contextmanager
def _saving_what_imports_set(
    saved: _Settings, stays: Callable[[ModuleType], bool]
) -> Iterator[None]:
    loaders: Any = SourceFileLoader
    run = loaders.exec_module
    is_importing = False

    def run_and_save(loader: Any, module: ModuleType) -> None:
        nonlocal is_importing
        if is_importing or not stays(module):
            run(loader, module)
            return
        is_importing = True
        try:
            before = _current_settings()
            run(loader, module)
            after = _current_settings()
        finally:
            is_importing = False
        for library, values in after.items():
            unchanged = before.get(library, {}).items()
            changes = [setting for setting in values.items() if setting not in unchanged]
            saved.setdefault(library, {}).update(changes)

    loaders.exec_module = run_and_save
    try:
        yield
    finally:
        loaders.exec_module = run


@contextmanager
def _restored_start_method() -> Iterator[None]:
    """Let the next run call `multiprocessing.set_start_method` too. Python allows it only once."""
    before = multiprocessing.get_start_method(allow_none=True)
    try:
        yield
    finally:
        multiprocessing.set_start_method(before, force=True)


def _set_environment(_: Any, variables: dict[str, str]) -> None:
    for name in os.environ.keys() - variables.keys():
        del os.environ[name]
    os.environ.update(variables)


def _read_torch(torch: Any) -> dict[str, Any]:
    return {
        "dtype": torch.get_default_dtype(),
        "grad": torch.is_grad_enabled(),
        "device": torch.get_default_device(),
    }


def _set_torch(torch: Any, values: dict[str, Any]) -> None:
    torch.set_default_dtype(values["dtype"])
    torch.set_grad_enabled(values["grad"])
    if torch.get_default_device() != values["device"]:  # Setting it slows every later operation.
        torch.set_default_device(values["device"])


def _set_jax(jax: Any, options: dict[str, Any]) -> None:
    current = jax.config.values
    for name, value in options.items():
        if current[name] != value:
            with suppress(RuntimeError):  # Its devices cannot change once it has computed.
                jax.config.update(name, value)


class _Access(NamedTuple):
    """How a library's settings are read and written. Both functions take its module."""

    read: Callable[[Any], dict[str, Any]]
    write: Callable[[Any, dict[str, Any]], object]


_ACCESS = {
    "os": _Access(lambda _: dict(os.environ), _set_environment),
    "numpy": _Access(lambda _: dict(np.geterr()), lambda _, values: np.seterr(**values)),
    "torch": _Access(_read_torch, _set_torch),
    "jax": _Access(lambda jax: dict(jax.config.values), _set_jax),
}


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
