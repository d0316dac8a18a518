"""Cutting a grid into the points, lines or planes that figures can show."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.result_grid import ResultGrid, coordinate

_NOT_DRAWN = ("sharing", "weights", "memory", "partner", "seat", "task")


class Panel(NamedTuple):
    """One learner on part of a grid. `games` has their numbers, with one dimension an axis."""

    title: str
    learner: int
    axes: dict[str, Array]
    games: Array


def slug(title: str) -> str:
    """A title as part of a file's name."""
    without_thousands = re.sub(r"(?<=\d),(?=\d)", "", title)
    return re.sub(r"[^A-Za-z0-9.-]+", "_", without_thousands).strip("_")[:150]


def panels(grid: ResultGrid) -> Iterator[Panel]:
    """The two longest numeric axes are drawn, the discount upwards; the others make panels."""
    varied = grid.varied
    numeric = [name for name in varied if name not in _NOT_DRAWN and None not in varied[name]]
    longest = sorted(numeric, key=lambda name: -len(varied[name]))[:2]
    drawn = sorted((name for name in numeric if name in longest), key=lambda n: n == "discount")
    rest = [name for name in varied if name not in drawn]
    axes = {name: np.sort(varied[name]) for name in drawn}
    places = [{value: k for k, value in enumerate(axes[name].tolist())} for name in drawn]

    slices: dict[tuple[Any, ...], Array] = {}
    for game, task in enumerate(grid.tasks):
        fixed = tuple(coordinate(task, name) for name in rest)
        if fixed not in slices:
            slices[fixed] = np.full([len(place) for place in places], len(grid.tasks))
        cell = tuple(place[coordinate(task, n)] for n, place in zip(drawn, places, strict=True))
        slices[fixed][cell] = game
    for fixed, games in slices.items():
        values = [f"{n} = {terminal.value_text(x)}" for n, x in zip(rest, fixed, strict=True)]
        for learner, label in enumerate(grid.labels):
            if grid.done[games, learner].any():
                yield Panel(", ".join([label, *values]), learner, axes, games)


def edges(centres: Array) -> Array:
    """The borders of cells around sorted values."""
    middles = (centres[1:] + centres[:-1]) / 2
    return np.array([2 * centres[0] - middles[0], *middles, 2 * centres[-1] - middles[-1]])
