"""A tournament's figures: the table of food, a population over time, and who spreads where."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from gathershare.envs.core.arrays import Array
from gathershare.experiments.reporting import style
from gathershare.experiments.reporting.page import Plot, only_the_first
from gathershare.experiments.tournaments import replicator
from gathershare.experiments.tournaments.ranking import FoodRanking
from gathershare.experiments.tournaments.standings import Standings
from gathershare.experiments.tournaments.tournament_runs import TournamentRuns
from gathershare.experiments.tournaments.tournament_tables import who
from gathershare.experiments.training import planes
from gathershare.experiments.training.panels import Panel, slices

MOST_PANELS = 8
_SHARE = "share of the population"
_GAINS = "PuOr_r"
_ENDS = ("#44aa99", "#ddcc77", "#aa4499", "#88ccee", "#cc6677", "#117733", "#999933", "#bbbbbb")
"""Paul Tol's muted colours, for the outcomes of evolution from the commonest to all the rare."""


def food(tournament: TournamentRuns, ranking: FoodRanking, where: str) -> Figure:
    """The table of food, with each cell shaded by its number."""
    order = ranking.order
    means = ranking.cells[np.ix_(order, order)]
    texts = [["-" if np.isnan(amount) else f"{amount:.3f}" for amount in row] for row in means]
    size = max(style.COLUMN, 1.8 + 0.42 * len(order)), 2 + 0.4 * len(order)
    figure, axes = style.canvas(f"Food a round{where}", size)
    labels = [fill(tournament.labels[k], 24) for k in order]
    style.heat_map(axes, means, labels, labels, "Greens", texts)
    axes.set(xlabel="its partner", ylabel="the learner that eats")
    return figure


def over_time(tournament: TournamentRuns, game: Standings, where: str) -> Figure:
    """The population's shares under replicator dynamics, on a logarithmic scale of time."""
    figure, axes = style.canvas(f"The population over time{where}", (style.COLUMN, 3.6))
    among = game.food[np.ix_(game.population, game.population)]
    times = np.geomspace(1, replicator.DURATION, 600)
    shares = replicator.trajectory(replicator.relative(among), np.array([0, *times]))[1:]
    for learner, share in zip(game.population, shares.T, strict=True):
        axes.plot(times, share, **_line_look(tournament, learner))
    axes.set(xscale="log", xlabel="time", ylabel=_SHARE, ylim=(-0.03, 1.03))
    style.legend(figure, axes.get_lines())
    return figure


def _line_look(tournament: TournamentRuns, learner: int) -> dict[str, Any]:
    dashes = style.DASHES[learner % len(style.DASHES)]
    return {"color": style.colour(learner), "ls": dashes, "label": tournament.labels[learner]}


def over_the_grid(tournament: TournamentRuns) -> tuple[list[Plot], list[str]]:
    """The figures of evolution in a line or plane of games, and a note on what they leave out."""
    games, every_panel = tournament.games, list(slices(tournament.points, tournament.varied))
    panels = every_panel[:MOST_PANELS]
    if not panels[0].axes or not any(game.evolved for game in games):
        return [], []
    nobody = np.full(len(tournament.labels), np.nan)
    shares = np.array([game.evolved.shares if game.evolved else nobody for game in games]).T
    eaten = np.array([game.evolved and game.evolved.food for game in games], float)
    in_theory = np.array([game.theory and game.theory.food for game in games], float)
    if len(panels[0].axes) == 1:
        share_lines = [(own, _line_look(tournament, k)) for k, own in enumerate(shares)]
        food_lines = [
            (eaten, {"color": "black", "label": "the evolved population"}),
            (in_theory, {"color": "grey", "ls": "--", "label": "the theory's equilibrium"}),
        ]
        drawings = {
            "evolution": partial(_lines, panels, _SHARE, share_lines),
            "evolved_food": partial(_lines, panels, "food a round", food_lines),
        }
    else:
        maps = partial(_shaded, games, panels)
        by_learner = {tournament.labels[k]: shares[k] for k in games[0].by_name}
        gain = {"": eaten - in_theory}
        drawings = {
            "evolution": partial(_who_spreads, tournament, panels),
            "evolved_food": partial(maps, "Food a round after evolution", {"": eaten}, "Greens"),
            "gain": partial(maps, "Food gained over the theory's equilibrium", gain, _GAINS),
            "shares": partial(maps, "Share after evolution", by_learner, "Blues"),
        }
        if np.isnan(gain[""]).all():
            del drawings["gain"]
    notes = only_the_first(len(panels), len(every_panel), "slices of the grid")
    return [Plot(name, draw) for name, draw in drawings.items()], notes


def _at(panel: Panel, by_game: Any) -> Array:
    """Numbers by game, in the panel's shape. A hole in the grid, or a `None`, becomes NaN."""
    numbers: Array = np.array([*by_game, None], float)[panel.games]
    return numbers


def _lines(panels: Sequence[Panel], what: str, lines: Sequence[tuple[Array, Any]]) -> Figure:
    figure, plots = style.panel_grid("After evolution", [panel.title for panel in panels])
    for axes, panel in zip(plots, panels, strict=True):
        ((field, x),) = panel.axes.items()
        for by_game, look in lines:
            axes.plot(x, _at(panel, by_game), marker="o", ms=4, **look)
        axes.set(xlabel=style.label(field), ylabel=what)
        axes.sharey(plots[0])
    style.finish(figure, axes.get_lines())
    return figure


def _planes(
    games: Sequence[Standings],
    panels: Sequence[Panel],
    title: str,
    layers: Mapping[str, Any],
    **look: Any,
) -> tuple[Figure, list[Any]]:
    """A plot of each layer of numbers by game in each plane, and the boundaries' legend entries."""
    shown = [(name, panel) for panel in panels for name in layers]
    subtitles = [", ".join(filter(None, [name, panel.title])) for name, panel in shown]
    figure, plots = style.panel_grid(title, subtitles)
    entries = []
    for axes, (name, panel) in zip(plots, shown, strict=True):
        planes.cells(axes, panel, _at(panel, layers[name]), **look)
        exact = planes.ExactPhases.of(panel, [game.rules for game in games])
        entries += planes.draw_boundaries(axes, panel, exact)
    return figure, entries


def _shaded(
    games: Sequence[Standings], panels: Sequence[Panel], title: str, layers: Any, cmap: str
) -> Figure:
    """Planes on one scale. A scale of gains, which has two colours, has 0 in its middle."""
    numbers = np.ma.masked_invalid(list(layers.values()))
    widest = max(np.abs(numbers).max(), 0.01)
    lowest = -widest if cmap == _GAINS else min(numbers.min(), widest - 0.01)
    figure, entries = _planes(games, panels, title, layers, cmap=cmap, vmin=lowest, vmax=widest)
    style.finish(figure, [figure.axes[0].collections[0], *entries])
    return figure


def _who_spreads(tournament: TournamentRuns, panels: Sequence[Panel]) -> Figure:
    """Each game in the colour of those who spread in it. Rare outcomes share the last colour."""
    games = tournament.games
    ends = [game.evolved and who(tournament, game.spreading) for game in games]
    common = [end for end, _ in Counter(sorted(filter(None, ends))).most_common(len(_ENDS) - 1)]
    place = {end: k for k, end in enumerate(common)}
    cells = [end and place.get(end, len(common)) for end in ends]
    look: dict[str, Any] = {"cmap": ListedColormap(_ENDS), "vmin": -0.5, "vmax": len(_ENDS) - 0.5}
    figure, entries = _planes(games, panels, "Who spreads", {"": cells}, **look)
    for axes, panel in zip(figure.axes, panels, strict=True):
        unsure = _at(panel, [game.do_seeds_agree for game in games]) == 0
        entries += planes.mark_cells(
            axes, panel, unsure, "seeds disagree", 0.6, marker="o", mfc="white"
        )
    names = [*common, "others"] if len(common) in cells else common
    patches = [Patch(facecolor=_ENDS[k], label=name) for k, name in enumerate(names)]
    style.finish(figure, [*patches, *entries])
    return figure
