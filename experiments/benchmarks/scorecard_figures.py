"""A scorecard's figures."""

from collections.abc import Mapping
from textwrap import fill

import numpy as np
from matplotlib.figure import Figure

from gathershare.experiments.benchmarks import Json
from gathershare.experiments.benchmarks.scorecard_text import pairs, ranked
from gathershare.experiments.plan import Suite
from gathershare.experiments.reporting import style
from gathershare.experiments.reporting.comparisons import SIGNIFICANCE

_MOST_PAIRS = 15


def _intervals(title: str, rows: Mapping[str, Json], key: str) -> Figure:
    """A dot for each row's `key`, with its interval. The dot is hollow if a test found nothing."""
    names = [fill(name, 28) for name in rows]
    lines = max(name.count("\n") for name in names) + 1
    figure, axes = style.canvas(title, (style.COLUMN, 1.2 + (0.1 + 0.15 * lines) * len(rows)))
    for y, row in enumerate(rows.values()):
        colour = "grey" if row.get("is_baseline") else style.colour(0)
        inside = "white" if row.get("p", 0) >= SIGNIFICANCE else colour
        axes.plot([row["low"], row["high"]], [y, y], color=colour)
        axes.plot(row[key], y, "o", color=colour, mfc=inside, clip_on=False)
    axes.set_yticks(range(len(rows)), names)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    return figure


def overall(card: Json) -> Figure:
    """Each learner's and baseline's overall score. The baselines are grey."""
    everybody = ranked(card, with_baselines=True)
    rows = {
        label: own["overall"]["score"] | {"is_baseline": "run_again" in own}
        for label, own in everybody.items()
    }
    figure = _intervals("Overall score", rows, "mean")
    name = "score, with 95% interval" if card["seeds"] > 1 else "score"
    figure.axes[0].set(xlim=(0, 1), xlabel=name)
    return figure


def comparisons(card: Json) -> Figure:
    """Each pair's difference. Of very many pairs, the first learner's only."""
    shown, title = pairs(card), "Differences in overall score"
    if len(shown) > _MOST_PAIRS:
        best = next(iter(ranked(card)))
        shown = [pair for pair in shown if best in (pair["a"], pair["b"])]
        title = f"Differences from {fill(best, 28)}"
    figure = _intervals(title, {"{a} − {b}".format(**pair): pair for pair in shown}, "difference")
    figure.axes[0].axvline(0, color="grey", lw=0.8, zorder=0)
    figure.axes[0].set_xlabel("difference, with 95% interval\n(hollow: not told apart)")
    return figure


def by_group(card: Json) -> Figure:
    """Each learner's score in each group."""
    everybody = ranked(card, with_baselines=True)
    groups = list(next(iter(everybody.values()))["groups"])
    means = [[own["groups"][g]["score"]["mean"] for g in groups] for own in everybody.values()]
    figure, axes = style.canvas("Score by group", (style.COLUMN, 1.5 + 0.42 * len(everybody)))
    texts = [[f"{mean:.2f}" for mean in row] for row in means]
    names = [fill(label, 22) for label in everybody]
    style.heat_map(axes, np.array(means), names, groups, "Blues", texts, (0, 1))
    return figure


def by_budget(card: Json) -> Figure:
    """Each learner's overall score against the budget."""
    figure, axes = style.canvas("Overall score by budget", (style.COLUMN, 4))
    for k, (label, own) in enumerate(ranked(card).items()):
        scores = own["overall"]["score_by_budget"]
        axes.plot(card["budgets"], scores, "o-", color=style.colour(k), label=label)
    axes.set(xscale="log", xlabel="budget in rounds", ylabel="score", ylim=(-0.03, 1.03))
    axes.set_xticks(card["budgets"], [f"{budget:,}" for budget in card["budgets"]])
    axes.minorticks_off()
    style.legend(figure, axes.get_lines())
    return figure


def ladders(card: Json, suite: Suite) -> Figure:
    """A row for each rung and a column for each learner, shaded by the mean score."""
    everybody = ranked(card, with_baselines=True)
    rungs = [f"{task.group}: {task.level}" for task in suite.tasks[::2]]
    means = [np.ravel([g["ladder"] for g in own["groups"].values()]) for own in everybody.values()]
    figure, axes = style.canvas("Score of each rung", (5.6, 2.4 + 0.17 * len(rungs)))
    image = style.heat_map(axes, np.transpose(means), rungs, list(everybody), "Blues", None, (0, 1))
    for first_rung in range(5, len(rungs), 5):
        axes.axhline(first_rung - 0.5, color="black", lw=0.8)
    figure.colorbar(image, aspect=40, label="mean score of all seeds")
    return figure
