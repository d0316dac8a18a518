"""Writing files without ever losing one: we delete or replace only what we wrote.

Each folder that we write to has a hidden list of our files, with a checksum of each. A file that is
not on the list, or that has changed since, is the user's. It gets another name, and we say so.
"""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import IO, Any

from gathershare.experiments.messages import say

DRAFT = ".draft"
OUR_FILES = ".gathershare-output"


@contextmanager
def replacing(path: Path, mode: str = "w", *, is_output: bool = True) -> Iterator[IO[Any]]:
    """A file that takes the place of `path` once it is whole, so a crash leaves the old one.

    An output is a file for users, which they may have changed.
    """
    draft = path.with_name(path.name + DRAFT)
    text: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    try:
        with draft.open(mode, **text) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if is_output:
            _add_to_list(path, _checksum(draft))
            if path.exists() and not _is_ours(path):
                _keep(path)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _keep(path: Path) -> None:
    """Move a file out of our way: `results.csv` becomes `results.kept.csv`."""
    suffixes = (".kept" if k == 1 else f".kept-{k}" for k in count(1))
    names = (path.with_name(path.stem + suffix + path.suffix) for suffix in suffixes)
    free = next(name for name in names if not os.path.lexists(name))
    path.rename(free)
    say(f"{path} may hold changes of yours, so it is kept as {free.name}.")


@contextmanager
def replacing_all(*folders: Path, but: str) -> Iterator[None]:
    """Once the block has succeeded, delete those of our outputs that it did not write again.

    One that the user has changed is kept, and the file called `but` is left alone.
    """
    paths = {folder / name for folder in folders for name, _ in _listed(folder) if name != but}
    before = {path: _version(path) for path in paths if path.is_file()}
    yield
    for path, version in sorted(before.items()):
        if path.is_file() and _version(path) == version:
            remove = Path.unlink if _is_ours(path) else _keep
            remove(path)


def _version(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_ino, status.st_mtime_ns


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_ours(path: Path) -> bool:
    return path.is_file() and (path.name, _checksum(path)) in _listed(path.parent)


def _listed(folder: Path) -> set[tuple[str, str]]:
    """The name and checksum of every version of every output that we wrote."""
    found = set()
    with suppress(FileNotFoundError, NotADirectoryError):
        for line in (folder / OUR_FILES).read_bytes().splitlines():
            with suppress(ValueError, TypeError):  # A crash may have left half a line.
                name, checksum = json.loads(line)
                found.add((name, checksum))
    return found


def _add_to_list(path: Path, checksum: str) -> None:
    """One short append, so that two processes can write figures into one folder."""
    if (path.name, checksum) not in _listed(path.parent):
        with (path.parent / OUR_FILES).open("a", encoding="utf-8") as file:
            file.write("\n" + json.dumps([path.name, checksum]))


def folder_for(out: Any, name: str) -> Path:
    """The folder that `--out` gives, or else a new one under `runs/`, which is made."""
    if out:
        return Path(out).expanduser()
    stem = f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    Path("runs").mkdir(exist_ok=True)
    for attempt in count(1):
        path = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        with suppress(FileExistsError):
            path.mkdir()
            break
    return path
