"""The one picture of a check: a bar for each probe."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from gathershare.experiments.reporting import style

_COLOURS = {"passed": style.colour(0), "failed": style.colour(1), "unsure": "#999999"}
_DOTS: dict[str, Any] = {"marker": "o", "markersize": 3, "color": "black", "linestyle": ""}


def draw(probes: Sequence[dict[str, Any]], mark: str = "") -> Figure:
    """Bars start at 50%, so that those of failed probes point the other way."""
    height = 1.6 + 0.2 * len(probes)
    figure, axes = style.canvas(size=(5.6, height))
    title = f"How often it makes the right choice in each probe\n{mark.strip()}"
    figure.suptitle(title.strip(), size=10)
    for row, probe in enumerate(probes):
        chances, status = probe["chance_of_right"], probe["status"]
        axes.barh(row, fmean(chances) - 0.5, left=0.5, color=_COLOURS[status])
        axes.plot(chances, [row] * len(chances), **_DOTS)
    names = [f"{probe['probe'].removeprefix('probe/')} ({probe['right']})" for probe in probes]
    axes.set_yticks(range(len(probes)), names, fontsize=8.5)
    axes.set_ylim(len(probes) - 0.4, -0.6)
    axes.set_ylabel("probe (and its right choice)")
    axes.set_xlim(-0.02, 1.02)
    axes.set_xlabel("probability of the right choice")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.axvline(0.5, color="black", linewidth=0.8)
    bars = [Patch(facecolor=colour, label=status) for status, colour in _COLOURS.items()]
    style.legend(figure, [*bars, Line2D([], [], label="one seed", **_DOTS)], columns=4)
    return figure
