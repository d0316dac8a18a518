"""A tournament's figures: the table of food, a population over time, and who spreads where."""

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
from gathershare.experiments.reporting import planes, style
from gathershare.experiments.reporting.exact_phases import ExactPhases
from gathershare.experiments.reporting.panels import Panel
from gathershare.experiments.reporting.pictures import Drawing
from gathershare.experiments.reporting.tournament import replicator, words
from gathershare.experiments.reporting.tournament.reading import Tournament
from gathershare.experiments.reporting.tournament.standings import Standings

# Paul Tol's muted colours, so that no learner is taken for a phase in the plot beside it.
_LEARNER_COLOURS = ("#44aa99", "#aa4499", "#332288", "#999933", "#cc6677", "#117733", "#882255")
_NOBODYS_COLOUR = "#e4e4e4"
_STRIPES = 12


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
    food_scale = Normalize(0, np.ma.masked_invalid(eaten).max() or 1)
    gains = np.ma.masked_invalid([evolved - in_paper for evolved, in_paper in eaten])
    widest = max(np.abs(gains).filled(0).max(), 0.01 * food_scale.vmax)
    marks: dict[str, Any] = {}
    for row, panel, (evolved, _), gain in zip(plots, panels, eaten, gains, strict=True):
        for axes in row:
            borders = planes.frame(axes, panel)
        planes.fill_phases(row[0], panel, exact)
        found = _spreading(row[1], tournament, panel)
        food_mesh = row[2].pcolormesh(*borders, evolved.T, cmap="Greens", norm=food_scale)
        gain_mesh = row[3].pcolormesh(*borders, gain.T, cmap="PuOr_r", vmin=-widest, vmax=widest)
        titles = "The paper's phases", "Who spreads", "Food a round then", "Less the paper's food"
        for axes, title in zip(row, titles, strict=True):
            _set_title(axes, title, panel)
            found += planes.draw_boundaries(axes, panel, exact)
            axes.label_outer()
        marks |= {mark.get_label(): mark for mark in found}
    figure.colorbar(food_mesh, ax=plots[:, 2], shrink=0.6, aspect=25)
    figure.colorbar(gain_mesh, ax=plots[:, 3], shrink=0.6, aspect=25)
    style.legend(figure, [*style.phase_patches(), *marks.values()], columns=6)
    return figure


def _spreading(axes: Axes, tournament: Tournament, panel: Panel) -> list[Any]:
    """Colour each game by who spreads in it, in stripes if several do. Returns the legend."""
    names = [*tournament.names, "nobody"]
    colours = [*map(_colour, range(len(tournament.names))), _NOBODYS_COLOUR]

    def colour_number(game: Standings, stripe: int) -> int | None:
        shown = game.spreading or (len(names) - 1,)
        return shown[stripe * len(shown) // _STRIPES] if game.evolved else None

    by_stripe = [[colour_number(game, k) for game in tournament.games] for k in range(_STRIPES)]
    cells = np.stack([_at(panel, stripe) for stripe in by_stripe], axis=1)  # [x, stripe, y]
    across, up = planes.frame(axes, panel)
    stripes = np.linspace(across[:-1], across[1:], _STRIPES, endpoint=False).T
    look: dict[str, Any] = {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(names) - 0.5}
    axes.pcolormesh([*stripes.flat, across[-1]], up, np.vstack(cells).T, rasterized=True, **look)
    disagree = _at(panel, [game.do_seeds_agree for game in tournament.games]) == 0
    dots = planes.mark_cells(axes, panel, disagree, "seeds disagree", 0.4, marker="o", mfc="white")
    shown = np.unique(cells[~np.isnan(cells)]).astype(int)
    return [*(Patch(facecolor=colours[k], label=f"{names[k]} spreads") for k in shown), *dots]


def _rows(figure: Figure, panels: Sequence[Panel], columns: int) -> Any:
    """[panel, column] empty plots."""
    return figure.subplots(len(panels), columns, squeeze=False)


def _set_title(axes: Axes, what: str, panel: Panel) -> None:
    axes.set_title("\n".join(filter(None, [what, fill(panel.title, 32)])), fontsize=10)
