"""A tournament as tables and sentences, for the terminal and the page alike."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.theory import Phase
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.terminal import Table, counted
from gathershare.experiments.tournaments.reading import Tournament
from gathershare.experiments.tournaments.standings import Standings, mean_of_known
from gathershare.experiments.training.panels import slices

TablesAndNotes = tuple[list[Table], list[str]]

_MOST_GAMES_LISTED = 4
FOOD = (
    "Each cell is the food a round that the row's learner eats after learning together with the "
    "column's. It is the exact mean of both seats. In brackets are the lowest and highest seed."
)
EXPLOITS = (
    "One learner exploits another in a run if it ends selfish while the other ends generous. A "
    "pair is listed if that happens more often than the reverse, and the exploiter eats more."
)
EVOLUTION = (
    "A large population starts with equal shares of the learners, and pairs meet at random. Those "
    "who eat more than the average become more common (replicator dynamics). We say that a "
    "learner spreads if its share grows by more than a fifth."
)


def subject(tournament: Tournament) -> str:
    """What was run, in one sentence."""
    games, varied = tournament.games, tournament.varied
    fixed = terminal.describe(games[0].rules, without=varied)
    over = f"; over {', '.join(varied)}" if varied else ""
    return (
        f"{counted(len(tournament.names), 'learner')} in pairs, on {counted(len(games), 'game')} "
        f"with {counted(tournament.seeds, 'seed')} and {tournament.rounds:,} rounds a run: "
        f"{fixed}{over}"
    )


def groups(tournament: Tournament) -> list[tuple[str, list[Standings]]]:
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


def for_terminal(tournament: Tournament) -> Iterator[str | Table]:
    """What `tournament` prints, but for the failures."""
    yield FOOD
    for title, games in groups(tournament):
        if title:
            yield f"\n{title}:"
        yield food(tournament, games)
        for tables, sentences in (exploitations(games), evolution(games)):
            yield from tables
            yield from sentences
    yield from caveats(tournament)


def mean_food(games: Sequence[Standings]) -> Array:
    """[a, b] food a round, as the mean over the games that have the pair."""
    return mean_of_known([game.food for game in games], axis=0)


def food(tournament: Tournament, games: Sequence[Standings]) -> Table:
    """What each learner eats beside each other one."""
    means = mean_food(games)
    by_seed = mean_of_known([game.food_by_seed for game in games], axis=0)

    def cell(a: int, b: int) -> str:
        seeds = by_seed[a, b][~np.isnan(by_seed[a, b])]
        if not len(seeds):
            return tournament.why_missing(a, b)
        spread = f" ({_food(seeds.min())}–{_food(seeds.max())})" if len(seeds) > 1 else ""
        return _food(means[a, b]) + spread

    learners = range(len(tournament.names))
    rows = [[tournament.labels[a], *(cell(a, b) for b in learners)] for a in learners]
    return Table(["food a round", *(f"beside {name}" for name in tournament.names)], rows)


def _food(amount: float) -> str:
    return f"{amount:#.3g}" if 0 < amount < 0.01 else f"{amount:.3f}"


def exploitations(games: Sequence[Standings]) -> TablesAndNotes:
    """Who exploits whom. What they eat is the mean over the games in which that happens."""
    found: dict[tuple[int, int], list[list[float]]] = {}
    for game in games:
        for a, b, share in game.exploitations:
            found.setdefault((a, b), []).append([share, game.food[a, b], game.food[b, a]])
    names, rows = games[0].names, []
    for (a, b), each_game in sorted(found.items()):
        share, own, others = np.mean(each_game, axis=0)
        where = f"{len(each_game):,} of {len(games):,} games"
        how_often = where if len(games) > 1 else f"{share:.0%} of runs"
        rows.append([names[a], names[b], how_often, f"{_food(own)} and {_food(others)}"])
    if not rows:
        return [], ["No learner exploits another."]
    return [Table(["exploiter", "exploited", "in", "they eat"], rows)], []


def evolution(games: Sequence[Standings]) -> TablesAndNotes:
    """Who spreads and what the population then eats: in full for one game, and else in sum."""
    evolved = [game for game in games if game.evolved]
    if not evolved:
        return [], ["No population can evolve, because no two learners have all their pairings."]
    return _of_one_game(games[0]) if len(games) == 1 else _of_many_games(evolved)


def _of_one_game(game: Standings) -> TablesAndNotes:
    assert game.evolved is not None
    rows = []
    for k, name in enumerate(game.names):
        cell = f"{game.evolved.shares[k]:.1%}" if k in game.population else "left out"
        seeds = game.shares_by_seed[:, k]
        if k in game.population and len(seeds) > 1:
            cell += f" ({seeds.min():.0%}–{seeds.max():.0%})"
        rows.append([name, cell])
    notes = [f"The population then eats {_food(game.evolved.food)} a round."]
    if game.paper:
        phase, eaten = game.paper
        notes[0] += f" In the paper's equilibrium ({phase}), a player eats {_food(eaten)}."
    if not game.do_seeds_agree:
        notes.append(
            "The seeds disagree on who spreads. In brackets are the lowest and highest share that "
            "a single seed leads to."
        )
    if not game.evolved.is_settled:
        notes.append("The shares were still moving at the end, so these are means over time.")
    return [Table(["learner", "share after evolution"], rows)], notes


def _of_many_games(games: Sequence[Standings]) -> TablesAndNotes:
    rows: list[list[str]] = []
    notes = []
    for phase in (*Phase, None):
        if alike := [game for game in games if (game.paper and game.paper.phase) == phase]:
            rows += _outcomes(phase, alike)
    if unsure := sum(not game.do_seeds_agree for game in games):
        notes.append(f"In {counted(unsure, 'game')}, the seeds disagree on who spreads.")
    if moving := sum(not game.evolved.is_settled for game in games if game.evolved):
        notes.append(
            f"In {counted(moving, 'game')}, the shares were still moving at the end, so we took "
            "their means over time."
        )
    header = ["paper's phase", "who spreads", "games", "food then", "paper's food"]
    return [Table(header, rows)], notes


def who(names: Sequence[str], learners: Sequence[int]) -> str:
    """Some learners, by their numbers, in words."""
    return " + ".join(names[k] for k in learners) or "nobody"


def _outcomes(phase: Phase | None, games: Sequence[Standings]) -> Iterator[list[str]]:
    """One row for each set of learners that spreads in some of these games, the commonest first."""
    for spreading, count in Counter(game.spreading for game in games).most_common():
        won = [game for game in games if game.spreading == spreading]
        eaten = np.mean([game.evolved.food for game in won if game.evolved])
        in_paper = [game.paper.food for game in won if game.paper]
        yield [
            phase or "not known",
            who(games[0].names, spreading),
            f"{count:,}",
            _food(float(eaten)),
            _food(float(np.mean(in_paper))) if in_paper else "-",
        ]


def failures(tournament: Tournament) -> Table:
    """The runs that raised, hung or crashed."""
    rows = [
        [tournament.names[first], tournament.names[second], f"{runs:,}", reason]
        for (first, second, reason), runs in tournament.failures.items()
    ]
    return Table(["player_0", "player_1", "runs", "reason"], rows)


def caveats(tournament: Tournament) -> list[str]:
    """What a reader should know before quoting the numbers."""
    names, notes = tournament.names, []
    if pairs := sorted({(min(pair), max(pair)) for pair in tournament.unplayable}):
        listed = "; ".join(f"{names[a]} with {names[b]}" for a, b in pairs)
        notes.append(
            f"These pairs cannot be played, because neither learner can be a partner inside the "
            f"other's environment: {listed}."
        )
    if failed := sum(tournament.failures.values()):
        notes.append(
            f"{counted(failed, 'run')} failed. A seed counts for a pair only if both of its "
            "seatings finished, so the cells may be means over different seeds and games."
        )
    left_out = Counter(
        names[k]
        for game in tournament.games
        if game.population
        for k in range(len(names))
        if k not in game.population
    )
    notes += [
        f"Evolution needs the food of every pair, so it leaves out {name} in "
        f"{counted(count, 'game')}."
        for name, count in left_out.items()
    ]
    return notes + tournament.rounds_played.notes()
