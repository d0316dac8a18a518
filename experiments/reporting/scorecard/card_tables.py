"""A scorecard as tables, for the terminal and the page alike."""

from collections.abc import Callable
from typing import Any

from gathershare.experiments.planning.tasks import SUITES, TASKS
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.summary import counted
from gathershare.experiments.reporting.terminal import Table

Card = dict[str, Any]


def subject(card: Card) -> str:
    """What was run, on one line."""
    part = "" if card["all_groups"] else "Some groups only, so 'overall' is not the suite's. "
    budgets = ", ".join(f"{budget:,}" for budget in card["budgets"])
    return (
        f"{part}The {card['suite']} suite, version {card['suite_version']}; "
        f"{counted(card['seeds'], 'seed')}; budgets of {budgets} rounds."
    )


def parts(learner: Card) -> dict[str, Card]:
    """A learner's groups, with the overall result first."""
    return {"overall": learner["overall"], **learner["groups"]}


def _interval(estimate: Card) -> str:
    spread = "" if estimate["low"] is None else " ({low:.2f}–{high:.2f})".format(**estimate)
    return f"{estimate['mean']:.2f}{spread}"


def _by_group(card: Card, what: str, cell: Callable[[Card], str]) -> Table:
    learners = [parts(learner) for learner in card["learners"].values()]
    rows = [[group, *(cell(learner[group]) for learner in learners)] for group in learners[0]]
    return Table([what, *card["learners"]], rows)


def scores(card: Card) -> Table:
    """Scores at the largest budget."""
    return _by_group(card, "score", lambda part: _interval(part["score"]))


def efficiency(card: Card) -> Table:
    """How early tasks are solved."""
    return _by_group(card, "efficiency", lambda part: _interval(part["efficiency"]))


def rounds_needed(card: Card) -> Table:
    """The budget from which on nine runs in ten are solved."""
    more = f"> {card['budgets'][-1]:,}"
    return _by_group(
        card, "rounds needed", lambda part: f"{n:,}" if (n := part["rounds_needed"]) else more
    )


def beats(card: Card) -> Table:
    """The chance that the row's learner beats the column's."""
    chances = {(pair["learner"], pair["other"]): _interval(pair) for pair in card["beats"]}
    names = list(card["learners"])
    rows = [[ours, *(chances.get((ours, theirs), "-") for theirs in names)] for ours in names]
    return Table(["chance to beat", *names], rows)


def tasks(card: Card) -> Table:
    """Each task's mean mark at the largest budget."""
    learners = [learner["tasks"] for learner in card["learners"].values()]
    rows = [[task, *(f"{learner[task]:.2f}" for learner in learners)] for task in learners[0]]
    return Table(["task", *card["learners"]], rows)


def failures(card: Card) -> Table:
    """The runs that raised, hung or crashed."""
    header = ["learner", "task", "runs", "reason"]
    return Table(header, [[str(failure[key]) for key in header] for failure in card["failures"]])


def catalogue() -> Table:
    """Every task."""
    rows = [
        [
            task.id,
            ", ".join(name for name, suite in SUITES.items() if task in suite.tasks),
            terminal.describe(task.rules) + (f"; against {task.partner}" if task.partner else ""),
        ]
        for task in TASKS
    ]
    return Table(["task", "suites", "game"], rows)
