"""Figures of a plane of games: learned phases under the exact ones, NashConv, and selection."""

from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from gathershare.envs.core.arrays import Array
from gathershare.envs.preferences import BySeat
from gathershare.envs.rules import COUNTS, FIELD_INFO, Rules
from gathershare.envs.theory import Phase, selection
from gathershare.experiments.reporting import style
from gathershare.experiments.training.exact_phases import PHASES, ExactPhases
from gathershare.experiments.training.panels import Panel, edges
from gathershare.experiments.training.result_grid import ResultGrid

_HATCH, _FAILED = "//", "#999999"
_POINTS_BY_FORMULA, _POINTS_BY_SEARCH = 600, 200
"""How many points along each axis of a plane give its exact boundaries."""


def frame(axes: Axes, panel: Panel) -> tuple[Array, Array]:
    """Label and bound the axes. Returns the borders of the cells, across and up."""
    borders = []
    for (name, values), axis in zip(panel.axes.items(), (axes.xaxis, axes.yaxis), strict=True):
        axis.set_label_text(style.label(name))
        if name in COUNTS:
            axis.set_major_locator(MaxNLocator(integer=True))
            borders.append(edges(values))
        else:
            borders.append(edges(values).clip(*FIELD_INFO[name].bounds))
    axes.set(xlim=borders[0][[0, -1]], ylim=borders[1][[0, -1]])
    return borders[0], borders[1]


@lru_cache(maxsize=4)
def _phase_map(
    rules: Rules, preferences: BySeat, limits: tuple[tuple[str, float, float], ...]
) -> tuple[Array, Array, Array, Array]:
    """Fine steps across and up a plane, and the [y, x] phases and contested games there."""
    has_formula = selection.has_closed_form(rules, preferences)
    points = _POINTS_BY_FORMULA if has_formula else _POINTS_BY_SEARCH
    x, y = (_inside(low, high, points) for _, low, high in limits)
    fields = {limits[0][0]: x[None, :], limits[1][0]: y[:, None]}
    return x, y, *selection.phase_map(rules, fields, preferences)


def _inside(low: float, high: float, points: int) -> Array:
    return np.linspace(low, high, points + 2)[1:-1]


def _fine_phases(axes: Axes, panel: Panel, exact: ExactPhases) -> tuple[Array, Array, Array, Array]:
    """The same for a panel. Where the theory cannot give more, each cell repeats its game's."""
    rules, limits = exact.games[panel.games.min()], (axes.get_xlim(), axes.get_ylim())
    is_real_plane = rules.players == 2 and not set(panel.axes) & set(COUNTS)
    if is_real_plane and exact.preferences is not None:
        named = tuple((name, *ends) for name, ends in zip(panel.axes, limits, strict=True))
        return _phase_map(rules, exact.preferences, named)
    x, y = (_inside(*ends, _POINTS_BY_FORMULA) for ends in limits)
    column, row = (
        np.searchsorted(edges(values), fine) - 1
        for values, fine in zip(panel.axes.values(), (x, y), strict=True)
    )
    game = panel.games[column[None, :], row[:, None]]
    return x, y, np.nan_to_num(exact.phase[game], nan=selection.UNKNOWN), exact.contested[game]


def fill_phases(axes: Axes, panel: Panel, exact: ExactPhases) -> None:
    """Colour a plane by its exact phases."""
    x, y, phase, _ = _fine_phases(axes, panel, exact)
    colours = ListedColormap(list(style.PHASE_COLOURS.values()))
    known = np.ma.masked_equal(phase, selection.UNKNOWN)
    axes.pcolormesh(x, y, known, cmap=colours, vmin=-0.5, vmax=2.5, rasterized=True)


def draw_boundaries(
    axes: Axes, panel: Panel, exact: ExactPhases, hatched: bool = False
) -> list[Any]:
    """Draw the exact boundaries, and return their legend entries."""
    x, y, phase, contested = _fine_phases(axes, panel, exact)

    def outline(region: Array, **look: Any) -> bool:
        has_border = bool(region.any() and not region.all())
        if has_border:
            axes.contour(x, y, region * 1.0, [0.5], colors="black", **look)
        return has_border

    handles: list[Any] = []
    known = np.ma.masked_equal(phase, selection.UNKNOWN)
    if sum(outline(known > level, linewidths=1.4) for level in (0, 1)):
        label = "exact boundary" + (", in felt rewards" if exact.preferences else "")
        handles.append(Line2D([], [], color="black", lw=1.4, label=label))
    outlined: dict[str, Any] = {"facecolor": "none", "edgecolor": "black", "linestyle": "--"}
    regions = {"two equilibria": (contested, _HATCH)}
    if exact.preferences and selection.has_theory(
        exact.games[panel.games.min()], exact.preferences
    ):
        regions["no pure equilibrium"] = phase == selection.UNKNOWN, ".."
    for label, (region, hatch) in regions.items():
        if region.any():
            outline(region, linewidths=0.8, linestyles="dashed")
            if hatched:
                axes.contourf(x, y, region * 1.0, [0.5, 1.5], colors="none", hatches=[hatch])
            handles.append(Patch(hatch=hatch if hatched else "", label=label, **outlined))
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


def _exact(grid: ResultGrid, panel: Panel) -> ExactPhases:
    return grid.exact_phases(panel.games, panel.learner)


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

    handles = style.phase_patches()
    if grid.has_fixed_partner:  # The phase is the learner's alone, which cannot be exploitation.
        del handles[PHASES.index(Phase.EXPLOITATION)]
    if (is_done & ~has_phase).any():
        handles.append(Patch(facecolor=_FAILED, label="every seed failed"))
    if not is_done.all():
        handles.append(Patch(facecolor="white", edgecolor="black", label="not run"))
    handles += draw_boundaries(axes, panel, _exact(grid, panel), hatched=True)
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
    if handles := draw_boundaries(axes, panel, _exact(grid, panel)) + marks:
        style.legend(figure, handles)
    return figure, figure.colorbar(mesh, ax=axes)


def nash_conv(grid: ResultGrid, panel: Panel) -> Figure:
    """The mean over seeds. All panels share one scale, which is stretched to show small values."""
    top = np.ma.masked_invalid(grid.nash_conv).mean(axis=-1).filled(0).max()
    look = {"cmap": "Purples", "norm": PowerNorm(0.5, 0, top or 1)}
    return _map(grid, panel, f"Mean {grid.distance_name}", grid.nash_conv, **look)[0]


def better_equilibrium(grid: ResultGrid, panel: Panel) -> Figure:
    """Where there are two equilibria, the share of seeds that ended in the theory's."""
    picked = np.where(grid.contested[..., None], grid.matches, np.nan)
    what = "Seeds in the better equilibrium"
    figure, bar = _map(grid, panel, what, picked, cmap="cividis_r", vmin=0, vmax=1)
    bar.ax.yaxis.set_major_formatter(PercentFormatter(1))
    return figure
