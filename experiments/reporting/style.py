"""What all figures share: colours, labels and legends."""

import math
from collections.abc import Sequence
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from matplotlib.text import Text

from gathershare.envs.core.arrays import Array
from gathershare.envs.rules import FIELD_INFO
from gathershare.envs.theory import Phase
from gathershare.experiments.reporting.pictures import Drawing

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
PHASE_COLOURS = {
    Phase.SELFISHNESS: "#d55e00",
    Phase.EXPLOITATION: "#f0e442",
    Phase.GENEROSITY: "#56b4e9",
}
THEORY_COLOURS = (*PHASE_COLOURS.values(), "#8e6bbf", "#555555")
"""The same, and then those for play that no phase describes, and for no pure equilibrium."""
SERIES = (  # The rest of that palette, and then some of Paul Tol's. None is a phase's colour.
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#882255"),
    *("#332288", "#999933", "#663300", "#aa4499", "#888888"),
)
DASHES = ("-", "--", ":", "-.")
COLUMN, SMALL = 4.6, 8.5
"""A width in inches, and the smallest type that is still readable when it shrinks to a column."""
_LETTERS_AN_INCH = 11


def label(field: str) -> str:
    """The axis label of a field of `Rules`, or of a variant."""
    if field not in FIELD_INFO:
        return field
    return f"{field.replace('_', ' ')} {FIELD_INFO[field].symbol}".strip()


def colour(series: int) -> str:
    """The colour of the given line or learner."""
    return SERIES[series % len(SERIES)]


def _fitted(title: str, inches: float) -> str:
    """Matplotlib's own wrapping reads dollar signs as mathematics, whatever it is told."""
    unbroken = title.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
    return fill(unbroken, int(inches * _LETTERS_AN_INCH), break_on_hyphens=False)


def canvas(title: str = "", size: tuple[float, float] = (5.6, 5.0)) -> tuple[Figure, Axes]:
    """A figure with one plot. It needs no display and leaves pyplot's state alone."""
    figure = Drawing(figsize=size, layout="constrained")
    axes = figure.add_subplot()
    axes.set_title(_fitted(title, size[0]), fontsize=10)
    return figure, axes


def is_page_wide(panels: int) -> bool:
    """Whether so many plots need the width of a page, and not that of a column."""
    return panels > 12


def _columns(panels: int) -> int:
    return 4 if is_page_wide(panels) else 2 if panels == 4 else min(panels, 3)


def panel_grid(title: str, subtitles: Sequence[str] = ("",)) -> tuple[Figure, list[Axes]]:
    """A figure with a plot for each subtitle, whose type can be read when a paper prints it."""
    columns = _columns(len(subtitles))
    rows = math.ceil(len(subtitles) / columns)
    width = 2 * COLUMN if is_page_wide(len(subtitles)) else COLUMN
    height = 0.7 + rows * (2.9, 2.1, 1.55, 1.9)[columns - 1]
    figure = Drawing(figsize=(width, height), layout="constrained")
    figure.suptitle(_fitted(title, width), size=10)
    plots = [figure.add_subplot(rows, columns, place + 1) for place in range(len(subtitles))]
    for axes, subtitle in zip(plots, subtitles, strict=True):
        axes.set_title(_fitted(subtitle, 1.05 * width / columns), fontsize=SMALL, pad=5)
        axes.tick_params(labelsize=SMALL)
    return figure, plots


def finish(figure: Figure, handles: Sequence[Any]) -> None:
    """Label a `panel_grid` at its edges alone, and add its legend. A mesh gets a colour bar."""
    plots = list(figure.axes)
    columns = _columns(len(plots))
    for place, axes in enumerate(plots):
        if place % columns:
            axes.set_ylabel("")
            axes.tick_params(labelleft=False)
        if place + columns < len(plots):
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)
    if meshes := [handle for handle in handles if isinstance(handle, Collection)]:
        figure.colorbar(meshes[0], ax=plots, format="{x:.3g}", aspect=30)
    legend(figure, [handle for handle in handles if not isinstance(handle, Collection)])


def band(axes: Axes, x: Array, mean: Array, *low_and_high: Array, **look: Any) -> None:
    """A line, perhaps in a band from the lowest seed to the highest."""
    look.setdefault("marker", "o" if len(x) == 1 else "")
    axes.plot(x, mean, **look)
    if low_and_high:
        low, high = low_and_high
        axes.fill_between(x, low, high, color=look["color"], alpha=0.12, lw=0)


def band_key(label: str = "range of the seeds") -> Patch:
    """The legend's entry for bands."""
    return Patch(color="black", alpha=0.12, lw=0, label=label)


def log_axis(axes: Axes, axis: str, values: Array, most_ticks: int = 6) -> None:
    """Make the "x" or "y" axis logarithmic. Below its lowest power of ten it runs straight to 0."""
    positive = values[values > 1e-12]
    highest = math.ceil(np.log10(positive.max())) if len(positive) else 0
    lowest = max(math.floor(np.log10(positive.min(initial=10.0 ** (highest - 1)))), highest - 7)
    step = math.ceil((highest - lowest + 1) / most_ticks)
    ticks = 10.0 ** np.arange(highest, lowest - step, -step)
    getattr(axes, f"set_{axis}scale")("symlog", linthresh=ticks[-1], linscale=step)
    getattr(axes, f"set_{axis}ticks")([0, *ticks], ["0", *(f"{tick:g}" for tick in ticks)])
    axes.set(**{f"{axis}lim": (-0.15 * ticks[-1], ticks[0])})
    axes.minorticks_off()


def heat_map(
    axes: Axes,
    values: Array,
    rows: Sequence[str],
    columns: Sequence[str],
    colours: str,
    texts: Any = None,
    limits: tuple[float, float] | None = None,
) -> AxesImage:
    """A table of shaded cells, each with its text if there are any. A NaN is left blank."""
    image = axes.imshow(values, colours, clim=limits, aspect="auto", interpolation="nearest")
    is_tight = max(map(len, columns)) * len(columns) > 36
    turned: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(range(len(columns)), columns, size=SMALL, **(turned if is_tight else {}))
    axes.set_yticks(range(len(rows)), rows, size=SMALL)
    for row, column in np.ndindex(values.shape) if texts is not None else ():
        shade: Any = image.norm(values[row, column])
        ink = "white" if shade > 0.6 else "black"
        axes.text(column, row, texts[row][column], color=ink, ha="center", va="center", size=SMALL)
    return image


def with_literal_text(figure: Figure) -> Figure:
    """Have every text shown as it was typed. Matplotlib would read "$a_$b" as mathematics."""
    for text in figure.findobj(Text):
        is_tick_of_log_axis = text.get_text().startswith(r"$\mathdefault")
        if "$" in text.get_text() and not is_tick_of_log_axis:
            text.set_parse_math(False)
    return figure


def phase_patches(alpha: float = 1.0) -> list[Any]:
    """Legend entries for the phases."""
    return [Patch(facecolor=c, alpha=alpha, label=str(p)) for p, c in PHASE_COLOURS.items()]


def legend(figure: Figure, handles: Sequence[Any] | None = None, columns: int = 3) -> None:
    """A legend under the plots, in as many of `columns` as its longest entry leaves room for.

    Entries with the same label are shown once.
    """
    handles = figure.axes[0].get_legend_handles_labels()[0] if handles is None else handles
    distinct = {str(handle.get_label()): handle for handle in handles}
    if not distinct:
        return
    labels, handles = list(distinct), list(distinct.values())
    longest = max(map(len, labels))
    fitting = max(1, int(figure.get_figwidth() / (0.45 + 0.062 * longest)))
    look: dict[str, Any] = {
        "frameon": False,
        "fontsize": SMALL,
        "columnspacing": 1,
        "handlelength": 1.6,
    }
    place: Any = "outside lower center"
    box = figure.legend(handles, [""] * len(labels), loc=place, ncols=min(columns, fitting), **look)
    if figure.get_suptitle():  # The plots keep their height, however long the legend is.
        figure.set_figheight(figure.get_figheight() + 0.17 * len(labels) / min(columns, fitting))
    # Matplotlib would leave out a learner whose name begins with an underscore.
    for text, name in zip(box.get_texts(), labels, strict=True):
        text.set_text(name)
