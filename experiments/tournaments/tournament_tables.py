"""A tournament as tables, for the terminal, the page and the exports alike."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from gathershare.experiments.reporting import meetings, terminal
from gathershare.experiments.reporting.comparisons import p_text
from gathershare.experiments.reporting.terminal import Table, with_best
from gathershare.experiments.tournaments.ranking import FoodRanking, common_populations
from gathershare.experiments.tournaments.standings import Standings
from gathershare.experiments.tournaments.tournament_runs import TournamentRuns
from gathershare.experiments.training.panels import slices

_MOST_GAMES_LISTED = 4


class Group(NamedTuple):
    """Games that share their tables. The title names the settings that they have in common."""

    title: str
    games: list[Standings]


def groups(tournament: TournamentRuns) -> list[Group]:
    """Single games if they are few, or else the slices of the grid."""
    games, found = tournament.games, []
    if len(games) <= _MOST_GAMES_LISTED:
        for game, point in zip(games, tournament.points, strict=True):
            values = [f"{name} = {terminal.value_text(point[name])}" for name in tournament.varied]
            found.append(Group(", ".join(values), [game]))
        return found
    for panel in slices(tournament.points, tournament.varied):
        found.append(Group(panel.title, [games[k] for k in panel.games.flat if k < len(games)]))
    return found


def who(tournament: TournamentRuns, learners: Sequence[int]) -> str:
    """Some learners, by their numbers, in words."""
    return " + ".join(tournament.labels[k] for k in learners) or "nobody"


def food_text(amount: float) -> str:
    """Food a round. A tiny amount keeps three digits."""
    if np.isnan(amount):
        return "-"
    return f"{amount:#.3g}" if 1e-12 < abs(amount) < 0.01 else f"{amount:z.3f}"


def food(tournament: TournamentRuns, ranking: FoodRanking, is_brief: bool = False) -> Table:
    """What each learner eats on average, and beside each other one. The best fed comes first.

    A brief table, for the terminal, leaves out the lowest and highest seed.
    """
    order, names = ranking.order, tournament.runs.names
    by_pair = ranking.common.by_seed("food").groupby(["learner", "partner"])
    lowest, highest = by_pair.min().map(food_text), by_pair.max().map(food_text)

    def cell(a: int, b: int) -> str:
        if np.isnan(ranking.cells[a, b]):
            return tournament.why_missing(a, b)
        text = food_text(ranking.cells[a, b])
        if not is_brief and lowest[a, b] != highest[a, b]:
            text += f" ({lowest[a, b]}–{highest[a, b]})"
        return f"{text}†" if tournament.meeting(a, b) == "turns" else text

    means = [ranking.means.get(k, np.nan) for k in order]
    labels = [(names if is_brief else tournament.labels)[k] for k in order]
    columns = [labels, with_best(list(map(food_text, means)), means, 3)]
    for b in order:
        cells = [cell(a, b) for a in order]
        is_fair = ranking.common.is_fair
        columns.append(with_best(cells, ranking.cells[order, b], 3) if is_fair else cells)
    header = ["food a round", "mean", *(f"beside {names[k]}" for k in order)]
    return Table(header, [list(row) for row in zip(*columns, strict=True)])


def beside_ceilings(tournament: TournamentRuns, ranking: FoodRanking) -> Table:
    """What a learner eats in each seat, beside that seat's food in equilibrium and its ceiling."""
    header = ["learner", "beside", "met in", "seat", "eats", "in equilibrium", "ceiling"]
    games = ranking.common_games
    if not (tournament.has_ceilings and games):
        return Table(header, [])
    eaten = np.mean([game.food_by_seat for game in games], axis=0)
    limits = [meetings.ceiling_columns((game.rules, seat) for game in games) for seat in (0, 1)]
    order = [k for k in ranking.order if k in tournament.plain]
    rows = []
    for a, b, seat in product(order, order, (0, 1)):
        if not np.isnan(eaten[a, b, seat]):
            pair = tournament.labels[a], tournament.runs.names[b]
            met = "turns" if tournament.meeting(a, b) == "turns" else "one game"
            rows.append(
                [*pair, met, str(seat), food_text(eaten[a, b, seat]), *limits[seat].values()]
            )
    return Table(header, rows)


def leads(tournament: TournamentRuns) -> Table:
    """For each pair, the test of who eats more. Scripted players alone leave nothing to test."""
    labels = tournament.labels
    rows = []
    for a, b, more, ahead, behind, p in tournament.ranking.leads if tournament.has_luck else []:
        by = "-" if np.isnan(more) else f"{more:+z.3f}"
        rows.append([labels[a], labels[b], by, f"{ahead:,}", f"{behind:,}", p_text(p)])
    return Table(["learner", "against", "eats more by", "ahead", "behind", "test"], rows)


def exploitations(tournament: TournamentRuns, ranking: FoodRanking) -> Table:
    """Who exploits whom, the commonest first, and what they eat in all the games of the ranking."""
    labels, games = tournament.labels, ranking.common_games
    shares = defaultdict(list)
    for game in games:
        for a, b, share in game.exploitations:
            shares[a, b].append(share)
    by_name = sorted(shares, key=lambda pair: [labels[k] for k in pair])
    rows = []
    for a, b in sorted(by_name, key=lambda pair: (-len(shares[pair]), -sum(shares[pair]))):
        often = f"{len(shares[a, b]):,} of {len(games):,} games"
        if len(games) == 1:
            often = f"{shares[a, b][0]:.0%} of runs"
        eaten = f"{food_text(ranking.cells[a, b])} and {food_text(ranking.cells[b, a])}"
        rows.append([labels[a], labels[b], often, eaten])
    return Table(["exploiter", "exploited", "in", "they eat"], rows)


def evolution(tournament: TournamentRuns, games: Sequence[Standings]) -> Table:
    """For one game, each learner's final share. For several, who spreads in each phase."""
    if len(games) == 1:
        return _shares(tournament, games[0])
    ends = []
    for game in (games[k] for k in common_populations(games).games):
        assert game.evolved
        phase, in_theory = game.theory or ("not known", np.nan)
        spreading = who(tournament, game.spreading)
        ends.append((str(phase or "none fits"), spreading, game.evolved.food, in_theory))
    header = ["theory's phase", "who spreads", "games", "food then", "theory's food"]
    by_end = pd.DataFrame(ends, columns=["phase", "who", "food", "exact"]).groupby(["phase", "who"])
    means = by_end.mean().assign(games=by_end.size())
    rows = [
        [*end, f"{count:,}", food_text(eaten), food_text(in_theory)]
        for end, eaten, in_theory, count in means.sort_values(
            "games", ascending=False, kind="stable"
        ).itertuples()
    ]
    return Table(header, rows)


def _shares(tournament: TournamentRuns, game: Standings) -> Table:
    shares = game.evolved.shares if game.evolved else np.empty(0)
    order = sorted(game.population, key=lambda k: -round(float(shares[k]), 3))
    cells = []
    for k in order:
        seeds = game.shares_by_seed[:, k]
        spread = "" if game.do_seeds_agree else f" ({seeds.min():.0%}–{seeds.max():.0%})"
        cells.append(f"{shares[k]:.1%}{spread}")
    marked = with_best(cells, shares[order], 3)
    rows = [[tournament.labels[k], cell] for k, cell in zip(order, marked, strict=True)]
    return Table(["learner", "share after evolution"], rows)
