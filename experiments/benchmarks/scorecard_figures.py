"""A scorecard's figures."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gathershare.experiments.benchmarks import Json, suites, wording
from gathershare.experiments.benchmarks.statistics import SIGNIFICANCE
from gathershare.experiments.reporting import style
from gathershare.experiments.reporting.pictures import Drawing

_MARKERS = "osD^vP*X<>"


def _look(k: int, name: str) -> dict[str, Any]:
    return {"marker": _MARKERS[k % len(_MARKERS)], "color": style.colour(k), "label": name}


def comparisons(card: Json) -> Figure:
    """Each pair's difference with its interval. Of very many pairs, the best learner's only."""
    pairs, title = card["comparisons"], "Differences in overall score, with 95% intervals"
    if len(pairs) > wording.MOST_PAIRS_SHOWN:
        learners = card["learners"]
        best = max(learners, key=lambda name: learners[name]["overall"]["score"]["mean"])
        pairs = [p for p in pairs if best == p["a"] or (best == p["b"] and not p["b_is_baseline"])]
        title += ",\nfor the pairs with the best learner"
    learner_order = list(card["learners"])
    pairs = sorted(pairs, key=lambda pair: (learner_order.index(pair["a"]), -pair["difference"]))
    names = [" − ".join(wording.pair_labels(card, pair)) for pair in pairs]
    width = 4.2 + 0.065 * max(map(len, names))
    figure, axes = style.canvas(title, (width, 1.6 + 0.25 * len(pairs)))

    def dot(is_significant: bool) -> dict[str, Any]:
        inside = style.colour(0) if is_significant else "white"
        return {"marker": "o", "ms": 5, "ls": "", "color": style.colour(0), "mfc": inside}

    axes.axvline(0, color="#888888", lw=0.8)
    for row, pair in enumerate(pairs):
        axes.hlines(row, pair["low"], pair["high"], color=style.colour(0), lw=1.2)
        axes.plot(pair["difference"], row, **dot(pair["p"] < SIGNIFICANCE))
    rows = range(len(pairs))
    axes.set_yticks(rows, names, fontsize=8.5)
    axes.set(ylim=(len(pairs) - 0.5, -0.5), xlabel="difference in overall score")
    right = axes.secondary_yaxis("right")
    right.set_yticks(rows, [wording.p_text(pair["p"]) for pair in pairs], fontsize=8.5)
    right.set_ylabel("corrected p")
    entries = {f"told apart (p < {SIGNIFICANCE})": True, "not told apart": False}
    style.legend(figure, [Line2D([], [], label=text, **dot(on)) for text, on in entries.items()])
    return figure


def by_group(card: Json) -> Figure:
    """Each learner's score in each group, with its interval."""
    learners = wording.everybody(card)
    size = 5.6, 4.8 + 0.3 * len(learners)
    figure, axes = style.canvas("Score by group, with 95% intervals", size)
    for k, (name, learner) in enumerate(learners.items()):
        parts = wording.parts(learner)
        y = np.arange(len(parts)) + 0.8 * ((k + 0.5) / len(learners) - 0.5)
        mean, low, high = (
            np.array([part["score"][key] for part in parts.values()], float)
            for key in ("mean", "low", "high")
        )
        axes.hlines(y, low, high, color=style.colour(k), lw=0.8)
        axes.plot(mean, y, ls="", ms=4.5, **_look(k, name))
    for row in range(0, len(parts), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="#f0f0f0", zorder=0)
    axes.set_yticks(range(len(parts)), list(parts))
    axes.set(xlim=(-0.03, 1.03), ylim=(len(parts) - 0.5, -0.5), xlabel="score")
    style.legend(figure, axes.get_lines())
    return figure


def by_budget(card: Json) -> Figure:
    """Each learner's overall score against the budget."""
    figure, axes = style.canvas("Overall score by budget", (5.6, 5.6))
    for k, (name, learner) in enumerate(wording.learners(card).items()):
        axes.plot(card["budgets"], learner["overall"]["score_by_budget"], **_look(k, name))
    axes.set(xscale="log", xlabel="budget in rounds", ylabel="score", ylim=(-0.03, 1.03))
    axes.set_xticks(card["budgets"], [f"{budget:,}" for budget in card["budgets"]])
    style.legend(figure, axes.get_lines())
    return figure


def ladders(card: Json) -> Figure:
    """For each group, a column of rungs for each learner, shaded by their mean scores."""
    learners = wording.everybody(card)
    suite = suites.named(card["suite"], card["draw"])
    groups = list(next(iter(learners.values()))["groups"])
    columns = min(2, len(groups))
    rows = -(-len(groups) // columns)
    figure = Drawing(figsize=(5.4 * columns + 0.6, 1.7 * rows + 1.6), layout="constrained")
    for place, group in enumerate(groups):
        axes = figure.add_subplot(rows, columns, place + 1)
        rungs = np.transpose([learner["groups"][group]["ladder"] for learner in learners.values()])
        mesh = axes.pcolormesh(rungs, cmap="Blues", vmin=0, vmax=1, edgecolors="#bbbbbb", lw=0.5)
        levels = [task.level for task in suite.tasks if task.group == group][::2]
        axes.set_yticks(np.arange(len(levels)) + 0.5, levels, fontsize=8)
        names = list(learners) if place >= len(groups) - columns else [""] * len(learners)
        axes.set_xticks(np.arange(len(learners)) + 0.5, names, rotation=40, ha="right", fontsize=8)
        axes.set_title(group, fontsize=10)
    meaning = "mean score of the rung (0 for a seed\nthat stopped lower down)"
    figure.colorbar(mesh, ax=figure.axes, shrink=0.5, label=meaning)
    return figure
