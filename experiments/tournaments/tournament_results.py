"""What `tournament` returns: its summary, its page and its files."""

import json
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from gathershare.experiments.reporting import glossary
from gathershare.experiments.reporting.page import Plot, Section
from gathershare.experiments.reporting.paper_tables import PaperTable
from gathershare.experiments.reporting.results import Results
from gathershare.experiments.reporting.terminal import Best, Table, first_rows
from gathershare.experiments.storing import csv_files
from gathershare.experiments.storing.files import replacing
from gathershare.experiments.tournaments import tournament_text as text
from gathershare.experiments.tournaments.tournament_runs import TournamentRuns
from gathershare.experiments.training.panels import slug

_FOOD = (
    "Each cell is the food a round that the row's learner eats after learning together with the "
    "column's, averaged over both seats. Brackets hold the lowest and highest seed, if they "
    "differ. A row's mean is over the partners whom every learner has met."
)
_LEADS = (
    "Mean food is compared for each game and seed: ahead and behind count how often the learner "
    "eats more, and less. Two learners are told apart if p < 0.05. It is the larger p of a paired "
    "t-test and a sign test, corrected for the number of pairs by Holm's method."
)
_EXPLOITS = (
    "One learner exploits another in a run if it ends selfish while the other ends generous. A "
    "pair is listed if that happens more often than the reverse, and the exploiter eats more."
)
_EVOLUTION = (
    "A large population starts with equal shares of the learners, and pairs meet at random. Those "
    "who eat more than the average become more common (replicator dynamics). We say that a "
    "learner spreads if its share grows by more than a fifth."
)
_FAILED = "These runs raised an error, crashed or ran out of time."


class TournamentResults(Results):
    """Every pair of some learners, on a grid of games."""

    _usual_title = "gathershare tournament"

    @cached_property
    def _tournament(self) -> TournamentRuns:
        return TournamentRuns(self._stored_runs)

    @cached_property
    def tournaments(self) -> list[dict[str, Any]]:
        """One dict for each game, as in `tournament.json`.

        `["food"][a][b]` is the food a round that learner a eats beside learner b, and
        `["evolved"][a]` is a's share of a population after replicator dynamics.
        """
        runs = self._stored_runs
        named = zip(runs.names, runs.learners, strict=True)
        estimated = [name for name, learner in named if learner.read_from_moves]
        marks = {"estimated_from_moves": estimated, "marks": self._marks}
        return [game.as_json() | marks for game in self._tournament.games]

    def _finding(self) -> str:
        if len(self._tournament.labels) == 1:
            return "There is only one learner, so nobody is ranked. Name a second to compare them."
        return f"{text.who_eats_most(self._tournament)} {text.who_spreads(self._tournament)}"

    def _subject(self) -> str:
        return text.subject(self._tournament)

    def _summary(self) -> Iterator[str | Table]:
        explained = set()
        for section in self._sections:
            for table in (table for table in section.tables if table.rows):
                yield from (f"\n{section.heading}", *first_rows(table, 12))
                yield from (*[section.text] * (section.text not in explained), *section.notes)
                explained.add(section.text)
        yield from text.caveats(self._tournament)

    def _paper_tables(self) -> list[PaperTable]:
        tables: list[PaperTable] = []
        for section in self._sections:
            for table in section.tables if section.text != _FAILED else ():
                has_bold = any(isinstance(cell, Best) for row in table.rows for cell in row)
                caption = [f"{section.heading}.", section.text, *section.notes]
                caption += ["The highest of each column is in bold."] * has_bold
                if not tables:
                    caption += [self._subject(), *text.caveats(self._tournament)]
                tables.append(PaperTable(table, " ".join(caption)))
        return tables

    def _make_sections(self) -> Iterator[Section]:
        from gathershare.experiments.tournaments import tournament_figures as figures  # Matplotlib.

        tournament = self._tournament
        groups = text.groups(tournament)
        over_grid, left_out = figures.over_the_grid(tournament)
        all_food = Plot("food", partial(figures.food, tournament, tournament.games, ""))
        best, *others = [*over_grid, all_food]
        yield Section("", notes=text.caveats(tournament), plots=[best])
        section = partial(Section, is_folded=len(groups) > 2)
        later = []
        for place, (title, games) in enumerate(groups):
            where = f": {title}" if title else ""
            suffix = f"_{slug(title)}" if len(groups) > 1 else ""
            food, over_time = [], []
            if suffix and place < figures.MOST_PANELS:
                food = [Plot(f"food{suffix}", partial(figures.food, tournament, games, where))]
            if len(games) == 1 and games[0].evolved and place < figures.MOST_PANELS:
                draw = partial(figures.over_time, tournament, games[0], where)
                over_time = [Plot(f"population{suffix}", draw)]
            yield section(f"Food{where}", _FOOD, [text.food(tournament, games)], plots=food)
            exploits = text.exploitations(tournament, games)
            ends = text.evolution(tournament, games)
            notes = text.evolution_notes(games)
            later.append(section(f"Who exploits whom{where}", _EXPLOITS, [exploits]))
            later.append(section(f"Who spreads{where}", _EVOLUTION, [ends], notes, over_time))
        in_all = ", over all games" * (len(groups) > 1)
        yield Section(f"Who eats more{in_all}", _LEADS, [text.leads(tournament)])
        yield from later
        yield Section("More figures", notes=left_out, plots=others)
        yield Section("Failed runs", _FAILED, [tournament.failures])
        has_preferences = any(learner.preferences for learner in tournament.runs.learners)
        yield glossary.terms("food a round", *["felt rewards"] * has_preferences)

    def _write_own_files(self, path: Path) -> None:
        with replacing(path / "tournament.json") as file:
            json.dump({"tournaments": self.tournaments}, file, indent=1, allow_nan=False)
        rows = [row for game in self.tournaments for row in _rows(game)]
        csv_files.write(path / "tournament.csv", list(rows[0]), rows)


def _rows(game: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """One row for each learner and partner in a game."""
    exploits = {(pair["exploiter"], pair["exploited"]) for pair in game["exploits"]}
    estimated = game["estimated_from_moves"]
    for learner, by_partner in game["food_by_seed"].items():
        for partner, by_seed in by_partner.items():
            finished = [food for food in by_seed if food is not None]
            row = {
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
            if estimated:
                row["estimated_from_moves"] = learner in estimated or partner in estimated
            yield row
