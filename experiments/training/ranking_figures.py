"""Figures that compare learners: the ranking, and a heat map over two settings."""

import json
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from gathershare.experiments.plan import varied_settings
from gathershare.experiments.reporting import style
from gathershare.experiments.reporting.pictures import Drawing
from gathershare.experiments.training.finding import scope_in_title
from gathershare.experiments.training.outcomes import Outcomes
from gathershare.experiments.training.ranking import Ranking

MOST_LEARNERS = 30
_MOST_CELLS_ACROSS_WITH_NUMBERS = 6


def learners(outcomes: Outcomes, ranking: Ranking) -> Figure:
    """Each learner's mean NashConv or, beside a partner, what both eat and the learner's regret."""
    means = ranking.means[:MOST_LEARNERS]
    names = [fill(label, 26, break_on_hyphens=False) for label in means.label]
    height = 1.5 + len(names) * 0.17 * (1.5 + max(name.count("\n") for name in names))
    figure = Drawing(figsize=(style.COLUMN, height), layout="constrained")
    title = "Food and regret" if outcomes.partners else "Learners, the best first"
    if not ranking.common.is_fair:
        title = "Learners"
    figure.suptitle(title + scope_in_title(ranking), size=10)
    distance = "scaled_regret" if outcomes.partners else "scaled_distance"
    columns = ["food", distance] if outcomes.partners else [distance]
    plots = figure.subplots(1, len(columns), sharey=True, squeeze=False)[0]
    rows = np.arange(len(means))
    handles = [Line2D([], [], color="black", marker="o", ls="", label="the learner's mean")]
    for axes, column in zip(plots, columns, strict=True):
        by_seed = ranking.by_seed(column).loc[means.index]
        ranks = by_seed.index.get_level_values("learner").map(ranking.ranks)
        distinct = np.unique(np.column_stack([by_seed, ranks]), axis=0)
        look: dict[str, Any] = {"ls": "", "clip_on": False}
        seeds = axes.plot(*distinct.T, marker="|", color="grey", label="a seed", **look)
        axes.plot(means[column], rows, marker="o", color="black", **look)
        axes.grid(axis="y", color="#eeeeee")
    style.log_axis(plots[-1], "x", np.append(by_seed, means[distance]), most_ticks=3)
    plots[-1].set_xlabel(("regret" if outcomes.partners else "NashConv") + outcomes.a_round)
    if outcomes.partners:
        look |= {"marker": "s", "ms": 9, "mfc": "none", "color": "black"}
        handles += plots[0].plot(means.partners_food, rows, label="its partner's", **look)
        plots[0].set_xlabel("food a round")
    plots[0].set_yticks(rows, names, fontsize=style.SMALL)
    plots[0].set_ylim(len(rows) - 0.5, -0.5)
    style.legend(figure, [*handles, seeds[0]])
    return figure


def two_settings(outcomes: Outcomes, ranking: Ranking) -> tuple[list[int], pd.DataFrame] | None:
    """The best algorithm that was run over exactly two settings: its learners, and their values.

    The budget counts as a setting.
    """
    for name in dict.fromkeys(outcomes.learners[place][0].name for place in ranking.ranks):
        own = {k: pair for k, pair in enumerate(outcomes.learners) if pair[0].name == name}
        keys = varied_settings(learner for learner, _ in own.values())
        if len({rounds for _, rounds in own.values()}) > 1:
            keys.append("rounds")
        settings = [one.all_settings | {"rounds": rounds} for one, rounds in own.values()]
        values = pd.DataFrame([{key: _text(one.get(key)) for key in keys} for one in settings])
        if len(keys) == 2 and not values.duplicated().any():
            return list(own), values
    return None


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _in_order(texts: pd.Series) -> list[str]:
    """Numbers rise, and anything else stays as it was given."""
    found = pd.Series(texts.unique())
    return list(found[pd.to_numeric(found, errors="coerce").sort_values(kind="stable").index])


def heat_map(ranking: Ranking, name: str, places: list[int], values: pd.DataFrame) -> Figure:
    """The ranking's measure for each pair of values. The best cell has a frame."""
    up, across = values.columns
    rows, columns = _in_order(values[up]), _in_order(values[across])
    places_by_cell = values[up].map(rows.index), values[across].map(columns.index)
    cells = np.full((len(rows), len(columns)), np.nan)
    cells[places_by_cell] = ranking.means[ranking.measure].reindex(places)
    is_food = ranking.measure == "food"
    texts = np.where(np.isnan(cells), "", np.char.mod(f"%{ranking.form}", cells))
    has_room = max(cells.shape) <= _MOST_CELLS_ACROSS_WITH_NUMBERS
    figure, (axes,) = style.panel_grid(
        f"{ranking.name[0].upper()}{ranking.name[1:]}{scope_in_title(ranking)}: {name}"
    )
    colours = "Greens" if is_food else "Purples"
    image = style.heat_map(axes, cells, rows, columns, colours, texts if has_room else None)
    figure.colorbar(image, format="{x:.3g}", label=f"{'higher' if is_food else 'lower'} is better")
    look: dict[str, Any] = {"fill": False, "lw": 2.5, "clip_on": False, "label": "the best"}
    for learner, row, column in zip(places, *places_by_cell, strict=True):
        if ranking.is_best(learner):
            axes.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, **look))
    axes.set(xlabel=across, ylabel=up)
    style.legend(figure)
    return figure
