"""Figures of a plane of games: learned phases under the exact ones, NashConv, and selection."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from gathershare.envs.core.arrays import Array
from gathershare.envs.rules import Rules
from gathershare.envs.theory import closed_form
from gathershare.experiments.planning.grid import COUNTS
from gathershare.experiments.reporting import style
from gathershare.experiments.reporting.panels import Panel, edges
from gathershare.experiments.reporting.results import Results

_FINE, _MOST_STRIPES, _HATCH = 900, 20, "//"
_RANGES = {"specialization": (-1, 1), "abundance": (0, np.inf), "threshold": (0, np.inf)}


def _borders(name: str, centres: Array) -> Array:
    return edges(centres) if name in COUNTS else edges(centres).clip(*_RANGES.get(name, (0, 1)))


def _frame(panel: Panel, what: str) -> tuple[Figure, Axes, Array, Array]:
    figure, axes = style.canvas(f"{what}: {panel.title}")
    for (name, values), axis in zip(panel.axes.items(), (axes.xaxis, axes.yaxis), strict=True):
        axis.set_label_text(style.label(name))
        if values.dtype.kind == "i":
            axis.set_major_locator(MaxNLocator(integer=True))
    across, up = (_borders(name, values) for name, values in panel.axes.items())
    axes.set(xlim=across[[0, -1]], ylim=up[[0, -1]])
    return figure, axes, across, up


def _two_player_phases(rules: Rules, fields: dict[str, Array]) -> tuple[Array, Array]:
    """The exact phase, and where a selfish equilibrium competes, over arrays of some fields."""
    at = vars(rules) | fields
    g = at["discount"] * (1 - at["noise"])
    top = (1 + abs(at["specialization"])) / 2 if rules.weights is None else max(rules.chances)
    window = closed_form.window(at["abundance"], at["threshold"], at["inequity"], 2, rules.splits)
    generous = window & (g >= closed_form.generous_bound(top, at["inequity"]))
    selfish = ~window | (g <= closed_form.selfish_bound(top, at["inequity"]))
    return np.where(generous, 2, np.where(selfish, 0, 1)), generous & selfish


def _overlay(axes: Axes, results: Results, panel: Panel, hatched: bool = False) -> list[Any]:
    """Draw the exact boundaries, and return their legend entries.

    They are smooth for two players, and follow the cells where a count changes the game.
    """
    x, y = (np.linspace(*limits, _FINE + 2)[1:-1] for limits in (axes.get_xlim(), axes.get_ylim()))
    games = [results.games[game] for game in panel.games.ravel()]
    rules = games[0]
    if (rules.players, rules.health_levels) == (2, 2) and not set(panel.axes) & set(COUNTS):
        fields = dict(zip(panel.axes, np.meshgrid(x, y), strict=True))
        phase, two = (np.broadcast_to(a, (_FINE, _FINE)) for a in _two_player_phases(rules, fields))
    else:
        column, row = (
            np.searchsorted(edges(values), fine) - 1
            for values, fine in zip(panel.axes.values(), (x, y), strict=True)
        )
        game = panel.games[column[None, :], row[:, None]]
        phase = np.ma.masked_invalid(np.fmax.reduce(results.theory, axis=(1, 2))[game])
        two = results.contested[game]

    handles: list[Any] = []
    levels = [level for level in (0.5, 1.5) if np.any(phase < level) and np.any(phase > level)]
    for level in levels:
        axes.contour(x, y, (phase > level) * 1.0, [0.5], colors="black", linewidths=1.4)
    if levels:
        handles.append(Line2D([], [], color="black", lw=1.4, label="exact boundary"))
    if two.any():
        if not two.all():
            axes.contour(
                x, y, two * 1.0, [0.5], colors="black", linewidths=0.8, linestyles="dashed"
            )
        if hatched:
            axes.contourf(x, y, two * 1.0, [0.5, 1.5], colors="none", hatches=[_HATCH])
        look = {"facecolor": "none", "edgecolor": "black", "linestyle": "--"}
        handles.append(Patch(hatch=_HATCH * hatched, label="two equilibria", **look))  # type: ignore[arg-type]
    return handles


def phases(results: Results, panel: Panel) -> Figure:
    """Each cell is striped with its seeds' learned phases, in proportion."""
    figure, axes, across, up = _frame(panel, "Learned phase")
    learned = np.sort(results.phase[panel.games, panel.learner], axis=-1)  # [x, y, seed]
    stripes = min(learned.shape[-1], _MOST_STRIPES)
    learned = learned[..., ((np.arange(stripes) + 0.5) * learned.shape[-1] / stripes).astype(int)]
    cuts = np.interp(
        np.arange((len(across) - 1) * stripes + 1) / stripes, range(len(across)), across
    )
    colours = ListedColormap(list(style.PHASE_COLOURS.values()))
    cells = learned.transpose(1, 0, 2).reshape(len(up) - 1, -1)
    axes.pcolormesh(cuts, up, cells, cmap=colours, vmin=-0.5, vmax=2.5, rasterized=True)
    style.legend(figure, style.phase_patches() + _overlay(axes, results, panel, hatched=True))
    return figure


def _map(results: Results, panel: Panel, what: str, runs: Array, **look: Any) -> tuple[Figure, Any]:
    figure, axes, across, up = _frame(panel, what)
    cells = np.ma.masked_invalid(runs[panel.games, panel.learner]).mean(axis=-1).T
    bar = figure.colorbar(axes.pcolormesh(across, up, cells, rasterized=True, **look), ax=axes)
    if handles := _overlay(axes, results, panel):
        style.legend(figure, handles)
    return figure, bar


def nash_conv(results: Results, panel: Panel) -> Figure:
    """The mean over seeds, on one scale for all panels that keeps small values visible."""
    top = np.ma.masked_invalid(results.nash_conv).mean(axis=-1).max()
    look = {"cmap": "Purples", "norm": PowerNorm(0.5, 0, top or 1)}
    return _map(results, panel, "Mean NashConv", results.nash_conv, **look)[0]


def selection(results: Results, panel: Panel) -> Figure:
    """Where there are two equilibria, the share of seeds that ended in the theory's."""
    picked = np.where(results.contested[:, None, None], results.matches, np.nan)
    what = "Seeds in the better equilibrium"
    figure, bar = _map(results, panel, what, picked, cmap="cividis_r", vmin=0, vmax=1)
    bar.ax.yaxis.set_major_formatter(PercentFormatter(1))
    return figure
