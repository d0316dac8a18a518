"""Figures of games with memory: where reciprocity is found, and the answer to one selfish split."""

import math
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
from gathershare.experiments.reporting.terminal import counted
from gathershare.experiments.storing.run_folder import policies_of
from gathershare.experiments.training import planes
from gathershare.experiments.training.exact_phases import PHASES
from gathershare.experiments.training.outcomes import Outcomes
from gathershare.experiments.training.panels import Panel

MOST_RUNS = 100
_REGIONS = {
    "selfish": "#f4c7a1",
    "generous only by reciprocity": "#a6dcc6",
    "generous by need": "#a9d8f4",
}


def has_regions(outcomes: Outcomes, panel: Panel) -> bool:
    """Whether the panel is a plane, with the discount upwards, whose three regions are known."""
    is_known = closed_form.reciprocity_from(outcomes.games[panel.games.min()]) is not None
    across_is_real = all(values.dtype.kind == "f" for values in panel.axes.values())
    return (
        list(panel.axes)[1:] == ["discount"]
        and is_known
        and across_is_real
        and outcomes.exact_phases(panel).preferences == ()
    )


def _thresholds(outcomes: Outcomes, panel: Panel, across: Array) -> tuple[Array, Array]:
    """The discounts from which reciprocity, and need, can keep everybody generous."""
    rules = replace(outcomes.games[panel.games.min()], memory=0)
    name = next(iter(panel.axes))
    games = [replace(rules, **{name: x}) for x in across.tolist()]
    need = [(closed_form.phase_changes(game) or {}).get(Phase.GENEROSITY, 1.0) for game in games]
    return np.array([closed_form.reciprocity_from(game) for game in games]), np.array(need)


def regions(outcomes: Outcomes, panels: Sequence[Panel]) -> Figure:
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
        reciprocity, need = _thresholds(outcomes, panel, across)
        axes.plot(across, np.where(need < 1, need, 1.05), color="black", lw=1.2)
        axes.plot(across, np.where(reciprocity < 1, reciprocity, 1.05), "--", color="black", lw=1.2)
        if axes is first:
            bounds = 0 * need, reciprocity, need, 0 * need + 1
            for k, colour in enumerate(_REGIONS.values()):
                axes.fill_between(across, bounds[k], bounds[k + 1], color=colour, lw=0)
            axes.set_title("exact", fontsize=9)
            continue
        generous = outcomes.cells(panel, Phase.GENEROSITY) / outcomes.cells(panel, "runs")
        mesh = planes.cells(axes, panel, generous, cmap="Blues", vmin=0, vmax=1.0)
        held = outcomes.cells(panel, "reciprocal") > 0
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


def response(outcomes: Outcomes, axes: Axes, panel: Panel) -> list[Any]:
    """Both players' exact generosity after player_0 is forced to be selfish once.

    It is a mean over a learner's runs that ended generous or, if none did, over all of them.
    """
    runs = outcomes.judged[outcomes.judged.has_memory & (outcomes.judged.learner == panel.learner)]
    generous = runs[runs.phase == PHASES.index(Phase.GENEROSITY)]
    runs = generous if len(generous) else runs
    runs = runs[:: math.ceil(len(runs) / MOST_RUNS)]
    saved = [policies_of(outcomes.runs.result(run)[1]) for run in runs.itertuples()]
    found = [aftermath(policies[0].rules, policies) for policies in saved]
    for seat, name in enumerate(("player_0, forced in round 0", "player_1")):
        forced, usual = [one.generosity for one in found], [one.usual_generosity for one in found]
        _mean_line(axes, forced, seat, marker="os"[seat], ms=3, label=name)
        _mean_line(axes, usual, seat, ls=":", label=f"player_{seat}, if nobody is forced")
    which = counted(len(runs), "generous run" if len(generous) else "run")
    axes.text(0.97, 0.5, which, transform=axes.transAxes, ha="right", size=style.SMALL)
    axes.set(xlabel="round", ylabel="generosity", ylim=(-0.05, 1.05))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return list(axes.get_lines())


def _mean_line(axes: Axes, runs: list[Any], seat: int, **look: Any) -> None:
    shares = np.array([[by_seat[seat] for by_seat in run] for run in runs], float)
    axes.plot(np.ma.masked_invalid(shares).mean(axis=0), color=("black", "#999999")[seat], **look)
