"""Variants reach workers and programs as data, and a job holds games of one layout alone."""

import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from variants import Seasons

from gathershare.agents import Fixed, Program
from gathershare.envs import Rules, Variant
from gathershare.envs.core.states import states_of
from gathershare.envs.theory import evaluate
from gathershare.experiments import train
from gathershare.experiments.kinds import make_plan
from gathershare.experiments.running.jobs import Job, jobs

pytestmark = pytest.mark.usefixtures("no_figures")


@dataclass(frozen=True)
class Hardy(Variant):
    """A healthy player who is `hardy` stays healthy, so that the other's health matters too."""

    hardy: int = 0

    def next_health(self, rules, health, share):
        return 1 if self.hardy and health else super().next_health(rules, health, share)


@pytest.mark.slow
def test_a_sweep_that_changes_the_states_gives_what_each_run_gives_alone():
    keys = {"variant": Hardy(), "set": {"variant.hardy": [0, 1]}, "discount": [0.4, 0.9]}
    plan = make_plan("train", keys | {"noise": 0.1, "seeds": 4, "rounds": 500, "checkpoints": 3})
    batches = list(jobs(plan.runs()))
    counts = [{states_of(run.task.rules).count for run in job.runs} for job in batches]
    assert counts == [{4}, {8}]
    together = sorted(result for job in batches for result in job.run())
    assert together == [result for run in plan.runs() for result in Job((run,)).run()]


ALWAYS_EQUAL = """
import sys, gymnasium
env = gymnasium.make(sys.argv[1])
while True:
    seen, _ = env.reset()
    assert env.observation_space.contains(seen)
    while not any(env.step([0, 0])[2:4]):
        pass
"""


def test_a_function_and_a_program_in_a_worker_get_the_variants_exact_values(tmp_path, monkeypatch):
    def always_equal(make_env, rounds, seed):
        assert make_env.rules.worlds == ("rich", "poor")
        return lambda seen: 0

    monkeypatch.chdir(tmp_path)
    Path("equal.py").write_text(ALWAYS_EQUAL)
    program = Program([sys.executable, "equal.py", "{multi_env}"])
    game = {"variant": Seasons(0.8), "threshold": 0.1}
    found = train(algo=[always_equal, program], **game, rounds=600, seeds=1, workers=1, out="a")
    exact = evaluate(Rules(**game), Fixed(1.0))
    assert [row["failure"] for row in found.rows] == [None, None]
    assert [row["value_0"] for row in found.rows] == pytest.approx([exact.values[0]] * 2)
    assert found.rows[1]["unread_decisions"] == 0
