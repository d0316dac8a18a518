"""Figures with one number on each axis: a line of games, learning curves, learners side by side."""

from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from gathershare.envs.core.arrays import Array
from gathershare.envs.theory import closed_form
from gathershare.experiments.reporting import intervals, style
from gathershare.experiments.training.exact_phases import PHASES
from gathershare.experiments.training.panels import Panel, edges
from gathershare.experiments.training.result_grid import ResultGrid

MOST_CURVES, MOST_LEARNERS = 14, 40
_SIZE = 5.6, 4.2
_SEAT_COLOURS = "#000000", "#cc79a7", "#009e73", "#0072b2"  # They stand out from the phases.


def _band(axes: Axes, x: Array, by_seed: Array, **look: Any) -> None:
    """The mean over the first axis, in a band from the lowest seed to the highest."""
    data = np.ma.masked_invalid(by_seed)
    look.setdefault("marker", "o" if len(x) == 1 else "")
    axes.plot(x, data.mean(axis=0), **look)
    axes.fill_between(x, data.min(axis=0), data.max(axis=0), color=look["color"], alpha=0.15, lw=0)


def _band_key(grid: ResultGrid) -> list[Any]:
    return (
        [Patch(color="black", alpha=0.15, lw=0, label="range of the seeds")]
        if grid.seeds > 1
        else []
    )


def _seat_name(grid: ResultGrid, panel: Panel, seat: int) -> str:
    if grid.seats == 1:
        return "mean over players"
    point = grid.points[panel.games.min()]
    is_partners = point["partner"] is not None and seat != point["seat"]
    return f"player_{seat}" + (" (the partner)" if is_partners else "")


def _line(grid: ResultGrid, panel: Panel, what: str) -> tuple[Figure, Axes, Array, list[Any]]:
    """A plot over the panel's axis, with what is exactly known of each game behind it."""
    ((name, x),) = panel.axes.items()
    figure, axes = style.canvas(f"{what}: {panel.title}", _SIZE)
    borders = edges(x)
    keys = {}
    for k, game in enumerate(panel.games):
        if not np.isnan(grid.theory[game, panel.learner]):
            phase = PHASES[int(grid.theory[game, panel.learner])]
            look: dict[str, Any] = {"color": style.PHASE_COLOURS[phase], "alpha": 0.3, "lw": 0}
            keys[str(phase)] = axes.axvspan(
                borders[k], borders[k + 1], label=f"exact: {phase}", **look
            )
        if grid.contested[game, panel.learner]:
            look = {"facecolor": "none", "edgecolor": "#777777", "hatch": "//", "lw": 0}
            keys["two"] = axes.axvspan(borders[k], borders[k + 1], label="two equilibria", **look)
    runs = panel.games, panel.learner
    for label, marker, flagged in (
        ("failed seeds", "x", grid.failed),
        ("undecided seeds", "s", grid.undecided == 1),
    ):
        cells = flagged[runs].any(axis=-1)
        if cells.any():
            look = {"transform": axes.get_xaxis_transform(), "mfc": "none", "clip_on": False}
            axes.plot(x[cells], np.ones(cells.sum()), marker, color="#d55e00", label=label, **look)
    axes.set(xlabel=style.label(name), xlim=borders[[0, -1]])
    if x.dtype.kind == "i":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure, axes, x, [*_band_key(grid), *keys.values()]


def phases(grid: ResultGrid, panel: Panel) -> Figure:
    """Learned generosity along a line of games."""
    figure, axes, x, keys = _line(grid, panel, "Learned generosity")
    for seat in range(grid.seats):
        by_seed = grid.generosity[panel.games, panel.learner, :, seat].T
        look = {"color": _SEAT_COLOURS[seat], "marker": "osD^"[seat], "ms": 6 - seat * 1.2}
        _band(axes, x, by_seed, ls=style.DASHES[seat], label=_seat_name(grid, panel, seat), **look)
    axes.set(ylabel="generosity", ylim=(-0.05, 1.05))
    style.legend(figure, [*axes.get_lines(), *keys])
    return figure


def nash_conv(grid: ResultGrid, panel: Panel) -> Figure:
    """NashConv, or regret, along a line of games."""
    figure, axes, x, keys = _line(grid, panel, f"Mean {grid.distance_name}")
    by_seed = grid.nash_conv[panel.games, panel.learner].T
    _band(axes, x, by_seed, color="black", marker="o", ms=4, clip_on=False, label="mean")
    axes.set(ylabel=grid.distance_name, ylim=(0, None if (by_seed > 0).any() else 1))
    style.legend(figure, [*axes.get_lines(), *keys])
    return figure


def curves(grid: ResultGrid, field: str) -> Figure:
    """One field of `Curves` during training, averaged over the games."""
    what = {"distance": grid.mean_distance_name, "food": "food a round"}.get(field, field)
    over = ", mean over games" if len(grid.games) > 1 else ""
    labels = grid.labels[:MOST_CURVES]
    size = _SIZE[0], _SIZE[1] + 0.12 * len(labels)
    figure, axes = style.canvas(f"{what[0].upper()}{what[1:]} during training{over}", size)
    sides = [""] if field == "distance" else _sides(grid)
    for k, label in enumerate(labels):
        if (means := grid.curves[k].means(by_side=len(sides) > 1)) is None:
            continue
        for side, by_seed in enumerate(np.moveaxis(getattr(means, field), -1, 0)):
            dashes = style.DASHES[(side + k // len(style.SERIES)) % len(style.DASHES)]
            look = {"color": style.colour(k), "ls": dashes, "label": label + sides[side]}
            _band(axes, means.rounds, by_seed, **look)
    handles = axes.get_lines()[:]
    if field == "food":
        handles += _theorys_food(axes, grid, by_seat=len(sides) > 1)
    is_players_mean = field != "distance" and len(sides) == 1
    axes.set(xlabel="rounds", ylabel=f"{what}, mean over players" if is_players_mean else what)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    style.legend(figure, [*handles, *_band_key(grid)])
    return figure


def _sides(grid: ResultGrid) -> list[str]:
    """What is added to a learner's name, for each of its curves."""
    if grid.has_partner:
        partners = {point["partner"] for point in grid.points}
        return ["", f": its partner {partners.pop()}" if len(partners) == 1 else ": its partners"]
    if grid.seats > 1 and len(grid.labels) <= 3:
        return [f", player_{seat}" for seat in range(grid.seats)]
    return [""]


def _theorys_food(axes: Axes, grid: ResultGrid, by_seat: bool) -> list[Any]:
    """If there is one game and it has one answer, draw its food. Returns the legend's entry."""
    if len(grid.games) > 1 or grid.has_fixed_partner or grid.has_preferences:
        return []
    rules = grid.games[0]
    generosity = closed_form.theory_generosity(rules)
    if generosity is None or rules.splits > 2:
        return []
    food = (1 - rules.discount) * np.array(closed_form.values(rules, generosity))
    look: dict[str, Any] = {"color": "grey", "lw": 0.8, "label": "theory"}
    lines = [axes.axhline(amount, **look) for amount in (food if by_seat else [food.mean()])]
    return lines[:1]


def learners(grid: ResultGrid) -> Figure:
    """For each learner, the share of its runs that succeed, with its interval."""
    what = "end in a best response" if grid.has_fixed_partner else "end in an equilibrium"
    labels = grid.labels[:MOST_LEARNERS]
    figure, axes = style.canvas(f"Runs that {what}", (5.6, 1.6 + 0.3 * len(labels)))
    for k in range(len(labels)):
        verdicts = grid.stable[:, k][grid.done[:, k]]
        if verdicts.size:
            mean, low, high = intervals.share(verdicts.mean(), verdicts.size)
            axes.plot([low, high], [k, k], color=style.colour(k))
            axes.plot(mean, k, "o", color=style.colour(k), clip_on=False)
    axes.set_yticks(range(len(labels)), [fill(label, 40) for label in labels], fontsize=9)
    axes.set(xlim=(0, 1), ylim=(len(labels) - 0.5, -0.5), xlabel="share, with its 95% interval")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure
