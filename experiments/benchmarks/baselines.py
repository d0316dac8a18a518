"""The runs of our own learners on the frontier, which ship with the package."""

import json
from importlib.resources import files
from typing import Any

import numpy as np

from gathershare.envs.preferences import Preferences
from gathershare.experiments.benchmarks import suites
from gathershare.experiments.benchmarks.suite_runs import LearnerRuns, SuiteRuns
from gathershare.experiments.plan import Learner, Plan, Suite

FILE = "frontier_baselines.json"


def why_left_out(runs: SuiteRuns) -> str | None:
    """Why the baselines cannot be set beside these runs, or `None` if they can."""
    if runs.suite.name != "frontier":
        return (
            "Baselines are published for the frontier suite only. To compare with one of our "
            "learners here, name it in the same command."
        )
    if [suite.draw for suite in runs.draws] != [0]:
        reason = "on draw 0, and other draws have other tasks"
    elif not runs.has_standard_budgets:
        reason = f"with a budget of {suites.named('frontier').budgets[0]:,} rounds"
    else:
        return None
    return (
        f"The baselines are left out, because they were run {reason}. To compare with one of "
        "them, name it in the same command."
    )


def load(suite: Suite, plan: Plan) -> dict[str, LearnerRuns]:
    """The baselines' runs on the tasks that a plan takes from the published draw."""
    shipped = json.loads((files("gathershare.configs") / FILE).read_text("utf-8"))
    assert shipped["suite_version"] == suite.version, "the baselines are of another version"
    places = {task.id: k for k, task in enumerate(suite.tasks)}
    found = {}
    for name, stored in shipped["learners"].items():
        learner = Learner(
            name,
            stored["algo"],
            stored["settings"],
            preferences=Preferences(**stored["preferences"]),
            given_rules=stored["given_rules"],
            sees_others_rewards=stored["sees_others_rewards"],
        )
        runs = found[name] = LearnerRuns.empty(learner, plan, [suite], stored["seeds"])
        for task, seed, score, solved, played, miss in stored["runs"]:
            if task in places:
                cell = 0, places[task], seed
                runs.score[cell], runs.solved[cell], runs.played[cell] = score, solved, played
                if miss:
                    runs.misses[cell] = miss
        runs.skipped = np.isnan(runs.score)
    return found


def as_stored(runs: SuiteRuns) -> dict[str, Any]:
    """Finished runs in the form that `load` reads. Skipped runs are left out."""

    def row(own: LearnerRuns, task: int, seed: int) -> list[Any]:
        cell = 0, task, seed
        score = round(own.score[cell].item(), 6)
        solved, played = int(own.solved[cell].item()), int(own.played[cell].item())
        return [runs.suite.tasks[task].id, seed, score, solved, played, own.misses.get(cell)]

    learners = {
        name: {
            "algo": own.learner.algo,
            "settings": own.learner.settings,
            "preferences": vars(own.learner.preferences),
            "given_rules": own.learner.given_rules,
            "sees_others_rewards": own.learner.sees_others_rewards,
            "seeds": own.seeds,
            "runs": [row(own, *place) for place in np.argwhere(~own.skipped[0, ..., 0]).tolist()],
        }
        for name, own in runs.learners.items()
    }
    return {"suite_version": runs.suite.version, "learners": learners}
