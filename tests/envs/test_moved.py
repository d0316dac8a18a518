import subprocess
import sys

from conftest import ROOT

LOAD = """
import pickle, sys
stored = pickle.load(open(sys.argv[1], "rb"))
from gathershare.envs import Arena, Rules, batched_env, env, jax_env, parallel_env, read_observation
assert stored["table"][read_observation(Rules(), 0)] == 0.25
assert stored["table"][read_observation(Rules(memory=1), 1)] == 0.75
assert stored["makers"] == [env, parallel_env, batched_env, jax_env, Arena]
assert "jax" not in sys.modules
"""


def test_a_released_pickle_finds_names_that_have_moved():
    """In a new process, where the pickle is what first imports gathershare."""
    subprocess.run([sys.executable, "-c", LOAD, ROOT / "tests/stored/names_v3.pickle"], check=True)
