"""Figures of games with memory: where reciprocity is found, and the answer to one selfish split."""

from collections.abc import Sequence
from dataclasses import replace
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from gathershare.envs.core.arrays import Array
from gathershare.envs.theory import Phase, aftermath, closed_form
from gathershare.experiments.reporting import style
from gathershare.experiments.reporting.pictures import Drawing
from gathershare.experiments.storing.run_folder import policies_of
from gathershare.experiments.training import planes
from gathershare.experiments.training.exact_phases import PHASES
from gathershare.experiments.training.panels import Panel
from gathershare.experiments.training.result_grid import ResultGrid

MOST_RUNS = 100
_REGIONS = {
    "selfish": "#f4c7a1",
    "generous only by reciprocity": "#a6dcc6",
    "generous by need": "#a9d8f4",
}
_GENEROUS = PHASES.index(Phase.GENEROSITY)


def has_regions(grid: ResultGrid, panel: Panel) -> bool:
    """Whether the panel is a plane, with the discount upwards, whose three regions are known."""
    is_known = closed_form.reciprocity_from(grid.games[panel.games.min()]) is not None
    across_is_real = all(values.dtype.kind == "f" for values in panel.axes.values())
    return (
        list(panel.axes)[1:] == ["discount"]
        and is_known
        and across_is_real
        and not grid.has_fixed_partner
        and not grid.preferences[panel.games.min(), panel.learner]
    )


def _thresholds(grid: ResultGrid, panel: Panel, across: Array) -> tuple[Array, Array]:
    """The discounts from which reciprocity, and need, can keep everybody generous."""
    rules = replace(grid.games[panel.games.min()], memory=0)
    name = next(iter(panel.axes))
    games = [replace(rules, **{name: x}) for x in across.tolist()]
    need = [(closed_form.phase_changes(game) or {}).get(Phase.GENEROSITY, 1.0) for game in games]
    return np.array([closed_form.reciprocity_from(game) for game in games]), np.array(need)


def regions(grid: ResultGrid, panels: Sequence[Panel]) -> Figure:
    """The exact regions, then each panel's share of generous seeds under their boundaries."""
    panels = sorted(panels, key=lambda panel: panel.learner)
    columns = min(len(panels) + 2, 4)
    rows = -(-(len(panels) + 2) // columns)
    figure = Drawing(figsize=(2.7 * columns + 0.8, 2.4 * rows + 0.9), layout="constrained")
    # Two wide, so that a learner's pair lines up.
    first = figure.add_subplot(rows, columns, (1, 2))
    others = [figure.add_subplot(rows, columns, place) for place in range(3, len(panels) + 3)]
    marks: list[Any] = []
    for axes, panel in zip([first, *others], [panels[0], *panels], strict=True):
        borders = planes.frame(axes, panel)
        across = np.linspace(borders[0][0] + 1e-9, borders[0][-1] - 1e-9, 60)
        reciprocity, need = _thresholds(grid, panel, across)
        axes.plot(across, np.where(need < 1, need, 1.05), color="black", lw=1.2)
        axes.plot(across, np.where(reciprocity < 1, reciprocity, 1.05), "--", color="black", lw=1.2)
        if axes is first:
            bounds = 0 * need, reciprocity, need, 0 * need + 1
            for k, colour in enumerate(_REGIONS.values()):
                axes.fill_between(across, bounds[k], bounds[k + 1], color=colour, lw=0)
            axes.set_title("exact", fontsize=9)
            continue
        runs = panel.games, panel.learner
        generous = np.ma.masked_array(grid.phase[runs] == _GENEROUS, ~grid.done[runs]).mean(axis=-1)
        mesh = axes.pcolormesh(
            *borders, generous.T, cmap="Blues", vmin=0, vmax=1.0, rasterized=True
        )
        held = (grid.by_reciprocity[runs] == 1).any(axis=-1)
        label = "some seeds are Nash by reciprocity"
        marks = planes.mark_cells(axes, panel, held, label, 0.5, marker="o", mfc="#f0e442") or marks
        axes.set_title(fill(panel.title, 28), fontsize=9)
    bar = figure.colorbar(mesh, ax=figure.axes, shrink=0.5, label="seeds that end generous")
    bar.ax.yaxis.set_major_formatter(PercentFormatter(1))
    keys = [Patch(color=colour, label=name) for name, colour in _REGIONS.items()]
    lines = [
        Line2D([], [], color="black", ls=ls, label=f"{n} works above this line")
        for ls, n in (("--", "reciprocity"), ("-", "need"))
    ]
    style.legend(figure, [*keys, *lines, *marks])
    return figure


def runs_to_provoke(grid: ResultGrid, learner: int) -> tuple[Array, str]:
    """[run, 2] the game and seed of the generous runs with memory, and a word for the title.

    If no such run ended generous, all of them are taken.
    """
    phases = np.where(grid.has_memory[:, None], grid.phase[:, learner], np.nan)
    is_any_generous = (phases == _GENEROUS).any()
    found = np.argwhere(phases == _GENEROUS if is_any_generous else ~np.isnan(phases))
    return found[:: max(1, -(-len(found) // MOST_RUNS))], "generous " if is_any_generous else ""


def response(grid: ResultGrid, learner: int) -> Figure:
    """Both players' exact generosity after player_0 is forced to be selfish once."""
    cells, which = runs_to_provoke(grid, learner)
    saved = [policies_of(grid.run(game, learner, seed)) for game, seed in cells.tolist()]
    found = [aftermath(policies[0].rules, policies) for policies in saved]
    title = f"After one forced selfish split: {grid.labels[learner]}, {len(found)} {which}runs"
    figure, axes = style.canvas(title, (5.6, 4.2))
    for seat, name in enumerate(("player_0, who is forced in round 0", "player_1")):
        _mean_line(
            axes, [one.generosity for one in found], seat, marker="os"[seat], ms=4, label=name
        )
        _mean_line(
            axes,
            [one.usual_generosity for one in found],
            seat,
            ls=":",
            label=f"player_{seat}, if nobody is forced",
        )
    axes.set(xlabel="round", ylabel="chance of the equal split, as proposer", ylim=(-0.05, 1.05))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend(figure, columns=2)
    return figure


def _mean_line(axes: Axes, runs: list[Any], seat: int, **look: Any) -> None:
    shares = np.array([[by_seat[seat] for by_seat in run] for run in runs], float)
    axes.plot(np.ma.masked_invalid(shares).mean(axis=0), color=style.colour(seat), **look)
