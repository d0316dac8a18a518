"""What all figures share: colours, labels and legends."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.text import Text

from gathershare.envs.rules import FIELD_INFO
from gathershare.envs.theory import Phase
from gathershare.experiments.reporting.pictures import Drawing

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
PHASE_COLOURS = {
    Phase.SELFISHNESS: "#d55e00",
    Phase.EXPLOITATION: "#f0e442",
    Phase.GENEROSITY: "#56b4e9",
}
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
DASHES = ("-", "--", ":", "-.")
_LETTERS_AN_INCH = 11


def label(field: str) -> str:
    """The axis label of a field of `Rules`."""
    return f"{field.replace('_', ' ')} {FIELD_INFO[field].symbol}".strip()


def colour(series: int) -> str:
    """The colour of the given line or learner."""
    return SERIES[series % len(SERIES)]


def canvas(title: str = "", size: tuple[float, float] = (5.6, 5.0)) -> tuple[Figure, Axes]:
    """A figure with one plot. It needs no display and leaves pyplot's state alone."""
    figure = Drawing(figsize=size, layout="constrained")
    axes = figure.add_subplot()
    # Matplotlib's own wrapping reads dollar signs as mathematics, whatever it is told.
    letters = int(size[0] * _LETTERS_AN_INCH)
    axes.set_title(fill(title, letters, break_on_hyphens=False), fontsize=10)
    return figure, axes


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
    """A legend under the plots, in as many of `columns` as its longest entry leaves room for."""
    handles = figure.axes[0].get_legend_handles_labels()[0] if handles is None else handles
    labels = [str(handle.get_label()) for handle in handles]
    longest = max(map(len, labels), default=0)
    fitting = max(1, int(figure.get_figwidth() / (0.45 + 0.062 * longest)))
    look: dict[str, Any] = {
        "frameon": False,
        "fontsize": 8.5,
        "columnspacing": 1,
        "handlelength": 1.6,
    }
    place: Any = "outside lower center"
    box = figure.legend(handles, [""] * len(labels), loc=place, ncols=min(columns, fitting), **look)
    # Matplotlib would leave out a learner whose name begins with an underscore.
    for text, name in zip(box.get_texts(), labels, strict=True):
        text.set_text(name)
