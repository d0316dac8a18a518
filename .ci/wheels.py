"""Asks pip, in dry runs, whether `make train` and `make test` find wheels on other machines.

It downloads a few hundred megabytes for each machine and Python. The libraries that the Makefile
calls optional are not tried, as they are left out where they have no wheel.
"""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def linux_tags(glibc: int, processor: str) -> list[str]:
    names = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(5, glibc + 1))]
    return [f"{name}_{processor}" for name in names]


MACHINES = {
    "Linux, glibc 2.17": linux_tags(17, "x86_64"),
    "Linux, glibc 2.28": linux_tags(28, "x86_64"),
    "Linux on Arm, glibc 2.28": linux_tags(28, "aarch64"),
    "Intel Mac": ["macosx_12_0_x86_64"],
    "Arm Mac": ["macosx_12_0_arm64"],
}
# Nobody builds NumPy for the first, or numba for the second. The Makefile says to use 3.13 there.
WITHOUT_WHEELS = {("Linux, glibc 2.17", "3.14"), ("Intel Mac", "3.14")}


def dry_run(tags: list[str], python: str) -> subprocess.CompletedProcess[str]:
    # pip would judge our markers by the Python that runs it, so the constraints alone choose.
    wanted = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--dry-run", "--ignore-installed"]
    command += ["--only-binary", ":all:", "-c", str(ROOT / ".constraints.txt")]
    command += ["--python-version", python, *(f"--platform={tag}" for tag in tags)]
    command += [Requirement(line).name for line in wanted]
    with tempfile.TemporaryDirectory() as folder:
        return subprocess.run([*command, "--target", folder], capture_output=True, text=True)


def main() -> int:
    surprises = 0
    for python in (line.split()[-1] for line in PROJECT["classifiers"]):
        for machine, tags in MACHINES.items():
            done = dry_run(tags, python)
            print(f"{machine}, Python {python}: {'no' if done.returncode else 'yes'}", flush=True)
            if bool(done.returncode) != ((machine, python) in WITHOUT_WHEELS):
                surprises += 1
                print("This was not expected.", done.stderr, flush=True)
    return surprises


if __name__ == "__main__":
    sys.exit(main())
