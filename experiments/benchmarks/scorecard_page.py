"""The scorecard's page."""

from collections.abc import Iterator
from functools import partial

from gathershare.experiments.benchmarks import (
    Json,
    scorecard_figures,
    scorecard_tables,
    suites,
    wording,
)
from gathershare.experiments.reporting import glossary
from gathershare.experiments.reporting.page import Plot, Section

_SHOWS = "This page scores learners on a suite of such games, whose right answers are known."
_SCORES = (
    "Each group of tasks tests one thing. A score of 1 means that the learner found the exact "
    "answer to every task, and 0 that it did no better than a player who always, or never, splits "
    "equally. The overall score is the mean of the groups' scores."
)
_LADDER_SCORES = (
    "Each group of tasks is a ladder of five steps, called rungs, that get harder and harder. A "
    "rung is two games that look alike but have different answers, and the learner must solve "
    "both. Each seed climbs until it misses one, so a learner that always solves the first three "
    "rungs scores 3/5 = 0.6. The overall score is the mean of the groups' scores."
)
_EFFICIENCY = (
    "Efficiency is higher the fewer rounds a learner needs, and 1 if even the smallest budget "
    "solves every task. A budget counts only if all larger ones solve the task too. The rounds "
    "needed are the smallest budget at which nine runs in ten are solved in that sense."
)
_TASKS = "This is each task's score at the largest budget, as a mean over the seeds that ran it."
_FAILED = "These runs raised an error, crashed or ran out of time. Each scores 0."


def sections(card: Json) -> Iterator[Section]:
    """The page from top to bottom."""
    yield glossary.opening(_SHOWS)
    if card["unfinished"]:
        yield Section("Not scored yet", f"Runs are missing for {', '.join(card['unfinished'])}.")
    if card["learners"]:
        yield from _scores(card)
        yield from _details(card)
    if card["failures"]:
        yield Section("Failed runs", _FAILED, [scorecard_tables.failures(card)])


def _scores(card: Json) -> Iterator[Section]:
    suite = suites.named(card["suite"], card["draw"])
    text = _LADDER_SCORES if suite.has_ladders else _SCORES
    yield Section("Scores", text, [scorecard_tables.overall(card)], list(wording.score_notes(card)))
    if card["comparisons"]:
        yield Section(
            "Who is better",
            " ".join(wording.standings(card)),
            [scorecard_tables.comparisons(card)],
            [wording.comparison_note(card)],
            [Plot("comparisons", partial(scorecard_figures.comparisons, card))],
        )
    plots = [Plot("scores", partial(scorecard_figures.by_group, card))]
    if suite.has_ladders:
        plots.insert(0, Plot("ladders", partial(scorecard_figures.ladders, card), is_wide=True))
    groups = next(iter(card["learners"].values()))["groups"]
    meanings = [f"{group}: {suite.groups[group]}" for group in groups]
    yield Section("Scores by group", "", [scorecard_tables.by_group(card)], meanings, plots)


def _details(card: Json) -> Iterator[Section]:
    for name, learner in wording.learners(card).items():
        notes = [f"{wording.CHECK} `{learner['check']}`"] if learner["check"] else []
        yield Section(f"Diagnosis of {name}", "", [scorecard_tables.diagnoses(learner)], notes)
    if len(card["budgets"]) > 1:
        plots = [Plot("budgets", partial(scorecard_figures.by_budget, card))]
        yield Section(
            "Sample efficiency", _EFFICIENCY, scorecard_tables.efficiency(card), plots=plots
        )
    yield Section("Tasks", _TASKS, [scorecard_tables.tasks(card)])
