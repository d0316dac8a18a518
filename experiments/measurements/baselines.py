"""The frontier's baselines: `python -m ... FOLDER [FILE]`.

It runs the published draw into FOLDER and writes the marks to FILE, which the package ships. Then
it says how far the quicker baselines move between draws.
"""

import json
import sys
from pathlib import Path

from gathershare.agents.catalogue import LEARNERS
from gathershare.experiments import benchmark
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.scorecard import marks
from gathershare.experiments.storing.run_folder import RunFolder

OTHER_DRAWS = (1, 2, 3, 4)
QUICKER = ["q", "hysteretic", "wolf", "optimist"]


def main(folder: Path, file: Path | None) -> None:
    """Run what is missing, and print each baseline's overall score in each draw."""
    published = benchmark(list(LEARNERS), suite="frontier", timeout=3000, out=folder / "0")
    print(published)
    if file:
        sheet = marks.read([RunFolder(published.folder)])
        file.write_text(json.dumps(marks.stored(sheet), separators=(",", ":")) + "\n", "utf-8")
    cards = [published.scorecard]
    for draw in OTHER_DRAWS:
        cards.append(
            benchmark(QUICKER, suite="frontier", draw=draw, out=folder / str(draw)).scorecard
        )
    rows = [
        [name, *(f"{card['learners'][name]['overall']['score']['mean']:.2f}" for card in cards)]
        for name in QUICKER
    ]
    terminal.print_table(["draw", *(str(card["draw"]) for card in cards)], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]) if len(sys.argv) > 2 else None)
