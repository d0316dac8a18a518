"""What `tournament` returns."""

import json
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from gathershare.experiments.reporting.page import Section
from gathershare.experiments.reporting.results import Results, first_failures
from gathershare.experiments.reporting.terminal import Table
from gathershare.experiments.storing import csv_files
from gathershare.experiments.storing.files import replacing
from gathershare.experiments.tournaments import words
from gathershare.experiments.tournaments.reading import Tournament


class TournamentResults(Results):
    """Every pair of some learners, on a grid of games."""

    _usual_title = "gathershare tournament"

    @cached_property
    def _tournament(self) -> Tournament:
        return Tournament(self._folders)

    @cached_property
    def tournaments(self) -> list[dict[str, Any]]:
        """One dict for each game, as in `tournament.json`.

        `["food"][a][b]` is the food a round that learner a eats beside learner b, and
        `["evolved"][a]` is a's share of a population after replicator dynamics.
        """
        return [game.as_json() for game in self._tournament.games]

    def _subject(self) -> str:
        return words.subject(self._tournament)

    def _summary(self) -> Iterator[str | Table]:
        yield from words.for_terminal(self._tournament)
        yield from first_failures(words.failures(self._tournament))

    def _make_sections(self) -> Iterator[Section]:
        from gathershare.experiments.tournaments import tournament_page  # It imports matplotlib.

        return tournament_page.sections(self._tournament)

    def _write_own_files(self, path: Path) -> None:
        with replacing(path / "tournament.json") as file:
            json.dump({"tournaments": self.tournaments}, file, indent=1, allow_nan=False)
        rows = [row for game in self.tournaments for row in _rows(game)]
        csv_files.write(path / "tournament.csv", list(rows[0]), rows)


def _rows(game: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """One row for each learner and partner in a game."""
    exploits = {(pair["exploiter"], pair["exploited"]) for pair in game["exploits"]}
    for learner, by_partner in game["food_by_seed"].items():
        for partner, by_seed in by_partner.items():
            finished = [food for food in by_seed if food is not None]
            yield {
                **game["rules"],
                "learner": learner,
                "partner": partner,
                "food": game["food"][learner][partner],
                "lowest_seed": min(finished, default=None),
                "highest_seed": max(finished, default=None),
                "seeds": len(finished),
                "exploits": (learner, partner) in exploits if finished else None,
                "evolved": game["evolved"][learner],
                "evolved_food": game["evolved_food"],
            }
