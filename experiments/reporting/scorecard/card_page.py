"""The page that sets learners' scorecards side by side."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from gathershare.experiments.planning.tasks import GROUPS
from gathershare.experiments.reporting import page, style
from gathershare.experiments.reporting.page import Section
from gathershare.experiments.reporting.scorecard import card_tables
from gathershare.experiments.reporting.scorecard.card_tables import Card
from gathershare.experiments.storing.run_folder import RunFolder

_MARKERS = "osD^vP*"


def write(folder: RunFolder, card: Card) -> None:
    """Write the figures and the page."""
    sections = list(_sections(folder, card))
    page.write(folder, "gathershare scorecard", card_tables.subject(card), sections)


def _sections(folder: RunFolder, card: Card) -> Iterator[Section]:
    if card["unfinished"]:
        yield Section("Not scored yet", f"Runs are missing for {', '.join(card['unfinished'])}.")
    if card["learners"]:
        yield Section(
            "Scores",
            "1 is the exact answer on every task, and 0 is no better than always or never "
            "splitting equally. Failed runs count as 0.",
            [card_tables.scores(card)],
            [
                "In brackets, 95% bootstrap intervals over seeds, stratified by task.",
                "; ".join(f"{group}: {what}" for group, what in GROUPS.items()) + ".",
            ],
            [
                style.save(draw(card), folder.path / "figures", name, what)
                for draw, name, what in (
                    (_by_group, "scores", "Each learner's score in each group"),
                    (_by_budget, "budgets", "Each learner's overall score at each budget"),
                )
            ],
        )
    if card["failures"]:
        yield Section("Failures", tables=[card_tables.failures(card)])
    if card["beats"]:
        yield Section(
            "Head to head",
            "The chance that a run of the row's learner solves a random task and a run of "
            "the column's does not. A tie counts half.",
            [card_tables.beats(card)],
        )
    if card["learners"]:
        yield Section(
            "Sample efficiency",
            "Efficiency is 1 if every task is solved from the smallest budget on. The rounds "
            "needed are the budget from which on nine runs in ten are solved.",
            [card_tables.efficiency(card), card_tables.rounds_needed(card)],
        )
        yield Section("Tasks", "Mean marks at the largest budget.", [card_tables.tasks(card)])


def _by_group(card: Card) -> Figure:
    figure, axes = style.canvas("Score by group", (5.6, 5.6))
    count, handles = len(card["learners"]), []
    for k, (name, learner) in enumerate(card["learners"].items()):
        parts = card_tables.parts(learner)
        y = np.arange(len(parts)) + 0.75 * ((k + 0.5) / count - 0.5)
        mean, low, high = (
            np.array([part["score"][key] for part in parts.values()], float)
            for key in ("mean", "low", "high")
        )
        axes.hlines(y, low, high, color=style.colour(k))
        marker = _MARKERS[k % len(_MARKERS)]
        handles += axes.plot(mean, y, marker, ms=4.5, color=style.colour(k), label=name)
    for row in range(0, len(parts), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="#f0f0f0", zorder=0)
    axes.set_yticks(range(len(parts)), list(parts))
    axes.set(xlim=(-0.03, 1.03), ylim=(len(parts) - 0.5, -0.5), xlabel="score")
    style.legend(figure, handles, columns=2)
    return figure


def _by_budget(card: Card) -> Figure:
    figure, axes = style.canvas("Overall score by budget", (5.6, 5.6))
    for k, (name, learner) in enumerate(card["learners"].items()):
        scores, marker = learner["overall"]["score_by_budget"], _MARKERS[k % len(_MARKERS)]
        axes.plot(card["budgets"], scores, marker=marker, color=style.colour(k), label=name)
    axes.set(xscale="log", xlabel="budget in rounds", ylabel="score", ylim=(-0.03, 1.03))
    axes.set_xticks(card["budgets"], [f"{budget:,}" for budget in card["budgets"]])
    style.legend(figure, axes.get_lines(), columns=2)
    return figure
