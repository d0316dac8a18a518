"""The files that are made from a benchmark folder's archive."""

import json

from gathershare.experiments.planning.plan import Plan
from gathershare.experiments.reporting.scorecard.card_tables import Card
from gathershare.experiments.reporting.scorecard.scores import scorecard
from gathershare.experiments.storing import csv_files
from gathershare.experiments.storing.run_folder import RunFolder, replacing


def write_all(folder: RunFolder) -> Card:
    """Write the page and, once every run is finished, `results.csv` and `scorecard.json`."""
    from gathershare.experiments.reporting.scorecard import card_page

    card = scorecard(folder)
    if not card["unfinished"]:
        players = max(task.rules.players for task in Plan(**folder.manifest["settings"]).tasks)
        csv_files.write_results(folder, players, ("task", "solved", "score", "failure"))
        with replacing(folder.path / "scorecard.json") as file:
            json.dump(card, file, indent=2)
    card_page.write(folder, card)
    return card
