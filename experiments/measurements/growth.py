"""How time and memory grow with the states of a game, and with the runs of an experiment.

Each line is a fresh process. Memory is the peak of its and its children's resident sizes, added.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import psutil

from gathershare.envs.core.observations import Observer
from gathershare.envs.rules import Rules

_EVALUATE = """
from gathershare.agents import Fixed
from gathershare.envs import Rules
from gathershare.envs.theory import evaluate
evaluate(Rules(inequity=0.8, discount=0.95, threshold=0.5 / {n}, noise=0.1, players={n},
               health_levels=3), Fixed(0.7))
"""


def measure(code: str, cache: str | None = None) -> str:
    """The time and memory of some Python code. An empty `cache` folder makes numba compile."""
    variables = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    start = time.perf_counter()
    peak = 0
    child = psutil.Popen([sys.executable, "-c", code], env=variables, stdout=subprocess.DEVNULL)
    while child.poll() is None:
        with suppress(psutil.Error):
            family = [child, *child.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.05)
    if child.returncode:
        raise ChildProcessError(f"the measured code failed with exit code {child.returncode}")
    return f"{time.perf_counter() - start:.1f} s, {peak / 1e6:.0f} MB"


def _train(*flags: str, compiling: bool = True) -> str:
    with tempfile.TemporaryDirectory() as folder:
        words = ["train", *flags, "--out", f"{folder}/run"]
        code = f"from gathershare.experiments.cli import main; exit(main({words!r}))"
        return measure(code, f"{folder}/cache" if compiling else None)


if __name__ == "__main__":
    for n in range(2, 10):
        states = Observer(Rules(players=n, health_levels=3)).states
        print(
            f"evaluate, {n} players, {states:,} states:", measure(_EVALUATE.format(n=n)), flush=True
        )
    print("one PPO run:", _train("--algo", "ppo", "--seeds", "1"), flush=True)
    print("jax_ppo_phase_diagram:", _train("jax_ppo_phase_diagram"), flush=True)
    print("phase_diagram, compiled before:", _train("phase_diagram", compiling=False), flush=True)
    for seeds in ("4", "40"):
        print(
            f"phase_diagram, {seeds} seeds:", _train("phase_diagram", "--seeds", seeds), flush=True
        )
