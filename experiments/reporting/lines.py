"""Figures with one number on each axis: a line of games, and learning curves."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from gathershare.envs.core.arrays import Array
from gathershare.envs.theory import closed_form
from gathershare.experiments.reporting import style
from gathershare.experiments.reporting.panels import Panel, edges
from gathershare.experiments.reporting.results import PHASES, Results, over_seeds

_SIZE = 5.6, 3.9
_SEAT_COLOURS = "#000000", "#cc79a7", "#009e73", "#0072b2"  # They stand out from the phases.


def _band(axes: Axes, x: Array, by_seed: Array, top: float | None, **look: Any) -> None:
    mean, low, high = over_seeds(by_seed)
    axes.plot(x, mean, **look)
    axes.fill_between(x, low.clip(0, top), high.clip(0, top), color=look["color"], alpha=0.15, lw=0)


def _seat_name(results: Results, seat: int) -> str:
    return f"player_{seat}" if results.seats > 1 else "mean over players"


def _line(results: Results, panel: Panel, what: str) -> tuple[Figure, Axes, Array, list[Any]]:
    """A plot over the panel's axis, with the exact phase of each game behind it."""
    ((name, x),) = panel.axes.items()
    figure, axes = style.canvas(f"{what}: {panel.title}", _SIZE)
    borders, patches = edges(x), {}
    for k, game in enumerate(panel.games):
        if not np.isnan(theory := np.fmax.reduce(results.theory[game], axis=None)):
            phase = PHASES[int(theory)]
            look = {"color": style.PHASE_COLOURS[phase], "alpha": 0.3, "lw": 0}
            patches[phase] = axes.axvspan(*borders[k : k + 2], label=f"exact: {phase}", **look)  # type: ignore[arg-type]
    axes.set(xlabel=style.label(name), xlim=borders[[0, -1]])
    if x.dtype.kind == "i":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure, axes, x, list(patches.values())


def phases(results: Results, panel: Panel) -> Figure:
    """Learned generosity along a line of games."""
    figure, axes, x, patches = _line(results, panel, "Learned generosity")
    for seat in range(results.seats):
        by_seed = results.generosity[panel.games, panel.learner, :, seat].T
        look = {"color": _SEAT_COLOURS[seat], "marker": "osD^"[seat], "ms": 6 - seat * 1.2}
        _band(axes, x, by_seed, 1, ls=style.DASHES[seat], label=_seat_name(results, seat), **look)
    axes.set(ylabel="generosity", ylim=(-0.05, 1.05))
    style.legend(figure, [*axes.get_lines(), *patches])
    return figure


def nash_conv(results: Results, panel: Panel) -> Figure:
    """NashConv along a line of games."""
    figure, axes, x, patches = _line(results, panel, "Mean NashConv")
    by_seed = results.nash_conv[panel.games, panel.learner].T
    _band(axes, x, by_seed, None, color="black", marker="o", ms=4, clip_on=False)
    axes.set(ylabel="NashConv", ylim=(0, None if np.nanmax(by_seed) else 1))
    if patches:
        style.legend(figure, patches)
    return figure


def curves(results: Results) -> dict[str, Figure]:
    """Exact generosity, value and NashConv during training, averaged over the games."""
    seats, figures = results.seats, {}
    columns = {"generosity": range(2, 2 + seats), "value": range(2 + seats, 2 + 2 * seats)}
    for what, chosen in (columns | {"NashConv": range(1, 2)}).items():
        over = ", mean over games" * (len(results.games) > 1)
        figure, axes = style.canvas(f"{what[0].upper()}{what[1:]} during training{over}", _SIZE)
        for k, (algo, curve) in enumerate(results.curves.items()):
            for seat, column in enumerate(chosen):
                name = algo if what == "NashConv" else f"{algo}, {_seat_name(results, seat)}"
                look = {"color": style.colour(k), "ls": style.DASHES[seat], "label": name}
                top = 1 if what == "generosity" else None
                _band(axes, curve[0, :, 0], curve[:, :, column], top, **look)
        theory = closed_form.theory_generosity(results.first_game)
        if (
            what == "value"
            and len(results.games) == 1
            and theory
            and results.first_game.splits == 2
        ):
            exact = np.array(closed_form.values(results.first_game, theory))
            for seat, value in enumerate(exact if seats > 1 else [exact.mean()]):
                axes.axhline(value, color="grey", lw=0.8, label=None if seat else "theory")
        axes.set(xlabel="rounds", ylabel=what)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        style.legend(figure)
        figures[what] = figure
    return figures
