"""Plots of a line of games. Each draws one panel, and returns its entries in the legend."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gathershare.envs.core.arrays import Array
from gathershare.experiments.reporting import style
from gathershare.experiments.training.outcomes import Outcomes
from gathershare.experiments.training.panels import THEORIES, Panel, edges


def _background(outcomes: Outcomes, axes: Axes, panel: Panel) -> list[Any]:
    """What is exactly known of each game, and marks above those with odd seeds."""
    ((name, x),) = panel.axes.items()
    borders, keys = edges(x), []
    contested = outcomes.cells(panel, "contested")
    for k, place in enumerate(outcomes.cells(panel, "theory")):
        if not np.isnan(place):
            look: dict[str, Any] = {
                "color": style.THEORY_COLOURS[int(place)],
                "alpha": 0.3,
                "lw": 0,
            }
            label = f"exact: {THEORIES[int(place)]}"
            keys.append(axes.axvspan(*borders[k : k + 2], label=label, **look))
        if contested[k] == 1:
            look = {"facecolor": "none", "edgecolor": "#777777", "hatch": "//", "lw": 0}
            keys.append(axes.axvspan(*borders[k : k + 2], label="two equilibria", **look))
    for what, marker in (("failed", "x"), ("undecided", "v")):
        if len(odd := x[outcomes.cells(panel, what) > 0]):
            look = {"transform": axes.get_xaxis_transform(), "mfc": "none", "clip_on": False}
            axes.plot(odd, np.ones(len(odd)), marker, color="black", label=f"{what} seeds", **look)
    axes.set(xlabel=style.label(name), xlim=borders[[0, -1]])
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=x.dtype.kind == "i"))
    return [style.band_key(), *keys] if outcomes.seeds > 1 else keys


def _spread(outcomes: Outcomes, panel: Panel, column: str) -> list[Array]:
    """Each game's place on the axis, and the mean, lowest and highest of its seeds."""
    over_seeds = [outcomes.cells(panel, f"{how}_{column}") for how in ("mean", "min", "max")]
    return [*panel.axes.values(), *over_seeds]


def phases(outcomes: Outcomes, axes: Axes, panel: Panel) -> list[Any]:
    """Learned generosity."""
    keys = _background(outcomes, axes, panel)
    for side, name in enumerate(outcomes.sides):
        look: dict[str, Any] = {"color": "black", "ls": style.DASHES[side], "label": name}
        look |= {"marker": "osD^"[side], "ms": 6 - 1.5 * bool(side), "mfc": "w" if side else "k"}
        style.band(axes, *_spread(outcomes, panel, f"side_{side}"), **look)
    axes.set(ylabel="generosity", ylim=(-0.05, 1.05))
    return [*axes.get_lines(), *keys]


def nash_conv(outcomes: Outcomes, axes: Axes, panel: Panel) -> list[Any]:
    """NashConv, or regret. All panels share one log axis."""
    keys = _background(outcomes, axes, panel)
    look: dict[str, Any] = {"color": "black", "marker": "o", "ms": 4, "clip_on": False}
    style.band(axes, *_spread(outcomes, panel, "scaled_distance"), label="mean", **look)
    style.log_axis(axes, "y", outcomes.judged.scaled_distance.to_numpy())
    axes.set_ylabel(outcomes.distance_name)
    return [*axes.get_lines(), *keys]
