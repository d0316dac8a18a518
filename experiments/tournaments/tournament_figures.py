"""A tournament's figures: the table of food, a population over time, and who spreads where."""

from collections import Counter
from collections.abc import Sequence
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from gathershare.envs.core.arrays import Array
from gathershare.experiments.reporting import style
from gathershare.experiments.reporting.pictures import Drawing
from gathershare.experiments.tournaments import replicator, words
from gathershare.experiments.tournaments.reading import Tournament
from gathershare.experiments.tournaments.standings import Standings
from gathershare.experiments.training import planes
from gathershare.experiments.training.exact_phases import ExactPhases
from gathershare.experiments.training.panels import Panel

MOST_SHARES = 6
# Paul Tol's muted colours, so that no learner is taken for a phase in the plot beside it.
_LEARNER_COLOURS = ("#44aa99", "#aa4499", "#332288", "#999933", "#cc6677", "#117733", "#882255")
_TIE_COLOURS = ("#99ddff", "#ffaabb", "#eedd88", "#bbaaee", "#bbee99", "#ee8866")
_NOBODYS_COLOUR, _RARE_TIES_COLOUR = "#eeeeee", "#777777"
_PLANE_TITLES = (
    "The paper's phases",
    "Who spreads",
    "What the population then eats",
    "Its gain over the paper's players",
)


def _colour(learner: int) -> str:
    return _LEARNER_COLOURS[learner % len(_LEARNER_COLOURS)]


def _line_look(learner: int) -> dict[str, Any]:
    return {"color": _colour(learner), "ls": style.DASHES[learner % len(style.DASHES)]}


def _titled(what: str, where: str) -> str:
    return f"{what}: {where}" if where else what


def food(tournament: Tournament, games: Sequence[Standings], title: str) -> Figure:
    """The table of food, with each cell shaded by its number."""
    means, names = words.mean_food(games), tournament.names
    figure, axes = style.canvas(_titled("Food a round", title), (5.6, 4.6))
    image = axes.imshow(np.ma.masked_invalid(means), cmap="Greens", vmin=0, aspect="auto")
    for (a, b), amount in np.ndenumerate(means):
        is_dark = amount > 0.6 * image.get_clim()[1]
        text = fill(tournament.why_missing(a, b), 10) if np.isnan(amount) else f"{amount:.3f}"
        look: dict[str, Any] = {
            "ha": "center",
            "va": "center",
            "fontsize": min(10, 60 / len(names)),
        }
        axes.text(b, a, text, color="white" if is_dark else "black", **look)
    axes.set_xticks(range(len(names)), [fill(n, 20) for n in names], rotation=30, ha="right")
    axes.set_yticks(range(len(names)), [fill(label, 20) for label in tournament.labels])
    axes.set(xlabel="its partner", ylabel="the learner that eats")
    return figure


def over_time(game: Standings, title: str) -> Figure:
    """The population's shares under replicator dynamics, on a logarithmic scale of time."""
    figure, axes = style.canvas(_titled("The population over time", title), (5.6, 4.6))
    among = game.food[np.ix_(game.population, game.population)]
    times = np.geomspace(1, replicator.DURATION, 600)
    shares = replicator.trajectory(replicator.relative(among), np.array([0, *times]))[1:]
    for learner, share in zip(game.population, shares.T, strict=True):
        axes.plot(times, share, lw=2, label=game.names[learner], **_line_look(learner))
    axes.set(xscale="log", xlabel="time", ylabel="share of the population", ylim=(-0.03, 1.03))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend(figure, axes.get_lines())
    return figure


def _at(panel: Panel, by_game: Sequence[Any]) -> Array:
    """Numbers by game, in the panel's shape. A hole in the grid, or a `None`, becomes NaN."""
    numbers: Array = np.array([*by_game, None], float)[panel.games]
    return numbers


def _shares(tournament: Tournament, panel: Panel, learner: int) -> Array:
    return _at(panel, [game.evolved and game.evolved.shares[learner] for game in tournament.games])


def _eaten(tournament: Tournament, panel: Panel) -> tuple[Array, Array]:
    """What the evolved population eats, and what the paper's players do."""
    evolved = _at(panel, [game.evolved and game.evolved.food for game in tournament.games])
    return evolved, _at(panel, [game.paper and game.paper.food for game in tournament.games])


def along_lines(tournament: Tournament, panels: Sequence[Panel]) -> Figure:
    """For each line of games, the evolved shares and what the population then eats."""
    figure = Drawing(figsize=(10, 3.4 * len(panels) + 0.6), layout="constrained")
    for (left, right), panel in zip(_rows(figure, panels, 2), panels, strict=True):
        ((field, x),) = panel.axes.items()
        for learner, name in enumerate(tournament.names):
            shares = _shares(tournament, panel, learner)
            left.plot(x, shares, marker="o", ms=4, label=name, **_line_look(learner))
        evolved, in_paper = _eaten(tournament, panel)
        right.plot(x, evolved, "o-", color="black", ms=4, label="the evolved population")
        right.plot(x, in_paper, "--", color="grey", label="the paper's equilibrium")
        left.set(xlabel=style.label(field), ylabel="share of the population", ylim=(-0.03, 1.03))
        left.yaxis.set_major_formatter(PercentFormatter(1))
        right.set(xlabel=style.label(field), ylabel="food a round")
        _set_title(left, "Who spreads", panel)
        _set_title(right, "What the population then eats", panel)
    style.legend(figure, [*left.get_lines(), *right.get_lines()], columns=6)
    return figure


def over_planes(tournament: Tournament, panels: Sequence[Panel]) -> Figure:
    """For each plane of games: the paper's phases, who spreads, and what the population eats."""
    figure = Drawing(figsize=(13, 3.2 * len(panels) + 1), layout="constrained")
    plots = _rows(figure, panels, 4)
    exact = ExactPhases.of([game.rules for game in tournament.games])
    eaten = [_eaten(tournament, panel) for panel in panels]
    food_scale = Normalize()
    food_scale.autoscale(np.ma.masked_invalid(eaten))
    gains = np.ma.masked_invalid([evolved - in_paper for evolved, in_paper in eaten])
    widest = max(np.abs(gains).filled(0).max(), 0.01 * (food_scale.vmax or 1))
    keys = _keys_of_spreading(tournament)
    marks: dict[str, Any] = {}
    for row, panel, (evolved, _), gain in zip(plots, panels, eaten, gains, strict=True):
        for axes in row:
            borders = planes.frame(axes, panel)
        planes.fill_phases(row[0], panel, exact)
        found = _spreading(row[1], tournament, panel, keys)
        food_mesh = row[2].pcolormesh(*borders, evolved.T, cmap="Greens", norm=food_scale)
        gain_mesh = row[3].pcolormesh(*borders, gain.T, cmap="PuOr_r", vmin=-widest, vmax=widest)
        for axes, title in zip(row, _PLANE_TITLES, strict=True):
            _set_title(axes, title, panel)
            found += planes.draw_boundaries(axes, panel, exact)
            axes.label_outer()
        marks |= {mark.get_label(): mark for mark in found}
    figure.colorbar(food_mesh, ax=plots[:, 2], shrink=0.6, aspect=25)
    figure.colorbar(gain_mesh, ax=plots[:, 3], shrink=0.6, aspect=25)
    patches = [Patch(facecolor=colour, label=name) for name, colour in dict(keys.values()).items()]
    style.legend(figure, [*style.phase_patches(), *patches, *marks.values()], columns=6)
    return figure


def _keys_of_spreading(tournament: Tournament) -> dict[tuple[int, ...], tuple[str, str]]:
    """A name and a colour for each set of learners that spreads in some game."""
    counts = Counter(game.spreading for game in tournament.games if game.evolved)
    ties = [spreading for spreading, _ in counts.most_common() if len(spreading) > 1]
    keys = {}
    for spreading in sorted(counts.keys() - ties):
        is_one = len(spreading) == 1
        colour = _colour(spreading[0]) if is_one else _NOBODYS_COLOUR
        keys[spreading] = words.who(tournament.names, spreading), colour
    for tie, colour in zip(ties, _TIE_COLOURS, strict=False):
        keys[tie] = words.who(tournament.names, tie), colour
    return keys | dict.fromkeys(ties[len(_TIE_COLOURS) :], ("other ties", _RARE_TIES_COLOUR))


def _spreading(
    axes: Axes, tournament: Tournament, panel: Panel, keys: dict[tuple[int, ...], tuple[str, str]]
) -> list[Any]:
    """Colour each game by who spreads in it. Returns the legend's entry for the dots."""
    places = list(keys)
    cells = _at(panel, [game.evolved and places.index(game.spreading) for game in tournament.games])
    colours = ListedColormap([colour for _, colour in keys.values()])
    borders = planes.frame(axes, panel)
    axes.pcolormesh(*borders, cells.T, cmap=colours, vmin=-0.5, vmax=len(keys) - 0.5)
    disagree = _at(panel, [game.do_seeds_agree for game in tournament.games]) == 0
    return planes.mark_cells(axes, panel, disagree, "seeds disagree", 0.3, marker="o", mfc="white")


def shares_over_planes(tournament: Tournament, panels: Sequence[Panel]) -> Figure:
    """For each plane of games, the evolved share of each of the first few learners."""
    names = tournament.names[:MOST_SHARES]
    figure = Drawing(figsize=(3 * len(names) + 1, 3.2 * len(panels)), layout="constrained")
    exact = ExactPhases.of([game.rules for game in tournament.games])
    for row, panel in zip(_rows(figure, panels, len(names)), panels, strict=True):
        for learner, axes in enumerate(row):
            shares = _shares(tournament, panel, learner)
            mesh = axes.pcolormesh(*planes.frame(axes, panel), shares.T, cmap="Blues", clim=(0, 1))
            planes.draw_boundaries(axes, panel, exact)
            _set_title(axes, fill(names[learner], 32), panel)
            axes.label_outer()
    bar = figure.colorbar(mesh, ax=figure.axes, shrink=0.6, label="share of the population")
    bar.ax.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _rows(figure: Figure, panels: Sequence[Panel], columns: int) -> Any:
    """[panel, column] empty plots."""
    return figure.subplots(len(panels), columns, squeeze=False)


def _set_title(axes: Axes, what: str, panel: Panel) -> None:
    axes.set_title("\n".join(filter(None, [what, fill(panel.title, 32)])), fontsize=10)
