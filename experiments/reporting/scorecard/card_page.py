"""The page that sets learners' scorecards side by side."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gathershare.experiments.planning import suites
from gathershare.experiments.reporting import style
from gathershare.experiments.reporting.page import Plot, Section
from gathershare.experiments.reporting.pictures import Drawing
from gathershare.experiments.reporting.scorecard import card_tables
from gathershare.experiments.reporting.scorecard.scores import Card

_MARKERS = "osD^vP*X<>"
_SCORES = (
    "1 is the exact answer on every task, and 0 is no better than always or never "
    "splitting equally."
)
_CLIMBS = "A score is how far up its ladder a learner gets. A rung needs both of its twins solved."


def sections(card: Card) -> Iterator[Section]:
    """The page from top to bottom."""
    if card["unfinished"]:
        yield Section("Not scored yet", f"Runs are missing for {', '.join(card['unfinished'])}.")
    suite = suites.named(card["suite"], card["draw"])
    if card["learners"]:
        plots = [Plot("scores", partial(_by_group, card))]
        if len(card["budgets"]) > 1:
            plots.append(Plot("budgets", partial(_by_budget, card)))
        if suite.has_ladders:
            plots.insert(0, Plot("ladders", partial(_ladders, card), is_wide=True))
        groups = "; ".join(f"{group}: {what}" for group, what in suite.groups.items())
        notes = ["In brackets, 95% intervals; more seeds narrow them.", *card_tables.notes(card)]
        text = _CLIMBS if suite.has_ladders else _SCORES
        yield Section("Scores", text, card_tables.scores(card), [*notes, f"{groups}."], plots)
        yield Section("Diagnosis", tables=card_tables.diagnoses(card))
    if card["failures"]:
        yield Section("Failures", tables=[card_tables.failures(card)])
    if card["beats"]:
        yield Section(
            "Head to head",
            "The chance that a run of the row's learner solves a random task and a run of "
            "the column's does not. A tie counts half.",
            [card_tables.beats(card)],
        )
    if card["learners"] and len(card["budgets"]) > 1:
        yield Section(
            "Sample efficiency",
            "Efficiency is 1 if every task is solved from the smallest budget on. "
            "The rounds needed are the budget from which on nine runs in ten are solved: "
            "overall, in every group.",
            card_tables.efficiency(card),
        )
    if card["learners"]:
        yield Section("Tasks", "Mean marks at the largest budget.", [card_tables.tasks(card)])


def _look(k: int, name: str) -> dict[str, Any]:
    return {"marker": _MARKERS[k % len(_MARKERS)], "color": style.colour(k), "label": name}


def _by_group(card: Card) -> Figure:
    learners = card_tables.with_baselines(card)
    figure, axes = style.canvas(
        "Score by group, with 95% intervals", (5.6, 4.8 + 0.3 * len(learners))
    )
    for k, (name, learner) in enumerate(learners.items()):
        parts = card_tables.parts(learner)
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


def _by_budget(card: Card) -> Figure:
    figure, axes = style.canvas("Overall score by budget", (5.6, 5.6))
    for k, (name, learner) in enumerate(card_tables.own_learners(card).items()):
        axes.plot(card["budgets"], learner["overall"]["score_by_budget"], **_look(k, name))
    axes.set(xscale="log", xlabel="budget in rounds", ylabel="score", ylim=(-0.03, 1.03))
    axes.set_xticks(card["budgets"], [f"{budget:,}" for budget in card["budgets"]])
    style.legend(figure, axes.get_lines())
    return figure


def _ladders(card: Card) -> Figure:
    """For each group, a learner's column of rungs, each shaded by its mean mark."""
    learners = card_tables.with_baselines(card)
    suite = suites.named(card["suite"], card["draw"])
    groups = list(next(iter(learners.values()))["groups"])
    columns = min(2, len(groups))
    rows = -(-len(groups) // columns)
    figure = Drawing(figsize=(5.4 * columns + 0.6, 1.7 * rows + 1.6), layout="constrained")
    for place, group in enumerate(groups):
        axes = figure.add_subplot(rows, columns, place + 1)
        marks = np.transpose([learner["groups"][group]["ladder"] for learner in learners.values()])
        mesh = axes.pcolormesh(marks, cmap="Blues", vmin=0, vmax=1, edgecolors="#bbbbbb", lw=0.5)
        levels = [task.level for task in suite.tasks if task.group == group][::2]
        axes.set_yticks(np.arange(len(levels)) + 0.5, levels, fontsize=8)
        names = list(learners) if place >= len(groups) - columns else [""] * len(learners)
        look: dict[str, Any] = {"rotation": 40, "ha": "right", "fontsize": 8, "parse_math": False}
        axes.set_xticks(np.arange(len(learners)) + 0.5, names, **look)
        axes.set_title(group, fontsize=10)
    figure.colorbar(
        mesh, ax=figure.axes, shrink=0.5, label="mean mark, if all\nrungs below were solved"
    )
    return figure
