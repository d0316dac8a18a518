"""A tournament as sentences. Each one says no more than its numbers show."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

from gathershare.experiments.reporting import meetings, terminal
from gathershare.experiments.reporting.comparisons import (
    SIGNIFICANCE,
    distinct_texts,
    few_names,
    p_text,
    tied_with_first,
)
from gathershare.experiments.reporting.terminal import counted, listed
from gathershare.experiments.tournaments.ranking import FoodRanking, common_populations
from gathershare.experiments.tournaments.standings import Standings
from gathershare.experiments.tournaments.tournament_runs import TournamentRuns
from gathershare.experiments.tournaments.tournament_tables import food_text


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


def _names(tournament: TournamentRuns, learners: Iterable[int]) -> str:
    return few_names(sorted(tournament.labels[k] for k in learners))


def who_eats_most(tournament: TournamentRuns) -> str:
    """The best fed learners, and whether that could be luck.

    If one learner's missing runs take games out of the means, the others are ranked without it too.
    """
    ranking = tournament.ranking
    if not ranking.common.is_fair and ranking.common.note():
        found = "No game was finished by every pair, so the learners are not ranked."
    elif len(ranking.means) < 2:
        return "No two learners have results beside the same partners, so they are not ranked."
    else:
        found = _winners(tournament, ranking)
        if ranking.common.scope:
            found = f"In the {ranking.common.scope} that every pair finished, {found}"
    if len(ranking.common.games) < len(tournament.games):
        dropout = ranking.least_finished()
        rest = FoodRanking(tournament.games, without=[dropout])
        if len(rest.means) > 1 and len(rest.common.games) > len(ranking.common.games):
            games = rest.common.scope or f"all {len(tournament.games):,} games"
            without = f"Without {tournament.labels[dropout]}, over {games}"
            found += f" {without}, {_winners(tournament, rest)}"
    return found


def _winners(tournament: TournamentRuns, ranking: FoodRanking) -> str:
    if len(ranking.best) > 1:
        most = food_text(ranking.means[ranking.best[0]])
        who = _names(tournament, ranking.best)
        return f"{who} tie: they eat the same, {most} a round, and nobody eats more."
    lead = ranking.leads[0]
    amounts = ranking.means[lead.a], ranking.means[lead.b]
    most, less = map(food_text, amounts)
    if most == less:
        most, less = distinct_texts(*amounts, ".3f")
    first, second = tournament.labels[lead.a], tournament.labels[lead.b]
    found = f"{first} eats most, {most} a round against {less} for {second}"
    if not tournament.has_luck:
        return f"{found}."
    if lead.p < SIGNIFICANCE:
        return f"{found}, and that is more than luck ({p_text(lead.p)})."
    if lead.ahead <= lead.behind:
        return f"{found}, but it is not ahead more often than behind."
    return f"{found}, but that could be luck ({p_text(lead.p)}; raise --seeds)."


def who_spreads(tournament: TournamentRuns) -> str:
    """Who spreads in the most games, of those in which the same learners evolve."""
    common = common_populations(tournament.games)
    if common.runs.empty:
        return "No population can evolve, because no two learners have all their pairings."
    if not common.is_fair:
        return "No game's population has all the learners that evolve, so they are not compared."
    games = [tournament.games[k] for k in common.games]
    opening = "In a population"
    if absent := set(games[0].by_name) - set(games[0].population):
        opening += f" without {_names(tournament, absent)}"
    if common.scope:
        opening += f", over the {common.scope} with every pair"

    def most_often(by_game: Iterable[Sequence[int]]) -> str:
        counts = dict(Counter(k for learners in by_game for k in learners).most_common())
        learners = tied_with_first(counts)
        if not learners or len(games) == 1:
            return _names(tournament, learners)
        often = f"most often, in {counts[learners[0]]:,} of {len(games):,} games"
        return f"{_names(tournament, learners)} {often}{' each' if len(learners) > 1 else ''}"

    doubt = ""
    if len(games) == 1 and not games[0].do_seeds_agree:
        doubt = ", but the seeds disagree"
    if winners := most_often(game.spreading for game in games):
        return f"{opening}, evolution favours {winners}{doubt}."
    if losers := most_often(game.declining for game in games):
        return f"{opening}, no share grows by a fifth, but evolution works against {losers}{doubt}."
    return f"{opening}, no share changes by more than a fifth{doubt}."


def cut_short(tournament: TournamentRuns) -> Iterator[str]:
    """A warning for each learner that stopped so early that its partners hardly trained."""
    by_learner = tournament.cut_short.groupby("learner")
    for learner in (k for k in tournament.games[0].by_name if k in by_learner.groups):
        runs = by_learner.get_group(learner)
        yield (
            f"In {counted(len(runs), 'run')}, {tournament.labels[learner]} played only "
            f"{runs.rounds_played.mean():,.0f} of {tournament.rounds:,} rounds on average, which "
            f"cut short the training of {_names(tournament, set(runs.partner))}. Those runs count "
            "for food and evolution, but not as exploitation."
        )


def mean_over(ranking: FoodRanking, games: int) -> str:
    """Words for a title that say which games its numbers are the means of, if there are several."""
    if games == 1:
        return ""
    if not ranking.common.is_fair:
        return "means of different games"
    return f"mean of {ranking.common.scope or counted(games, 'game')}"


def food_notes(tournament: TournamentRuns, ranking: FoodRanking) -> Iterator[str]:
    """What the means in a table of food leave out."""
    if note := ranking.common.note("pair"):
        yield note
    if 0 < len(ranking.partners) < len(ranking.means):
        partners = listed([tournament.runs.names[k] for k in ranking.partners])
        yield f"A learner's mean is of its food beside {partners}, whom all have met."
    if any(tournament.meeting(*pair) == "turns" for pair in combinations(ranking.order, 2)):
        yield "The pairs marked † met in turns, and the others in one game."


def commitments(tournament: TournamentRuns) -> Iterator[str]:
    """A sentence on the learners that reached a commitment, if any did."""
    names = tournament.runs.names
    found = [
        f"{names[leader]} beside {names[follower]} in {led:,} of {counted(runs, 'run')}"
        for (leader, follower), (led, runs) in tournament.commitments.items()
    ]
    if found:
        yield (
            "A commitment that pays more than any equilibrium was reached by "
            f"{listed(sorted(found))}."
        )


def ceilings(tournament: TournamentRuns, ranking: FoodRanking) -> Iterator[str]:
    """The numbers beside which a table of food should be read, as means over both seats."""
    if not (tournament.has_ceilings and ranking.common_games):
        return
    seats = [(game.rules, seat) for game in ranking.common_games for seat in (0, 1)]
    equilibrium, ceiling = meetings.mean_ceiling(seats)
    who = "a player"
    if len(tournament.plain) < len(tournament.labels):
        who += " in a pair without social preferences"
    stable = f"eats {equilibrium} in its best" if equilibrium else "may have no pure"
    yield (
        f"Over both seats, {who} {stable} equilibrium. Its ceiling, the most that committing to a "
        f"policy earns from a partner who best responds, is {ceiling}."
    )


def evolution_notes(games: Sequence[Standings]) -> list[str]:
    """What the population eats in a single game, and where the outcome is in doubt."""
    notes, game = [], games[0]
    if len(games) == 1 and game.evolved:
        notes.append(f"The population then eats {food_text(game.evolved.food)} a round.")
    if len(games) == 1 and game.evolved and game.theory:
        phase, eaten = game.theory
        name = phase or "which fits none of the three phases"
        notes.append(f"In the theory's equilibrium ({name}), a player eats {food_text(eaten)}.")
    common = common_populations(games)
    if common.scope:
        notes.append(f"These are the {common.scope} in which all the same learners evolve.")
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
            "These pairs cannot be played, because their learners have no way to meet: "
            f"{listed([f'{names[a]} with {names[b]}' for a, b in pairs])}."
        )
    if failed := int(tournament.runs.frame.failed.sum()):
        notes.append(
            f"{counted(failed, 'run')} failed. A seed counts for a pair only if both of its "
            "seatings finished, so the cells may be means over different seeds."
        )
    for k in everybody:
        if count := sum(k not in game.population for game in tournament.games if game.population):
            notes.append(
                f"Evolution needs the food of every pair, so it leaves out {names[k]} in "
                f"{counted(count, 'game')}."
            )
    return notes + sorted(tournament.runs.notes())
