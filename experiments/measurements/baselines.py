"""The frontier's baselines: `python -m ... FOLDER [FILE]`.

It runs the published draw into FOLDER and writes the marks to FILE, which the package ships. Then
it says how far the baselines move between draws. The slower ones run on one other draw only.
"""

import json
import sys
from pathlib import Path

from gathershare.agents.catalogue import LEARNERS
from gathershare.experiments import benchmark
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.scorecard import marks
from gathershare.experiments.reporting.scorecard.scores import Card
from gathershare.experiments.storing.run_folder import RunFolder

QUICKER = ["q", "hysteretic", "wolf", "optimist"]
OTHER_DRAWS = {1: list(LEARNERS), 2: QUICKER, 3: QUICKER, 4: QUICKER}


def _overall(card: Card, name: str) -> str:
    learner = card["learners"].get(name)
    return f"{learner['overall']['score']['mean']:.2f}" if learner else "-"


def main(folder: Path, file: Path | None) -> None:
    """Run what is missing, and print each baseline's overall score in each draw."""
    published = benchmark(list(LEARNERS), suite="frontier", timeout=3000, out=folder / "0")
    print(published)
    if file:
        sheet = marks.read([RunFolder(published.folder)])
        file.write_text(json.dumps(marks.stored(sheet), separators=(",", ":")) + "\n", "utf-8")
    cards = [published.scorecard]
    for draw, names in OTHER_DRAWS.items():
        other = benchmark(names, suite="frontier", draw=draw, timeout=3000, out=folder / str(draw))
        cards.append(other.scorecard)
    rows = [[name, *(_overall(card, name) for card in cards)] for name in LEARNERS]
    terminal.print_table(["draw", *(str(card["draw"]) for card in cards)], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]) if len(sys.argv) > 2 else None)
