"""The runs of our own learners on the frontier, which ship with the package."""

import json
from importlib.resources import files

import pandas as pd

from gathershare.envs.preferences import Preferences
from gathershare.experiments.benchmarks import frontier
from gathershare.experiments.benchmarks.suite_runs import LearnerRuns, SuiteRuns
from gathershare.experiments.plan import Learner, Plan

FILE = "frontier_baselines.json"
COLUMNS = ["task", "seed", "score", "solved", "rounds_played", "ending"]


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
        reason = f"with a budget of {frontier.BUDGET:,} rounds"
    else:
        return None
    return (
        f"The baselines are left out, because they were run {reason}. To compare with one of "
        "them, name it in the same command."
    )


def load(plan: Plan) -> dict[str, LearnerRuns]:
    """The baselines' runs on the tasks that a plan takes from the published draw."""
    shipped = json.loads((files("gathershare.configs") / FILE).read_text("utf-8"))
    assert shipped["suite_version"] == frontier.VERSION, "the baselines are of another version"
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
        done = pd.DataFrame(stored["runs"], columns=COLUMNS)
        done = done.assign(draw=0, rounds=frontier.BUDGET, rounds_declared=False, skipped=False)
        runs = found[name] = LearnerRuns(learner, plan, stored["seeds"], done)
        runs.rows["skipped"] = runs.rows.score.isna()
    return found
