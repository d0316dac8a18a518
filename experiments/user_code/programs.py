"""The files of a user's program, so that a folder never holds two versions of it."""

import ast
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import accumulate, pairwise
from pathlib import Path

from gathershare.envs.core.errors import BadInput
from gathershare.experiments.user_code.imports import CodeChanged, short_hash

_CODE = (".py", ".sh", ".yaml", ".yml", ".toml", ".gin", ".ini", ".cfg")
_FLAG_OF_AN_INPUT = re.compile(r"conf|cfg|param|setting")


class ProgramFiles:
    """The scripts and configs that a command names, and the user's modules that those import.

    So are the YAML files in a folder such as `config` beside a script, where Hydra and Sacred
    programs keep their settings. Any other file may be one that the program writes, so it is left
    to the replay.
    """

    def __init__(self, words: Sequence[str]) -> None:
        self._folder = Path.cwd()
        self._hashes: dict[Path, str] = {}
        executable = shutil.which(os.path.expanduser(words[0]))
        if executable is None:
            raise BadInput(_why_not_found(words))
        if os.sep in words[0] and Path(executable).read_bytes().startswith(b"#!"):
            self._add(Path(executable), Path(executable).parent)
        self._add_named([part for word in words for part in word.split("=")])

    @property
    def checksum(self) -> str:
        return short_hash(" ".join(self._hashes.values()).encode())

    def mention(self, text: str) -> bool:
        """Whether any of the files has this text."""
        return any(text.encode() in file.read_bytes() for file in self._hashes)

    def folders_to_send(self) -> list[Path]:
        """Refuse to go to a cluster."""
        raise BadInput(
            "a program runs on this machine, where its files are, so it cannot go with a Ray "
            "cluster; leave out --ray"
        )

    @contextmanager
    def __call__(self) -> Iterator[Path]:
        """The folder to run in. Raises `CodeChanged` if a file has been edited."""
        self._require_unchanged()
        yield self._folder
        self._require_unchanged()

    def _require_unchanged(self) -> None:
        for file, before in self._hashes.items():
            if not file.is_file() or short_hash(file.read_bytes()) != before:
                raise CodeChanged(file)

    def _add_named(self, words: list[str]) -> None:
        for flag, word in pairwise(["", *words]):
            if flag == "-m":
                self._add_module(word, self._folder, self._folder)
                self._add_module(f"{word}.__main__", self._folder, self._folder)
            elif (word.endswith(_CODE) or _FLAG_OF_AN_INPUT.search(flag)) and os.path.isfile(word):
                root = Path(word).parent
                for file in (Path(word), *sorted(root.glob("conf*/**/*.y*ml"))):
                    self._add(file, root)

    def _add(self, file: Path, root: Path) -> None:
        """`root` is the folder in which Python will look for the modules that the file imports."""
        file = file.absolute()
        if file in self._hashes or not os.path.isfile(file):
            return
        text = file.read_bytes()
        self._hashes[file] = short_hash(text)
        if file.suffix == ".sh":
            self._add_named(re.findall(r"[\w./-]+", text.decode(errors="replace")))
        for level, module in _imports_in(text):
            self._add_module(module, file.parents[level - 1] if level else root, root)

    def _add_module(self, module: str, folder: Path, root: Path) -> None:
        for part in filter(None, module.split(".")):
            self._add(folder / f"{part}.py", root)
            folder /= part
            self._add(folder / "__init__.py", root)


def _imports_in(text: bytes) -> Iterator[tuple[int, str]]:
    """Each module that a file may import, after its number of leading dots."""
    for target in re.findall(rb"_target_: *([\w.]+)", text):  # Hydra imports what this key names.
        yield 0, target.decode()
    with suppress(SyntaxError, ValueError):  # It is not Python, or not our Python.
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                yield from ((0, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((node.level, f"{node.module or ''}.{one.name}") for one in node.names)


def _why_not_found(words: Sequence[str]) -> str:
    word = words[0]
    for path in accumulate(words, "{} {}".format):
        if path != word and os.path.isfile(path):
            return f"the path {path} has a space, so put it in quotes"
    if os.path.isfile(word):
        return f"{word} is not found as a command: put its interpreter first, as in python {word}"
    if "=" in word:
        return f"the program {word} is not found: no shell runs it, so write env {word} ..."
    return f"the program {word} is not found: give its whole path, or put its folder on PATH"
