"""Users' own objects, named as `module:attribute` or `path/to/file.py:attribute`.

Each load has the user's modules to itself. So two files of one name stay apart, and no table at the
top of a module carries over from one run to the next. Installed libraries are shared.
"""

import hashlib
import importlib
import os
import site
import sys
import sysconfig
from collections.abc import Iterable
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from functools import cache, reduce
from importlib.machinery import EXTENSION_SUFFIXES, PathFinder
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from gathershare.envs.core.errors import BadInput
from gathershare.experiments.user_code.failures import in_words, traceback_of

_STANDARD_LIBRARY = sysconfig.get_path("stdlib"), sysconfig.get_path("platstdlib")
"""Looked up now: that imports a module, and `is_installed` is asked in the midst of imports."""
_SHARED = ("__main__", "__mp_main__", "gathershare", "gymnasium", "pettingzoo", "stable_baselines3")
"""Never loaded afresh, wherever they lie: our objects are instances of their classes."""


class BrokenImport(BadInput):
    """A user's module raised as it was imported. `traceback` is the whole story."""

    traceback = ""


class CodeChanged(OSError):
    """A user's file was edited while its experiment ran, so later runs would be of other code."""

    def __str__(self) -> str:
        return f"{self.args[0]} was changed while its runs were going on: undo that."


def short_hash(data: bytes) -> str:
    """Sixteen digits that stand for the data. Run folders store these, so they must not change."""
    return hashlib.sha256(data).hexdigest()[:16]


@cache
def is_installed(place: str) -> bool:
    libraries = [*_STANDARD_LIBRARY, *site.getsitepackages(), site.getusersitepackages()]
    path = Path(place)
    in_packages = {"site-packages", "dist-packages"} & set(path.parts)
    if in_packages or any(path.is_relative_to(folder) for folder in libraries):
        return True
    return any(_has_distributions(folder) for folder in path.parents if str(folder) in sys.path)


@cache
def _has_distributions(folder: Path) -> bool:
    """Whether pip has installed into it, as with `--target`."""
    return any(folder.glob("*.dist-info"))


def is_library(module: str) -> bool:
    """Whether a loaded module is Python's or an installed package's."""
    file = getattr(sys.modules.get(module), "__file__", None)
    return module in sys.stdlib_module_names or (module != "__main__" and is_installed(str(file)))


def stays_imported(module: ModuleType) -> bool:
    """Whether later runs in this process share a module, and do not import it anew."""
    file = getattr(module, "__file__", "")  # A module that was made by hand has none.
    return module.__name__.partition(".")[0] in _SHARED or is_installed(str(file))


def users_modules(package: str) -> list[str]:
    """The loaded Python modules that are of this package, or are neither installed nor ours."""
    found = []
    compiled = set()
    for name, module in list(sys.modules.items()):
        top = name.partition(".")[0]
        facts = getattr(module, "__dict__", {})
        if top in _SHARED or top in sys.builtin_module_names:
            continue
        file = facts.get("__file__")
        if file is None and "." not in name and getattr(facts.get("__spec__"), "origin", 1) is None:
            file = "".join(
                f"{folder}/__init__.py" for folder in list(facts.get("__path__", ()))[:1]
            )
        if str(file).endswith(".py") and (top == package or not is_installed(str(file))):
            found.append(name)
        elif str(file).endswith(tuple(EXTENSION_SUFFIXES)):
            compiled.add(top)  # Such a package cannot be imported twice.
    return [name for name in found if name.partition(".")[0] not in compiled]


class Imports:
    """While this is entered, the user's modules are those that were imported inside it.

    It has its own import path and working directory too. It may be entered again and again.
    """

    def __init__(self, folders: Iterable[Path], package: str = "") -> None:
        self.modules: dict[str, ModuleType] = {}
        self._package = package
        self._path = [*(str(local(folder)) for folder in folders), *sys.path]
        self._directory = os.getcwd()
        self._others: list[str] = []
        self._loaded_outside = 0
        importlib.invalidate_caches()

    @classmethod
    def as_they_are(cls) -> "Imports":
        """The user's modules that are loaded now, to come back to while others are entered."""
        imports = cls([])
        imports.modules = {name: sys.modules[name] for name in users_modules("")}
        return imports

    def __enter__(self) -> None:
        if len(sys.modules) != self._loaded_outside:  # Searching them all is slow.
            self._others = users_modules(self._package)
        self._hidden = {name: sys.modules.pop(name) for name in self._others if name in sys.modules}
        sys.modules.update(self.modules)
        self._before = len(sys.modules), sys.dont_write_bytecode, sys.path[:]
        # Bytecode goes by the second, and would hide an edit that was made within one.
        sys.dont_write_bytecode = True
        sys.path[:] = self._path
        self._outer_directory = _change_directory(self._directory)

    def __exit__(self, *_: object) -> None:
        loaded, sys.dont_write_bytecode, path = self._before
        names = list(self.modules) if len(sys.modules) == loaded else users_modules(self._package)
        self.modules = {name: sys.modules.pop(name) for name in names if name in sys.modules}
        sys.modules.update(self._hidden)
        self._loaded_outside = len(sys.modules)
        if sys.path != self._path:  # What a library added must stay, as it is imported only once.
            path += [place for place in sys.path if place not in self._path and is_installed(place)]
        self._path, sys.path[:] = sys.path[:], path
        self._directory = _change_directory(self._outer_directory)

    def files(self) -> set[str]:
        """The paths of the user's modules that were imported."""
        found = (getattr(module, "__file__", None) for module in self.modules.values())
        return {file for file in found if file and Path(file).is_file()}

    def contents(self) -> dict[str, bytes]:
        """What is in those files, by their paths."""
        return {file: Path(file).read_bytes() for file in self.files()}

    def checksum(self, module: ModuleType) -> str:
        """Of the module's file and, after a +, of the user's other modules that were imported."""
        main = getattr(module, "__file__", None)
        if not main:
            return ""
        others = sorted(text for file, text in self.contents().items() if file != main)
        parts = [Path(main).read_bytes(), *([b"".join(others)] if others else [])]
        return "+".join(map(short_hash, parts))


def _change_directory(directory: str) -> str:
    """Returns the one that was left or, if that has been deleted, the new one."""
    left = None
    with suppress(FileNotFoundError):
        left = os.getcwd()
    if left != directory:
        os.chdir(directory)
    return left or directory


@dataclass(frozen=True)
class Source:
    """Where an object is: `module` is looked for in `folder` first, and then as Python would."""

    name: str
    module: str
    attribute: str
    folder: Path
    working_folder: Path

    @classmethod
    def named(cls, name: str) -> "Source":
        module, _, attribute = name.rpartition(":")
        if not module or not attribute:
            raise BadInput(f"{name!r} is not of the form module:attribute")
        if not module.endswith(".py"):
            return cls(name, module, attribute, Path.cwd(), Path.cwd())
        file = Path(module).expanduser().absolute()
        if not file.is_file():
            raise BadInput(f"cannot load {name}: there is no file {module}")
        return cls(name, file.name, attribute, file.parent, Path.cwd())

    @property
    def folders(self) -> list[Path]:
        """Where its modules are looked for."""
        return list(dict.fromkeys([self.folder, self.working_folder]))

    def imports(self) -> Imports:
        """A clean slate on which to load it."""
        places = [str(local(folder)) for folder in self.folders]
        top = self.module.partition(".")[0]
        # An installed package of the user's is loaded afresh too, but not a namesake of their file.
        is_here = self.module.endswith(".py") or PathFinder.find_spec(top, places)
        return Imports(self.folders, "" if is_here or top in sys.stdlib_module_names else top)

    def value(self) -> Any:
        """The object. Call this inside `imports()`."""
        return self.load()[0]

    def load(self) -> tuple[Any, ModuleType]:
        """The object and its module. Call this inside `imports()`."""
        try:
            with redirect_stdout(sys.stderr):
                module = self._import()
        except (Exception, SystemExit) as error:
            message = f"cannot load {self.name}: {in_words(error)}"
            missing = error.name if isinstance(error, ModuleNotFoundError) else None
            if missing and f"{self.module}.".startswith(f"{missing}."):
                raise BadInput(message) from None
            broken = BrokenImport(message)
            broken.traceback = traceback_of(error)
            raise broken from error
        try:
            return reduce(getattr, self.attribute.split("."), module), module
        except AttributeError as error:
            raise BadInput(f"cannot load {self.name}: {error}") from None

    def _import(self) -> ModuleType:
        folder = local(self.folder)
        if self.module.endswith(".py"):
            return _run_file(folder / self.module, Path(self.module).stem)
        top, dot, rest = self.module.partition(".")
        for file in (folder / top / "__init__.py", folder / f"{top}.py"):
            if top in sys.modules and file.is_file():
                return importlib.import_module(_run_file(file, top).__name__ + dot + rest)
        return importlib.import_module(self.module)


def _run_file(file: Path, name: str) -> ModuleType:
    """Import a file: under its own name, unless that is a library's."""
    elsewhere = [place for place in sys.path if is_installed(place)]
    taken = name in sys.modules or "." in name or PathFinder.find_spec(name, elsewhere)
    spec = spec_from_file_location(f"_your_{name.replace('.', '_')}" if taken else name, file)
    assert spec is not None
    assert spec.loader is not None
    sys.modules[spec.name] = module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def sent_as(folder: Path) -> str:
    """The name under which a folder's code is sent to a cluster."""
    return f"code_{short_hash(bytes(folder))}"


def local(folder: Path) -> Path:
    """The folder or, on a cluster's node, the copy that was sent."""
    copy = Path(sent_as(folder))
    return copy.absolute() if copy.is_dir() else folder
