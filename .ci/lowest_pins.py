"""Prints each core dependency of pyproject.toml, pinned to the lowest version that it allows."""

import re
import sys
import tomllib
from pathlib import Path

pyproject = Path(__file__).parents[1] / "pyproject.toml"
for dependency in tomllib.loads(pyproject.read_text("utf-8"))["project"]["dependencies"]:
    if not re.search(r">=\s*\d", dependency.partition(";")[0]):
        sys.exit(f"{dependency!r} has no lower bound (>=) to test")
    print(dependency.replace(">=", "==", 1))
