"""A tournament as sentences and tables, for the terminal, the page and the exports alike."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.comparisons import SIGNIFICANCE, p_text
from gathershare.experiments.reporting.terminal import Table, counted, listed, with_best
from gathershare.experiments.tournaments import ranking
from gathershare.experiments.tournaments.standings import Standings, mean_of_known
from gathershare.experiments.tournaments.tournament_runs import TournamentRuns
from gathershare.experiments.training.panels import slices

_MOST_GAMES_LISTED = 4


def subject(tournament: TournamentRuns) -> str:
    """What was run, in one sentence."""
    games, varied = tournament.games, tournament.varied
    fixed = terminal.describe(games[0].rules, without=varied)
    over = f"; over {', '.join(varied)}" if varied else ""
    return (
        f"{counted(len(tournament.labels), 'learner')} in pairs, on {counted(len(games), 'game')} "
        f"with {counted(tournament.seeds, 'seed')} and {tournament.rounds:,} rounds a run: "
        f"{fixed}{over}."
    )


def who_eats_most(tournament: TournamentRuns) -> str:
    """The best fed learner, and whether it is told apart from the next."""
    food = ranking.mean_food(tournament.games)
    if len(food.columns) < 2:
        return "No two learners have results beside the same partners, so they are not ranked."
    lead = ranking.leads(food)[0]
    first, second = tournament.labels[lead.a], tournament.labels[lead.b]
    most, less = _food(food[lead.a].mean()), _food(food[lead.b].mean())
    if abs(lead.difference) < 1e-9:
        return f"{first} and {second} eat the same, {most} a round, and nobody eats more."
    found = f"{first} eats most, {most} a round against {less} for {second}"
    if not tournament.has_luck:
        return f"{found}."
    if lead.p < SIGNIFICANCE:
        return f"{found}, and that is more than luck ({p_text(lead.p)})."
    if lead.ahead <= lead.behind:
        return f"{found}, but it is not ahead more often than behind."
    return f"{found}, but that could be luck ({p_text(lead.p)}; raise --seeds)."


def who_spreads(tournament: TournamentRuns) -> str:
    """Who spreads in the most games, if any population evolves."""
    games = [game for game in tournament.games if game.evolved]
    if not games:
        return "No population can evolve, because no two learners have all their pairings."
    counts = Counter(tournament.labels[k] for game in games for k in game.spreading)
    if not counts:
        return "In a population, evolution favours nobody."
    most = max(counts.values())
    winners = listed(sorted(label for label, count in counts.items() if count == most))
    how_often = f" most often, in {most:,} of {len(games):,} games" if len(games) > 1 else ""
    return f"In a population, evolution favours {winners}{how_often}."


def who(tournament: TournamentRuns, learners: Sequence[int]) -> str:
    """Some learners, by their numbers, in words."""
    return " + ".join(tournament.labels[k] for k in learners) or "nobody"


def groups(tournament: TournamentRuns) -> list[tuple[str, list[Standings]]]:
    """The games that share each table, under a title: single games if they are few, else slices."""
    games, found = tournament.games, []
    if len(games) <= _MOST_GAMES_LISTED:
        for game, point in zip(games, tournament.points, strict=True):
            values = [f"{name} = {terminal.value_text(point[name])}" for name in tournament.varied]
            found.append((", ".join(values), [game]))
        return found
    for panel in slices(tournament.points, tournament.varied):
        own = [games[k] for k in panel.games.flat if k < len(games)]
        mean = f"mean of {len(own):,} games" if len(own) > 1 else ""
        found.append((", ".join(filter(None, [panel.title, mean])), own))
    return found


def _food(amount: float) -> str:
    if np.isnan(amount):
        return "-"
    return f"{amount:#.3g}" if 0 < amount < 0.01 else f"{amount:.3f}"


def food(tournament: TournamentRuns, games: Sequence[Standings]) -> Table:
    """What each learner eats on average, and beside each other one. The best fed comes first."""
    overall = ranking.means(games)
    means = mean_of_known([game.food for game in games], axis=0)
    by_seed = mean_of_known([game.food_by_seed for game in games], axis=0)

    def cell(a: int, b: int) -> str:
        seeds = by_seed[a, b][~np.isnan(by_seed[a, b])]
        if not len(seeds):
            return tournament.why_missing(a, b)
        lowest, highest = _food(seeds.min()), _food(seeds.max())
        return _food(means[a, b]) + (f" ({lowest}–{highest})" if lowest != highest else "")

    order = list(overall.index)
    labels = [tournament.labels[k] for k in order]
    columns = [labels, with_best(list(map(_food, overall)), list(overall), 3)]
    columns += [with_best([cell(a, b) for a in order], means[order, b], 3) for b in order]
    header = ["food a round", "mean", *(f"beside {tournament.runs.names[k]}" for k in order)]
    return Table(header, [list(row) for row in zip(*columns, strict=True)])


def leads(tournament: TournamentRuns) -> Table:
    """For each pair, the test of who eats more. Scripted players alone leave nothing to test."""
    food, labels = ranking.mean_food(tournament.games), tournament.labels
    rows = [
        [labels[a], labels[b], f"{more:+z.3f}", f"{ahead:,}", f"{behind:,}", p_text(p)]
        for a, b, more, ahead, behind, p in (ranking.leads(food) if tournament.has_luck else [])
    ]
    return Table(["learner", "against", "eats more by", "ahead", "behind", "test"], rows)


def exploitations(tournament: TournamentRuns, games: Sequence[Standings]) -> Table:
    """Who exploits whom, the commonest first. What they eat is a mean over just those games."""
    labels = tournament.labels
    found = [
        (labels[a], labels[b], share, game.food[a, b], game.food[b, a])
        for game in games
        for a, b, share in game.exploitations
    ]
    by_pair = pd.DataFrame(found, columns=["a", "b", "share", "own", "other"]).groupby(["a", "b"])
    means = by_pair.mean().assign(games=by_pair.size())
    rows = []
    for (a, b), share, own, other, count in means.sort_values(
        ["games", "share"], ascending=False
    ).itertuples():
        often = f"{count:,} of {len(games):,} games" if len(games) > 1 else f"{share:.0%} of runs"
        rows.append([a, b, often, f"{_food(own)} and {_food(other)}"])
    return Table(["exploiter", "exploited", "in", "they eat"], rows)


def evolution(tournament: TournamentRuns, games: Sequence[Standings]) -> Table:
    """For one game, each learner's final share. For several, who spreads in each phase."""
    if len(games) == 1:
        return _shares(tournament, games[0])
    ends = [
        (str(phase), who(tournament, game.spreading), game.evolved.food, in_paper)
        for game in games
        if game.evolved
        for phase, in_paper in [game.paper or ("not known", np.nan)]
    ]
    header = ["paper's phase", "who spreads", "games", "food then", "paper's food"]
    by_end = pd.DataFrame(ends, columns=["phase", "who", "food", "paper"]).groupby(["phase", "who"])
    means = by_end.mean().assign(games=by_end.size())
    rows = [
        [*end, f"{count:,}", _food(eaten), _food(in_paper)]
        for end, eaten, in_paper, count in means.sort_values(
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


def evolution_notes(games: Sequence[Standings]) -> list[str]:
    """What the population eats in a single game, and where the outcome is in doubt."""
    notes, game = [], games[0]
    if len(games) == 1 and game.evolved:
        notes.append(f"The population then eats {_food(game.evolved.food)} a round.")
    if len(games) == 1 and game.evolved and game.paper:
        phase, eaten = game.paper
        notes.append(f"In the paper's equilibrium ({phase}), a player eats {_food(eaten)}.")
    if unsure := sum(not game.do_seeds_agree for game in games):
        brackets = " Brackets hold the lowest and highest seed." if len(games) == 1 else ""
        notes.append(f"In {counted(unsure, 'game')}, the seeds disagree on who spreads.{brackets}")
    if moving := sum(not game.evolved.is_settled for game in games if game.evolved):
        notes.append(
            f"In {counted(moving, 'game')}, the shares were still moving at the end, so we took "
            "their means over time."
        )
    return notes


def caveats(tournament: TournamentRuns) -> list[str]:
    """What a reader should know before quoting the numbers."""
    names, everybody, notes = tournament.runs.names, tournament.games[0].by_name, []
    if pairs := [pair for pair in combinations(everybody, 2) if pair not in tournament.playable]:
        notes.append(
            "These pairs cannot be played, because neither learner can be a partner inside the "
            f"other's environment: {listed([f'{names[a]} with {names[b]}' for a, b in pairs])}."
        )
    if failed := int(tournament.runs.frame.failed.sum()):
        notes.append(
            f"{counted(failed, 'run')} failed. A seed counts for a pair only if both of its "
            "seatings finished, so the cells may be means over different seeds and games."
        )
    for k in everybody:
        if count := sum(k not in game.population for game in tournament.games if game.population):
            notes.append(
                f"Evolution needs the food of every pair, so it leaves out {names[k]} in "
                f"{counted(count, 'game')}."
            )
    return notes + sorted(tournament.runs.notes())
