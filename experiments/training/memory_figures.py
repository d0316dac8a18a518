"""Figures of games with memory: where reciprocity is found, and the answer to one selfish split."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from gathershare.envs.core.arrays import Array
from gathershare.envs.theory import Phase, aftermath, closed_form
from gathershare.experiments.reporting import style
from gathershare.experiments.reporting.terminal import counted
from gathershare.experiments.training import planes
from gathershare.experiments.training.outcomes import Outcomes
from gathershare.experiments.training.panels import PHASES, Panel

MOST_RUNS = 100
EXACT = "exact"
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
        and not outcomes.is_alone
        and not outcomes.preferences(panel)
    )


def _thresholds(outcomes: Outcomes, panel: Panel, across: Array) -> tuple[Array, Array]:
    """The discounts from which reciprocity, and need, can keep everybody generous."""
    rules = replace(outcomes.games[panel.games.min()], memory=0)
    name = next(iter(panel.axes))
    games = [replace(rules, **{name: x}) for x in across.tolist()]
    need = [(closed_form.phase_changes(game) or {}).get(Phase.GENEROSITY, 1.0) for game in games]
    return np.array([closed_form.reciprocity_from(game) for game in games]), np.array(need)


def regions(outcomes: Outcomes, axes: Axes, panel: Panel) -> list[Any]:
    """The share of seeds that end generous, under the boundaries of the three exact regions.

    A panel with the title `EXACT` shows those regions themselves.
    """
    borders, _ = planes.frame(axes, panel)
    across = np.linspace(borders[0] + 1e-9, borders[-1] - 1e-9, 60)
    reciprocity, need = _thresholds(outcomes, panel, across)
    handles: list[Any] = []
    for name, dashes, line in (("reciprocity", "--", reciprocity), ("need", "-", need)):
        heights, label = np.where(line < 1, line, 1.05), f"{name} works above this line"
        handles += axes.plot(across, heights, dashes, color="black", lw=1.2, label=label)
    if panel.title == EXACT:
        bounds = pairwise([np.zeros_like(need), reciprocity, need, np.ones_like(need)])
        for (name, colour), (low, high) in zip(_REGIONS.items(), bounds, strict=True):
            axes.fill_between(across, low, high, color=colour, lw=0)
            handles.append(Patch(color=colour, label=name))
        return handles
    generous = outcomes.cells(panel, Phase.GENEROSITY) / outcomes.cells(panel, "runs")
    handles.append(planes.cells(axes, panel, generous, cmap="Purples", vmin=0, vmax=1))
    held, label = outcomes.cells(panel, "reciprocal") > 0, "some seeds are Nash by reciprocity"
    return handles + planes.mark_cells(axes, panel, held, label, 0.7, marker="o", mfc="white")


def response(compared: pd.DataFrame, outcomes: Outcomes, axes: Axes, panel: Panel) -> list[Any]:
    """Both players' exact generosity after player_0 is forced to be selfish once.

    It is a mean over a learner's `compared` runs that ended generous or, if none did, over all.
    """
    runs = compared[compared.learner == panel.learner]
    generous = runs[runs.phase == PHASES.index(Phase.GENEROSITY)]
    runs = generous if len(generous) else runs
    runs = runs[:: math.ceil(len(runs) / MOST_RUNS)]
    saved = [outcomes.runs.folders[run.folder].policies(run.run) for run in runs.itertuples()]
    found = [aftermath(policies[0].rules, policies) for policies in saved]
    for seat, name in enumerate(("player_0, forced in round 0", "player_1")):
        forced, usual = [one.generosity for one in found], [one.usual_generosity for one in found]
        _mean_line(axes, forced, seat, marker="os"[seat], ms=3, label=name)
        _mean_line(axes, usual, seat, ls=":", label=f"player_{seat}, if nobody is forced")
    which = counted(len(runs), "generous run" if len(generous) else "run")
    which += f"\nin {counted(runs.task.nunique(), 'game')}"
    axes.text(0.97, 0.5, which, transform=axes.transAxes, ha="right", size=style.SMALL)
    axes.set(xlabel="round", ylabel="generosity", ylim=(-0.05, 1.05))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return list(axes.get_lines())


def _mean_line(axes: Axes, runs: list[Any], seat: int, **look: Any) -> None:
    shares = np.array([[by_seat[seat] for by_seat in run] for run in runs], float)
    axes.plot(np.ma.masked_invalid(shares).mean(axis=0), color=("black", "#999999")[seat], **look)
