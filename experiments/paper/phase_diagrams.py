"""The three-dimensional phase diagram, its sections, and the abundance window."""

from collections.abc import Callable, Iterable
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gathershare.envs.core.arrays import Array
from gathershare.envs.rules import Rules
from gathershare.envs.theory import Phase, closed_form
from gathershare.experiments.paper import questions
from gathershare.experiments.reporting import style
from gathershare.experiments.training.panels import PHASES

_DOT: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.6, "s": 26, "zorder": 4}
_DOT_KEY = Line2D([], [], ls="", marker="o", mfc="white", mec="black", label="Q-learners' phase")
_LINE_KEY = Line2D([], [], color="black", lw=1, label="closed form")


def _boundaries(s: Array, inequity: Any, steps: int) -> tuple[Array, Array, float]:
    """Where selfishness ends and generosity begins, and how far that is from the closed form."""
    s, inequity = np.broadcast_arrays(s, inequity)
    games = [Rules(*pair) for pair in zip(s.flat, inequity.flat, strict=True)]
    low = np.reshape([questions.selfish_until(game, steps) for game in games], s.shape)
    high = np.reshape([questions.generous_from(game, steps) for game in games], s.shape)
    closed_low, closed_high = _closed(s, inequity)
    gap = max(questions.largest_gap(low, closed_low), questions.largest_gap(high, closed_high))
    return np.nan_to_num(low, nan=1), np.nan_to_num(high, nan=1), gap


def _closed(s: Array, inequity: Any) -> tuple[Array, Array]:
    top = (1 + np.abs(s)) / 2
    generous = closed_form.generous_bound(top, inequity)
    return np.minimum(generous, closed_form.selfish_bound(top, inequity)), generous


def _dots(
    axes: Axes, xs: Iterable[float], game: Callable[[float, float], Rules], seed: int
) -> None:
    points = list(product(xs, np.linspace(0.05, 0.95, 10).tolist()))
    games = [game(*point) for point in points]
    colours = [style.PHASE_COLOURS[questions.phase(g, questions.learned(g, seed))] for g in games]
    axes.scatter(*np.transpose(points), c=colours, **_DOT)  # type: ignore[misc]


def volumes(seed: int) -> questions.Drawn:
    """The selfish volume, exploitation resting on it, and generosity above both."""
    s, inequity = np.meshgrid(np.linspace(0, 1, 21), np.linspace(0.05, 1, 20))
    low, high, gap = _boundaries(s, inequity, 10)
    figure = Figure(figsize=(11, 4), layout="constrained")
    layers = list(zip(PHASES, (0 * low, low, high), (low, high, 0 * low + 1), strict=True))
    for k, (phase, bottom, top) in enumerate(layers):
        axes: Any = figure.add_subplot(1, 3, k + 1, projection="3d", computed_zorder=False)
        look = {"color": style.PHASE_COLOURS[phase], "edgecolor": "#00000055", "lw": 0.3}
        if k:
            axes.plot_surface(s, inequity, bottom, color="#dddddd", alpha=0.4, lw=0, shade=False)
        present = np.where(top > bottom + 2e-3, 1, np.nan)
        for edge in (np.s_[-1, :], np.s_[:, -1], np.s_[0, :], np.s_[:, 0]):
            wall = (
                np.stack([a[edge], b[edge]])
                for a, b in ((s, s), (inequity, inequity), (bottom, top))
            )
            axes.plot_surface(*wall, color=look["color"], alpha=0.35, lw=0, shade=False)
        surface = bottom if phase == Phase.GENEROSITY else top
        axes.plot_surface(s, inequity, surface * present, shade=False, alpha=0.9, **look)
        axes.set(title=str(phase), xlabel="s", ylabel="δ", zlabel="γ", zlim=(0, 1))
        axes.view_init(20, -120)
        axes.set_box_aspect(None, zoom=0.82)
    return figure, {"largest gap to the closed form, in discount": gap}


def sections(seed: int) -> questions.Drawn:
    """The planes δ = 1/2 and δ = 1, with the time horizon 1/(1-γ) on the right."""
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    s = np.linspace(0, 1, 41)
    findings = {}
    for axes, inequity in zip(figure.subplots(1, 2), (0.5, 1.0), strict=True):
        low, high, gap = _boundaries(s, inequity, 14)
        for phase, bottom, top in zip(PHASES, (0, low, high), (low, high, 1), strict=True):
            axes.fill_between(s, bottom, top, color=style.PHASE_COLOURS[phase], alpha=0.5, lw=0)
        axes.plot(s, np.transpose(_closed(s, inequity)), color="black", lw=1)
        xs = np.linspace(0.05, 0.95, 10).tolist()
        _dots(axes, xs, lambda x, y, d=inequity: Rules(x, d, y), seed)  # type: ignore[misc]
        axes.set(xlim=(0, 1), ylim=(0, 1), title=f"δ = {inequity:g}")
        axes.set(xlabel=style.label("specialization"), ylabel=style.label("discount"))
        horizons = np.array([1, 1.5, 2, 3, 5, 10, np.inf])
        right = axes.secondary_yaxis("right", ylabel="time horizon 1/(1-γ)")
        right.set_yticks(1 - 1 / horizons, [f"{h:g}".replace("inf", "∞") for h in horizons])
        findings[f"δ = {inequity:g}: largest gap to the closed form"] = gap
        findings[f"δ = {inequity:g}: lowest discount that is not selfish"] = float(low.min())
        findings[f"δ = {inequity:g}: widest band of exploitation"] = float((high - low).max())
    style.legend(figure, [*style.phase_patches(0.5), _LINE_KEY, _DOT_KEY], columns=5)
    return figure, findings


def abundance(seed: int) -> questions.Drawn:
    """Generosity needs 1 - δ < 2θ/a <= 1: at δ = θ = 1/2, an abundance from 1 up to 2."""

    def game(abundance: float, discount: float) -> Rules:
        return Rules(0.7, 0.5, discount, abundance)

    figure, axes = style.canvas("The abundance window at s = 0.7, δ = θ = 1/2", (6.4, 5))
    xs, ys = np.arange(0.425, 2.6, 0.05), np.arange(0.005, 1, 0.01)
    phases = np.array([[PHASES.index(questions.exact_phase(game(x, y))) for x in xs] for y in ys])
    colours = ListedColormap(list(style.PHASE_COLOURS.values()))
    axes.pcolormesh(xs, ys, phases, cmap=colours, vmin=-0.5, vmax=2.5, alpha=0.5, rasterized=True)
    axes.vlines([1, 2], 0, 1, color="black", lw=1)
    axes.hlines(np.ravel(_closed(np.array(0.7), 0.5)), 1, 2, color="black", lw=1)
    _dots(axes, np.arange(0.5, 2.6, 0.2).tolist(), game, seed)
    axes.set(xlabel=style.label("abundance"), ylabel=style.label("discount"))
    style.legend(figure, [*style.phase_patches(0.5), _LINE_KEY, _DOT_KEY])
    inside = closed_form.window(xs, 0.5, 0.5)
    return figure, {
        "games outside the window": float(phases[:, ~inside].size),
        "of them, not selfish": float(np.count_nonzero(phases[:, ~inside])),
        "games inside whose phase depends on abundance": float(
            np.count_nonzero(phases[:, inside] != phases[:, inside][:, :1])
        ),
    }
