"""Cutting a grid into the points, lines or planes that figures can show."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.results import Results


class Panel(NamedTuple):
    """One learner on part of a grid. `games` has their numbers, with one dimension an axis."""

    title: str
    learner: int
    axes: dict[str, Array]
    games: Array


def panels(results: Results) -> Iterator[Panel]:
    """The two longest numeric axes are drawn, the discount upwards; the others make panels."""
    varied = results.varied
    numeric = [name for name in varied if name not in ("sharing", "weights")]
    longest = sorted(numeric, key=lambda name: -len(varied[name]))[:2]
    drawn = sorted((name for name in numeric if name in longest), key=lambda n: n == "discount")
    rest = [name for name in varied if name not in drawn]

    games = np.arange(len(results.games)).reshape([len(values) for values in varied.values()])
    games = games.transpose([list(varied).index(name) for name in (*rest, *drawn)])
    for dimension, name in enumerate(drawn, len(rest)):
        games = games.take(np.argsort(varied[name]), axis=dimension)
    axes = {name: np.sort(varied[name]) for name in drawn}
    for place in product(*(range(len(varied[name])) for name in rest)):
        values = [
            f"{name} = {terminal.value_text(varied[name][k])}"
            for name, k in zip(rest, place, strict=True)
        ]
        for learner, algo in enumerate(results.algos):
            if results.done[games[place], learner].any():
                yield Panel(", ".join([algo, *values]), learner, axes, np.asarray(games[place]))


def edges(centres: Array) -> Array:
    """The borders of cells around sorted values."""
    middles = (centres[1:] + centres[:-1]) / 2
    return np.array([2 * centres[0] - middles[0], *middles, 2 * centres[-1] - middles[-1]])
