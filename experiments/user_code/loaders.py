"""Giving each run a fresh copy of a user's function or class, in whatever process it runs.

A function that was named as `module:function` is imported anew. One that was given as an object is
pickled once, and unpickled anew.
"""

import pickle
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from gathershare.agents.global_settings import restored_settings
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.user_code import pickling
from gathershare.experiments.user_code.checksums import checksum_of
from gathershare.experiments.user_code.imports import CodeChanged, Imports, local
from gathershare.experiments.user_code.main_module import findable_by_helpers

Function = Callable[..., Any]


@dataclass(frozen=True)
class Loader:
    """`with loader() as function` loads it among modules of its own. A loader can be pickled.

    Attributes:
        load: gives the function.
        imports: gives the empty set of modules in which to call `load`.
        folders: where its code lies. The first is its own.
        files: the user's files as they were when the experiment was planned.
        planned: when that was.
    """

    load: Callable[[], Function]
    imports: Callable[[], Imports]
    folders: list[Path]
    files: dict[str, bytes] = field(repr=False)
    planned: float = field(default_factory=time.time)

    @contextmanager
    def __call__(self) -> Iterator[Function]:
        """Raises `CodeChanged` if a file that the function uses has been edited."""
        is_on_a_cluster = local(self.folders[0]) != self.folders[0]  # Nobody edits the copy there.
        if not is_on_a_cluster:
            self._require_same_files()
        imports = self.imports()
        with imports:
            function = self.load()
            with findable_by_helpers(function, self.load):
                yield function
        if not is_on_a_cluster:
            self._require_not_edited(imports.files() - self.files.keys())

    def folders_to_send(self) -> list[Path]:
        """The folders whose code a cluster needs."""
        return self.folders

    def _require_same_files(self) -> None:
        for file, text in self.files.items():
            if not Path(file).is_file() or Path(file).read_bytes() != text:
                raise CodeChanged(file)

    def _require_not_edited(self, files: set[str]) -> None:
        """We have no copy of the files that a run imports as it goes, so we go by their dates."""
        for file in map(Path, files):
            is_own = file.is_relative_to(self.folders[0])
            if is_own and self.planned < file.stat().st_mtime <= time.time():
                raise CodeChanged(file)


_FIRST_CHECKSUMS: dict[str, str] = {}
"""A function that runs in this process may write to its own lists, and so change its checksum.
This leads from each checksum that arose so to the one that the function had at first."""
_FIRST_LOADERS: dict[str, Loader] = {}
"""The first loader of each function that differs at every import, by the function's checksum."""


class Given:
    """A function that was given as an object. In this process, `with given()` gives it as it is.

    In a pickle it turns into the `Loader` of a copy, so that each run in a worker gets a new one.
    """

    def __init__(self, function: Function, name: str) -> None:
        self.function = function
        self.name = name
        checksum = checksum_of(function)
        self.checksum = _FIRST_CHECKSUMS.get(checksum, checksum)

    @contextmanager
    def __call__(self) -> Iterator[Function]:
        try:
            yield self.function
        finally:
            _FIRST_CHECKSUMS.setdefault(checksum_of(self.function), self.checksum)

    def __reduce__(self) -> tuple[Any, ...]:
        return Loader, tuple(vars(self.loader).values())

    def folders_to_send(self) -> list[Path]:
        """The folders whose code a cluster needs."""
        return self.loader.folders

    def require_sendable(self) -> None:
        """Copy the function as it is now, or raise `BadInput`."""
        _ = self.loader

    @cached_property
    def loader(self) -> Loader:
        """The loader of a copy of the function, as it is when this is first asked for."""
        try:
            return self._importing_loader() or self._loader(pickling.dumps_by_value(self.function))
        except Exception as error:
            raise BadInput(
                f"{self.name} cannot be sent to other processes ({error}); make what it uses "
                "inside it, or pass workers=0"
            ) from error

    def _loader(self, pickled: bytes) -> Loader:
        folders = [_import_root(self.function)]
        return Loader(partial(pickle.loads, pickled), partial(Imports, folders), folders, {})

    def _importing_loader(self) -> Loader | None:
        """A loader that imports the user's modules, or `None` if that gives another function.

        It does if a file has been edited since its import, or a value in a module has been set.
        """
        loader = self._loader(pickling.dumps(self.function))
        try:
            checksum, imports = _try_out(loader)
        except Exception:
            return None
        loader = replace(loader, files=imports.contents(), planned=time.time())
        if not imports.modules or checksum == self.checksum:
            return loader
        second_checksum, _ = _try_out(loader)
        if second_checksum == checksum:
            return None
        # Its module differs at every import, as by drawing random numbers, so checksums cannot
        # tell an edit. The files that we saw first can.
        first = _FIRST_LOADERS.setdefault(self.checksum, loader)
        return replace(first, load=loader.load)


def _try_out(loader: Loader) -> tuple[str, Imports]:
    """The checksum of what a loader gives, and the modules that it imports."""
    imports = loader.imports()
    with restored_settings(), redirect_stdout(sys.stderr), imports:
        return checksum_of(loader.load()), imports


def _import_root(function: Any) -> Path:
    """The folder from which a function's module, or that module's package, was imported."""
    name = getattr(getattr(function, "func", function), "__module__", "")
    file = getattr(sys.modules.get(name), "__file__", None)
    if file is None:
        return Path.cwd()
    depth = name.count(".")
    if Path(file).stem == "__init__":
        depth += 1
    return Path(file).absolute().parents[depth]
