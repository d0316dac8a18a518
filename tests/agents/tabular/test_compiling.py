"""The tabular learners give their numbers whatever happens to the compiler and its cache."""

import os
import runpy
import subprocess
import sys

import numba
import numpy as np
import pytest

from gathershare.agents.tabular import compiled, lane_kernel, lanes
from gathershare.agents.tabular.kernel_settings import LANES
from gathershare.agents.tabular.q_learning import QLearning
from gathershare.envs import Rules
from gathershare.envs.arena.arena import Arena

TRAININGS = """
from gathershare.agents.catalogue import LEARNERS
from gathershare.agents.meeting import train_with_partner
from gathershare.envs import Rules
from gathershare.envs import Arena

q, wolf, align, optimist = (LEARNERS[name]() for name in ("q", "wolf", "align", "optimist"))
rules = Rules(-0.2, 0.7, 0.7, noise=0.3, sharing="ultimatum", memory=1)
found = list(q.learn_together([Arena(Rules(), 200) for _ in range(8)], range(8), 5))
found += optimist.learn_together([Arena(Rules(), 100)], [0], 1)
for pair in (q, wolf), (wolf, align):
    found.append(train_with_partner(*pair, 0, Arena(rules, 1000), 0, 2))
print([each.tables.round(9).tolist() for each in found])
"""


@pytest.mark.slow
def test_the_same_numbers_come_without_the_compiler(capsys):
    exec(TRAININGS, {})
    plain = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", TRAININGS],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert (plain.stderr, plain.stdout) == ("", capsys.readouterr().out)


@pytest.mark.slow
def test_cached_kernels_load_without_the_compiler(capsys):
    """We skip a step of numba's, so a new process must still find all that the code calls."""
    code = TRAININGS.replace("found += optimist", "# ")
    exec(code, {})
    code += "import sys; print('numba.np.arraymath' in sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert loaded == capsys.readouterr().out + "False\n"


def test_the_general_kernel_runs_if_the_lanes_do_not_compile(monkeypatch):
    def tables():
        arenas = [Arena(Rules(), 500) for _ in range(LANES)]
        return [each.tables for each in QLearning().learn_together(arenas, range(LANES), 5)]

    expected = tables()
    monkeypatch.setattr(lanes, "_kernel", lanes._kernel.__wrapped__)
    monkeypatch.setattr(lane_kernel, "lane_kernel", lambda *_: numba.njit(lambda a, b, c: a.nope))
    with pytest.warns(UserWarning, match="the general one runs"):
        assert np.array_equal(tables(), expected)


@pytest.mark.parametrize("damage", [b"", b"not a pickle"], ids=["empty", "garbage"])
@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"], ids=["index", "code"])
def test_a_damaged_cache_is_written_again(tmp_path, monkeypatch, pattern, damage):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    source = tmp_path / "source.py"
    source.write_text("def double(x):\n    return 2 * x\n")
    double = runpy.run_path(str(source), run_name=__name__)["double"]
    assert compiled.cached(double)(2) == 4
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(damage)
    assert compiled.cached(double)(3) == 6
    assert file.read_bytes() != damage


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    from numba.core import caching

    (cache,) = [getattr(caching, n) for n in ("CacheImpl", "_CacheImpl") if hasattr(caching, n)]
    monkeypatch.setattr(cache, "_locator_classes", [])  # What numba finds in a read-only install.
    assert compiled.cached(lambda x: x + 1)(1) == 2
