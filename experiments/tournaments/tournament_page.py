"""A tournament's page."""

from collections.abc import Iterator
from functools import partial

from gathershare.experiments.reporting import glossary
from gathershare.experiments.reporting.page import Plot, Section, only_the_first
from gathershare.experiments.tournaments import tournament_figures, words
from gathershare.experiments.tournaments.reading import Tournament
from gathershare.experiments.training.panels import slices, slug

_MOST_PANELS = 8
_OPENING = (
    "This page shows what happens when different learners learn it together in pairs: how much "
    "each eats, who exploits whom, and who would spread in a population."
)
_PLANES = (
    "In the figures each cell is one game, and the black lines are the paper's boundaries for "
    "players who care only about their own food. Learners who eat the same spread together."
)


def sections(tournament: Tournament) -> Iterator[Section]:
    """The page from top to bottom. No figure is drawn until it is asked for."""
    yield glossary.opening(_OPENING, "food a round", *["felt rewards"] * tournament.has_preferences)
    if caveats := words.caveats(tournament):
        failures = words.failures(tournament)
        tables = [failures] if failures.rows else []
        yield Section("Before you quote these numbers", " ".join(caveats), tables)
    yield from _evolution_over_the_grid(tournament)
    groups = words.groups(tournament)
    for place, (title, games) in enumerate(groups):
        where = f": {title}" if title else ""
        suffix = f"_{slug(title)}" if len(groups) > 1 else ""
        food, over_time = [], []
        if place < _MOST_PANELS:
            food = [
                Plot(f"food{suffix}", partial(tournament_figures.food, tournament, games, title))
            ]
            if len(games) == 1 and games[0].evolved:
                draw = partial(tournament_figures.over_time, games[0], title)
                over_time = [Plot(f"population{suffix}", draw)]
        yield Section(f"Food{where}", words.FOOD, [words.food(tournament, games)], plots=food)
        tables, notes = words.exploitations(games)
        yield Section(f"Who exploits whom{where}", words.EXPLOITS, tables, notes)
        tables, notes = words.evolution(games)
        yield Section(f"Who spreads{where}", words.EVOLUTION, tables, notes, over_time)


def _evolution_over_the_grid(tournament: Tournament) -> Iterator[Section]:
    panels = list(slices(tournament.points, tournament.varied))
    if not panels[0].axes or not any(game.evolved for game in tournament.games):
        return
    shown = panels[:_MOST_PANELS]
    if len(panels[0].axes) == 2:
        notes = [_PLANES]
        drawings = {
            "evolution": tournament_figures.over_planes,
            "shares": tournament_figures.shares_over_planes,
        }
    else:
        notes = []
        drawings = {"evolution": tournament_figures.along_lines}
    notes += only_the_first(len(shown), len(panels), "slices of the grid")
    plots = [Plot(name, partial(draw, tournament, shown), True) for name, draw in drawings.items()]
    yield Section("Evolution in each game", words.EVOLUTION, notes=notes, plots=plots)
