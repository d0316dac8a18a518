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
from gathershare.envs.rules import COUNTS, Rules
from gathershare.envs.theory import closed_form
from gathershare.experiments.reporting import style
from gathershare.experiments.reporting.panels import Panel, edges
from gathershare.experiments.reporting.result_grid import PHASES, ResultGrid

_FINE, _HATCH, _FAILED = 600, "//", "#999999"
_RANGES = {"specialization": (-1, 1), "abundance": (0, np.inf), "threshold": (0, np.inf)}


def frame(axes: Axes, panel: Panel) -> tuple[Array, Array]:
    """Label and bound the axes. Returns the borders of the cells, across and up."""
    borders = []
    for (name, values), axis in zip(panel.axes.items(), (axes.xaxis, axes.yaxis), strict=True):
        axis.set_label_text(style.label(name))
        if name in COUNTS:
            axis.set_major_locator(MaxNLocator(integer=True))
        borders.append(
            edges(values) if name in COUNTS else edges(values).clip(*_RANGES.get(name, (0, 1)))
        )
    axes.set(xlim=borders[0][[0, -1]], ylim=borders[1][[0, -1]])
    return borders[0], borders[1]


def two_player_phases(rules: Rules, fields: dict[str, Array]) -> tuple[Array, Array]:
    """The exact phase, and where a selfish equilibrium competes, over arrays of some fields."""
    game = vars(rules) | fields
    g = game["discount"] * (1 - game["noise"])
    inequity = game["inequity"]
    top = (1 + abs(game["specialization"])) / 2 if rules.weights is None else max(rules.chances)
    window = closed_form.window(game["abundance"], game["threshold"], inequity, 2, rules.splits)
    generous = window & (g >= closed_form.generous_bound(top, inequity))
    selfish = ~window | (g <= closed_form.selfish_bound(top, inequity))
    return np.where(generous, 2, np.where(selfish, 0, 1)), generous & selfish


def _overlay(axes: Axes, grid: ResultGrid, panel: Panel, hatched: bool = False) -> list[Any]:
    """Draw the exact boundaries, and return their legend entries.

    They are smooth for two players, and else follow the cells.
    """
    x, y = (np.linspace(*limits, _FINE + 2)[1:-1] for limits in (axes.get_xlim(), axes.get_ylim()))
    rules = grid.games[panel.games.min()]
    is_smooth = rules.players == 2 and closed_form.has_theory(rules) and not grid.has_partner
    if is_smooth and not set(panel.axes) & set(COUNTS):
        fields = dict(zip(panel.axes, (x[None, :], y[:, None]), strict=True))
        phase, two = (np.broadcast_to(a, (_FINE, _FINE)) for a in two_player_phases(rules, fields))
    else:
        column, row = (
            np.searchsorted(edges(values), fine) - 1
            for values, fine in zip(panel.axes.values(), (x, y), strict=True)
        )
        game = panel.games[column[None, :], row[:, None]]
        phase = np.ma.masked_invalid(grid.theory[game])
        two = grid.contested[game]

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
        look: dict[str, Any] = {"facecolor": "none", "edgecolor": "black", "linestyle": "--"}
        handles.append(Patch(hatch=_HATCH if hatched else "", label="two equilibria", **look))
    return handles


def mark_cells(
    axes: Axes, panel: Panel, cells: Array, label: str, scale: float = 1, **look: Any
) -> list[Any]:
    """Put a marker in the [x, y] cells that are true. Returns its legend entry, if it is used."""
    if not cells.any():
        return []
    size = scale * min(9.0, 150 / max(cells.shape))
    x, y = (values[k] for values, k in zip(panel.axes.values(), np.nonzero(cells), strict=True))
    look = {"ls": "", "mec": "black", "mew": min(1.0, size / 8), **look}
    axes.plot(x, y, ms=size, **look)
    return [Line2D([], [], ms=7, label=label, **look)]


def phases(grid: ResultGrid, panel: Panel) -> Figure:
    """One cell is one game, in the colour of its seeds' most common phase. Marks tell the rest."""
    figure, axes = style.canvas(f"Learned phase: {panel.title}")
    across, up = frame(axes, panel)
    runs = panel.games, panel.learner
    counts = np.stack([(grid.phase[runs] == k).sum(axis=-1) for k in range(len(PHASES))], axis=-1)
    order = np.argsort(-counts, axis=-1, kind="stable")
    is_done = grid.done[runs].any(axis=-1)
    has_phase = counts.any(axis=-1)
    cells = np.ma.masked_array(np.where(has_phase, order[..., 0], len(PHASES)), ~is_done)
    colours = ListedColormap([*style.PHASE_COLOURS.values(), _FAILED])
    axes.pcolormesh(across, up, cells.T, cmap=colours, vmin=-0.5, vmax=3.5, rasterized=True)

    handles = style.phase_patches()[:: 2 if grid.has_partner else 1]
    if (is_done & ~has_phase).any():
        handles.append(Patch(facecolor=_FAILED, label="every seed failed"))
    if not is_done.all():
        handles.append(Patch(facecolor="white", edgecolor="black", label="not run"))
    handles += _overlay(axes, grid, panel, hatched=True)
    disagree = (counts > 0).sum(axis=-1) > 1
    for k, (phase, colour) in enumerate(style.PHASE_COLOURS.items()):
        cells_of_phase = disagree & (order[..., 1] == k)
        handles += mark_cells(
            axes, panel, cells_of_phase, f"some seeds: {phase}", marker="o", mfc=colour
        )
    undecided = (grid.undecided[runs] == 1).any(axis=-1)
    handles += mark_cells(
        axes, panel, undecided, "some seeds undecided", 1.3, marker="s", mfc="none"
    )
    some_failed = grid.failed[runs].any(axis=-1) & has_phase
    handles += mark_cells(axes, panel, some_failed, "some seeds failed", 1.3, marker="x")
    style.legend(figure, handles)
    return figure


def _map(grid: ResultGrid, panel: Panel, what: str, runs: Array, **look: Any) -> tuple[Figure, Any]:
    figure, axes = style.canvas(f"{what}: {panel.title}")
    cells = np.ma.masked_invalid(runs[panel.games, panel.learner]).mean(axis=-1).T
    mesh = axes.pcolormesh(*frame(axes, panel), cells, rasterized=True, **look)
    failed = grid.failed[panel.games, panel.learner].any(axis=-1)
    marks = mark_cells(axes, panel, failed, "failed seeds", marker="x", mec="#d55e00")
    if handles := _overlay(axes, grid, panel) + marks:
        style.legend(figure, handles)
    return figure, figure.colorbar(mesh, ax=axes)


def nash_conv(grid: ResultGrid, panel: Panel) -> Figure:
    """The mean over seeds, on one scale for all panels that keeps small values visible."""
    top = np.ma.masked_invalid(grid.nash_conv).mean(axis=-1).filled(0).max()
    look = {"cmap": "Purples", "norm": PowerNorm(0.5, 0, top or 1)}
    return _map(grid, panel, f"Mean {grid.distance}", grid.nash_conv, **look)[0]


def selection(grid: ResultGrid, panel: Panel) -> Figure:
    """Where there are two equilibria, the share of seeds that ended in the theory's."""
    picked = np.where(grid.contested[:, None, None], grid.matches, np.nan)
    what = "Seeds in the better equilibrium"
    figure, bar = _map(grid, panel, what, picked, cmap="cividis_r", vmin=0, vmax=1)
    bar.ax.yaxis.set_major_formatter(PercentFormatter(1))
    return figure
