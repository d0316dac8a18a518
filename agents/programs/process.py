"""A program's process: started with our client on its path, and ended with all that it started."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gathershare.agents.programs.program import CLIENT
from gathershare.agents.supervisor import Supervised

_LONGEST_TEMPORARY_PATH = 70  # A socket's whole path must fit into about 100 bytes.
_NOTEBOOK_BACKENDS = ("module://", "inline", "widget", "ipympl")
"""Matplotlib backends that a notebook or an editor sets, and that another Python may lack."""


@contextmanager
def client_folder() -> Iterator[Path]:
    """A temporary folder that only this user can enter, with a copy of the client in it."""
    is_short = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_TEMPORARY_PATH
    with tempfile.TemporaryDirectory(prefix="gathershare-", dir=None if is_short else "/tmp") as at:
        shutil.copyfile(Path(__file__).with_name("client.py"), Path(at, f"{CLIENT}.py"))
        yield Path(at)


class Process:
    """A running program, whose output goes to a file.

    In the `foreground` it reads our standard input. Otherwise it has none, so a prompt fails.
    """

    def __init__(
        self, words: list[str], working_folder: Path, client: Path, output: Path, foreground: bool
    ) -> None:
        with output.open("wb") as file:
            self._supervised = Supervised(
                [os.path.expanduser(words[0]), *words[1:]],
                scratch=str(client),
                stdin=None if foreground else subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                cwd=working_folder,
                env=_variables(client),
            )
        self._unshown = output.open(encoding="utf-8", errors="replace") if foreground else None

    def exit_code(self) -> int | None:
        """`None` while it runs. A negative code is the signal that killed it."""
        return self._supervised.poll()

    def show_output(self) -> None:
        """In the foreground, print what it has printed since the last call."""
        if self._unshown and (text := self._unshown.read()):
            print(text, end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        """End it, and all that it has started."""
        self._supervised.end()
        if self._unshown:
            with self._unshown:
                self.show_output()


def _variables(client: Path) -> dict[str, str]:
    """The program's environment."""
    variables = dict(os.environ)
    if variables.get("MPLBACKEND", "").startswith(_NOTEBOOK_BACKENDS):
        del variables["MPLBACKEND"]
    path = os.pathsep.join(filter(None, [str(client), variables.get("PYTHONPATH")]))
    ours = {"PYTHONPATH": path, "PYTHONUNBUFFERED": "1", "GATHERSHARE_CLIENT": str(client)}
    return variables | ours
