"""What `tournament` returns: its summary, its page and its files."""

import json
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from gathershare.experiments.judging.ceilings import ceiling_of
from gathershare.experiments.reporting import csv_files, glossary, meetings
from gathershare.experiments.reporting.page import Plot, Section
from gathershare.experiments.reporting.paper_tables import PaperTable
from gathershare.experiments.reporting.results import Results
from gathershare.experiments.reporting.terminal import Best, Table
from gathershare.experiments.storing.files import replacing
from gathershare.experiments.tournaments import tournament_tables as tables
from gathershare.experiments.tournaments import tournament_text as text
from gathershare.experiments.tournaments.ranking import FoodRanking
from gathershare.experiments.tournaments.standings import Standings
from gathershare.experiments.tournaments.tournament_runs import TournamentRuns
from gathershare.experiments.training.panels import slug

_FOOD = (
    "Each cell is the food a round that the row's learner eats after learning together with the "
    "column's, averaged over both seats. Brackets hold the lowest and highest seed, if they "
    "differ. A row's mean is over the partners whom every learner has met."
)
_LEADS = (
    "Mean food is compared in each game and seed that both finished: ahead and behind count how "
    "often the learner eats more, and less. Two learners are told apart if p < 0.05. It is the "
    "larger p of a paired t-test and a sign test, corrected for the number of pairs by Holm's "
    "method."
)
_EXPLOITS = (
    "One learner exploits another in a run if it ends selfish while the other ends generous. A "
    "pair is listed if that happens more often than the reverse, and the exploiter eats more. What "
    "they eat is as in the table of food."
)
_EVOLUTION = (
    "A large population starts with equal shares of the learners, and pairs meet at random. Those "
    "who eat more than the average become more common (replicator dynamics). We say that a "
    "learner spreads if its share grows by more than a fifth. If none does, yet a learner dies "
    "out, then all spread whose shares grow."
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
        tournament, places = self._tournament, list(enumerate(runs.names))
        met = {name: {other: tournament.meeting(a, b) for b, other in places} for a, name in places}
        return [
            game.as_json() | marks | {"meeting": met} | _ceilings(tournament, game)
            for game in tournament.games
        ]

    def _finding(self) -> str:
        if len(self._tournament.labels) == 1:
            return "There is only one learner, so nobody is ranked. Name a second to compare them."
        return f"{text.who_eats_most(self._tournament)} {text.who_spreads(self._tournament)}"

    def _subject(self) -> str:
        return text.subject(self._tournament)

    def _warnings(self) -> list[str]:
        return [*super()._warnings(), *text.cut_short(self._tournament)]

    def _summary(self) -> Iterator[str | Table]:
        tournament = self._tournament
        ranking, games = tournament.ranking, tournament.games
        yield tables.food(tournament, ranking, is_brief=True)
        yield from text.food_notes(tournament, ranking)
        yield from text.commitments(tournament)
        yield from text.ceilings(tournament, ranking)
        if tournament.failures.rows:
            yield tournament.failures
        yield from text.caveats(tournament)
        for table in tables.exploitations(tournament, ranking), tables.evolution(tournament, games):
            if table.rows:
                yield table
        yield from text.evolution_notes(games)
        if (by_seat := tables.beside_ceilings(tournament, ranking)).rows:
            yield by_seat

    def _paper_tables(self) -> list[PaperTable]:
        found: list[PaperTable] = []
        for section in self._sections:
            for table in section.tables if section.text != _FAILED else ():
                has_bold = any(isinstance(cell, Best) for row in table.rows for cell in row)
                caption = [f"{section.heading}.", section.text, *section.notes]
                if has_bold:
                    caption.append("The highest of each column is in bold.")
                if not found:
                    caption += [self._subject(), *text.caveats(self._tournament)]
                found.append(PaperTable(table, " ".join(caption)))
        return found

    def _make_sections(self) -> Iterator[Section]:
        from gathershare.experiments.tournaments import tournament_figures as figures  # Matplotlib.

        tournament = self._tournament
        groups = tables.groups(tournament)
        over_grid, left_out = figures.over_the_grid(tournament)
        in_all = _after_colon(text.mean_over(tournament.ranking, len(tournament.games)))
        all_food = Plot("food", partial(figures.food, tournament, tournament.ranking, in_all))
        best, *others = [*over_grid, all_food]
        notes = [*text.commitments(tournament), *text.caveats(tournament)]
        yield Section("", notes=notes, plots=[best])
        section = partial(Section, is_folded=len(groups) > 2)
        later, last = [], []
        for place, (title, games) in enumerate(groups):
            ranking = FoodRanking(games)
            where = _after_colon(title, text.mean_over(ranking, len(games)))
            suffix = _suffix(title, games) if len(groups) > 1 else ""
            food, over_time = [], []
            if suffix and place < figures.MOST_PANELS:
                food = [Plot(f"food{suffix}", partial(figures.food, tournament, ranking, where))]
            if len(games) == 1 and games[0].evolved and place < figures.MOST_PANELS:
                draw = partial(figures.over_time, tournament, games[0], where)
                over_time = [Plot(f"population{suffix}", draw)]
            notes = [*text.food_notes(tournament, ranking), *text.ceilings(tournament, ranking)]
            yield section(f"Food{where}", _FOOD, [tables.food(tournament, ranking)], notes, food)
            by_seat = [tables.beside_ceilings(tournament, ranking)]
            is_long = len(groups) > 2 or len(tournament.labels) > 2
            heading = f"Beside the ceiling{where}"
            last.append(Section(heading, meetings.CEILING_NOTE, by_seat, is_folded=is_long))
            exploits = tables.exploitations(tournament, ranking)
            later.append(section(f"Who exploits whom{where}", _EXPLOITS, [exploits]))
            where = _after_colon(title)
            ends = tables.evolution(tournament, games)
            notes = text.evolution_notes(games)
            later.append(section(f"Who spreads{where}", _EVOLUTION, [ends], notes, over_time))
        yield Section(f"Who eats more{in_all}", _LEADS, [tables.leads(tournament)])
        yield from (*later, *last)
        yield Section("More figures", notes=left_out, plots=others)
        yield Section("Failed runs", _FAILED, [tournament.failures])
        terms = ["food a round"]
        if any(learner.preferences for learner in tournament.runs.learners):
            terms.append("felt rewards")
        yield glossary.terms(*terms)

    def _write_own_files(self, path: Path) -> None:
        with replacing(path / "tournament.json") as file:
            json.dump({"tournaments": self.tournaments}, file, indent=1, allow_nan=False)
        rows = [row for game in self.tournaments for row in _rows(game)]
        csv_files.write(path / "tournament.csv", list(rows[0]), rows)


def _ceilings(tournament: TournamentRuns, game: Standings) -> dict[str, list[Any]]:
    """Each seat's food in equilibrium and its ceiling, or `None` where that is not known."""
    found = [ceiling_of(game.rules, seat) if tournament.has_ceilings else None for seat in (0, 1)]
    return {
        "equilibrium_by_seat": [own and own.equilibrium for own in found],
        "ceiling_by_seat": [own and own.ceiling for own in found],
        "ceiling_is_exact": [own and own.is_exact for own in found],
    }


def _after_colon(*words: str) -> str:
    """What a heading adds to say which games it is about."""
    joined = ", ".join(filter(None, words))
    return f": {joined}" if joined else ""


def _suffix(title: str, games: Sequence[Standings]) -> str:
    """What tells the files of one group's figures from another's."""
    return f"_{slug(title)}_mean_of_{len(games)}_games" if len(games) > 1 else f"_{slug(title)}"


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
            yield row | {"meeting": game["meeting"][learner][partner]}
