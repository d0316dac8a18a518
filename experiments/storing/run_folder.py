"""A run folder: who may write to it, what it says about itself, and how work is added to it."""

import json
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from itertools import count
from pathlib import Path
from typing import IO, Any

import filelock

from gathershare.envs.core.errors import BadInput
from gathershare.experiments.storing.archive import FORMAT_VERSION, Archive, require_known

MANIFEST = "run.json"
_LOCK, _DRAFT = ".lock", ".draft"
_LIBRARIES = ("gathershare", "numpy", "numba", "scipy", "gymnasium", "pettingzoo", "matplotlib")


@cache
def library_versions() -> dict[str, str]:
    """The versions of Python and of the libraries that results can depend on."""
    versions = {"python": platform.python_version()}
    for name in (*_LIBRARIES, "torch", "stable-baselines3"):
        with suppress(PackageNotFoundError):
            versions[name] = version(name).split("+")[0]
    return versions


@contextmanager
def replacing(path: Path, mode: str = "w") -> Iterator[IO[Any]]:
    """A file that takes the place of `path` once it is whole."""
    draft = path.with_name(path.name + _DRAFT)
    text: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    try:
        with draft.open(mode, **text) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def place(out: str | None, name: str) -> Path:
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


class RunFolder:
    """A folder with a manifest and an archive."""

    def __init__(self, path: Path) -> None:
        self.path, self.archive = path, Archive(path)
        file = path / MANIFEST
        if not file.is_file():
            raise BadInput(f"{path} is not a run folder: it has no {MANIFEST}")
        try:
            self.manifest: dict[str, Any] = json.loads(file.read_bytes())
            stored = int(self.manifest["format_version"])
        except (ValueError, KeyError, TypeError) as error:
            raise BadInput(f"{file} is damaged or not gathershare's: {error!r}") from None
        require_known(file, stored)
        for key in ("kind", "fingerprint", "runs", "settings", "versions", "finished"):
            if key not in self.manifest:
                raise BadInput(f"{file} is damaged: it has no {key!r}")

    def note(self, **changes: Any) -> None:
        """Change the manifest."""
        self.manifest |= changes
        _write_manifest(self.path, self.manifest)


def _write_manifest(path: Path, manifest: dict[str, Any]) -> None:
    with replacing(path / MANIFEST) as file:
        json.dump(manifest, file, indent=1)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Be the folder's only writer. The system lifts the lock if this process is killed."""
    lock = filelock.FileLock(path / _LOCK)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise BadInput(f"another process is writing to {path}") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def claim(
    path: Path, kind: str, fingerprint: str, runs: int, settings: dict[str, Any]
) -> Iterator[RunFolder]:
    """The folder for this experiment, locked: a new one, or one that holds the same experiment."""
    if path.exists() and not (path / MANIFEST).exists():
        if not path.is_dir():
            raise BadInput(f"{path} is a file; choose another --out")
        if {entry.name for entry in path.iterdir()} - {_LOCK, MANIFEST + _DRAFT, "lost+found"}:
            raise BadInput(f"{path} is not empty and is not a run folder; choose another --out")
    path.mkdir(parents=True, exist_ok=True)
    with locked(path):
        if not (path / MANIFEST).exists():
            facts = {"kind": kind, "fingerprint": fingerprint, "runs": runs, "settings": settings}
            started = {"versions": [library_versions()], "finished": False}
            _write_manifest(path, {"format_version": FORMAT_VERSION, **facts, **started})
        folder = RunFolder(path)
        if (folder.manifest["kind"], folder.manifest["fingerprint"]) != (kind, fingerprint):
            theirs, ours = folder.manifest["settings"], json.loads(json.dumps(settings))
            differing = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
            same_kind = folder.manifest["kind"] == kind
            how = f"it differs in {', '.join(differing)}" if same_kind else folder.manifest["kind"]
            raise BadInput(f"{path} holds a different experiment ({how}); choose another --out")
        if not folder.manifest["finished"]:
            folder.archive.create()
        yield folder
