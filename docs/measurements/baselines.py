"""The frontier's baselines: `python docs/measurements/baselines.py FOLDER [FILE]`.

It runs them on the published draw, in FOLDER, and writes their scores to FILE, which the package
ships. Then it runs the quicker ones on three other draws.
"""

import json
import sys
from pathlib import Path

from gathershare.agents.catalogue import LEARNERS
from gathershare.experiments import benchmark
from gathershare.experiments.benchmarks import baselines, scorecard_text, suite_runs
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.runs import Runs
from gathershare.experiments.storing.run_folder import RunFolder

BASELINES = [*LEARNERS, "altruistic_q=q"]
SETTINGS = {"altruistic_q.altruism": 0.5}
QUICKER = ["q", "hysteretic", "wolf", "optimist", "align"]


def main(folder: Path, file: Path | None) -> None:
    """Run what is missing, and print the overall scores and who beats whom."""
    published = benchmark(BASELINES, set=SETTINGS, suite="frontier", out=folder / "published")
    if file:
        stored = baselines.as_stored(suite_runs.read(Runs([RunFolder(published.folder)])))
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
