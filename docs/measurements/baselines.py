"""The frontier's baselines: `python docs/measurements/baselines.py FOLDER [FILE]`.

It runs them on the published draw, in FOLDER, and writes their scores to FILE, which the package
ships. Then it runs the quicker ones on three other draws.
"""

import json
import sys
from pathlib import Path
from typing import Any

from gathershare.agents.catalogue import LEARNERS
from gathershare.experiments import benchmark
from gathershare.experiments.benchmarks import baselines, scorecard_text, suite_runs
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.runs import Runs
from gathershare.experiments.storing.run_folder import RunFolder

BASELINES = [*LEARNERS, "altruistic_q=q"]
SETTINGS = {"altruistic_q.altruism": 0.5}
QUICKER = ["q", "hysteretic", "wolf", "optimist", "align"]


def as_stored(folder: Path) -> dict[str, Any]:
    """A folder's runs in the form that `baselines.load` reads. Skipped runs are left out."""
    runs = suite_runs.read(Runs([RunFolder(folder)]))
    learners = {}
    for name, own in runs.learners.items():
        done = own.rows.loc[~own.rows.skipped, baselines.COLUMNS].astype({"solved": int})
        learners[name] = {
            "algo": own.learner.algo,
            "settings": own.learner.settings,
            "preferences": vars(own.learner.preferences),
            "given_rules": own.learner.given_rules,
            "sees_others_rewards": own.learner.sees_others_rewards,
            "seeds": own.seeds,
            "runs": json.loads(done.to_json(orient="values", double_precision=6)),
        }
    return {"suite_version": runs.suite.version, "learners": learners}


def main(folder: Path, file: Path | None) -> None:
    """Run what is missing, and print the overall scores and who beats whom."""
    published = benchmark(BASELINES, set=SETTINGS, suite="frontier", out=folder / "published")
    if file:
        stored = as_stored(published.folder)
        file.write_text(json.dumps(stored, separators=(",", ":")) + "\n", "utf-8")
    others = benchmark(QUICKER, suite="frontier", draw=[1, 2, 3], out=folder / "other_draws")
    for card in (published.scorecard, others.scorecard):
        terminal.show(
            scorecard_text.subject(card),
            scorecard_text.overall(card),
            *scorecard_text.standings(card),
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]) if len(sys.argv) > 2 else None)
