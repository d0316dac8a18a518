"""Finds our packages, and makes `pip install -e .` something that editors can follow.

Our folders install under the one name `gathershare`. setuptools does that with an import hook,
which only a running Python understands. Its strict mode uses a tree of links instead, but links
each file, so that a new one needs a reinstall. Here the tree links whole folders.
"""

import shutil
from contextlib import suppress
from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.editable_wheel import editable_wheel


class LinkedFolders(editable_wheel):
    def run(self) -> None:
        self.mode = "strict"
        super().run()
        for folder in list(Path("build").glob("__editable__.*/gathershare/*/")):
            if folder.is_symlink() or not Path(folder.name, "__init__.py").exists():
                continue
            with suppress(OSError):  # Where links to folders are not allowed, the files' stay.
                link = folder.with_suffix(".link")
                link.symlink_to(Path(folder.name).resolve(), target_is_directory=True)
                shutil.rmtree(folder)
                link.rename(folder)


found = find_packages(include=["agents*", "configs*", "envs*", "experiments*"])
setup(
    packages=[f"gathershare.{name}" for name in found],
    cmdclass={"editable_wheel": LinkedFolders},
)
