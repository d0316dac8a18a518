"""Users' own functions, named as `module:attribute` or `path/to/file.py:attribute`."""

import importlib
import sys
from contextlib import redirect_stdout
from functools import reduce
from pathlib import Path
from typing import Any

from gathershare.envs.core.errors import BadInput


def load(name: str) -> Any:
    """Import an object. The working folder is searched first, as with `python -m`."""
    module, _, attribute = name.rpartition(":")
    if not module or not attribute:
        raise BadInput(f"{name!r} is not of the form module:attribute")
    folder = Path.cwd()
    if module.endswith(".py"):
        # On a cluster's node the file is not at that path, but has been sent to the working folder.
        folder, module = Path(module).resolve().parent, Path(module).stem
    for place in (str(Path.cwd()), str(folder)):
        if place not in sys.path:
            sys.path.insert(0, place)
    try:
        with redirect_stdout(sys.stderr):
            return reduce(getattr, attribute.split("."), importlib.import_module(module))
    except (Exception, SystemExit) as error:
        raise BadInput(f"cannot load {name}: {type(error).__name__}: {error}") from error


def source_of(name: str) -> Path:
    """The file of a module that `load` has imported."""
    module = name.rpartition(":")[0]
    return Path(str(sys.modules[Path(module).stem if module.endswith(".py") else module].__file__))


def files_to_send(name: str) -> list[Path]:
    """The modules and packages that lie beside a loaded module, unless it is installed."""
    module, source = name.rpartition(":")[0], source_of(name)
    depth = (0 if module.endswith(".py") else module.count(".")) + (source.stem == "__init__")
    root = source.parents[depth]
    if root.name in ("site-packages", "dist-packages") or module.startswith("gathershare."):
        return []
    packages = [init.parent for init in root.glob("*/__init__.py")]
    return sorted({*root.glob("*.py"), *packages, root / source.relative_to(root).parts[0]})
