"""A scorecard as tables, for the terminal, the page and papers alike."""

from collections.abc import Callable, Iterator

from gathershare.experiments.plan import Suite, Task
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.result_grid import GIVEN_RULES
from gathershare.experiments.reporting.scorecard.scores import Card
from gathershare.experiments.reporting.terminal import Table, counted


def subject(card: Card) -> str:
    """What was run, on one line."""
    part = "" if card["all_groups"] else "Some groups only, so 'overall' is not the suite's. "
    part += "" if card["standard_budgets"] else "These are not the suite's own budgets. "
    draw = "" if card["draw"] is None else f", draw {card['draw']}"
    budgets = ", ".join(f"{budget:,}" for budget in card["budgets"])
    return (
        f"{part}The {card['suite']} suite, version {card['suite_version']}{draw}; "
        f"{counted(card['seeds'], 'seed')}; budgets of {budgets} rounds."
    )


def own_learners(card: Card) -> dict[str, Card]:
    """The learners that were run, by the names under which they are shown."""
    return {
        name + (GIVEN_RULES if own["given_rules"] else ""): own
        for name, own in card["learners"].items()
    }


def with_baselines(card: Card) -> dict[str, Card]:
    """Those, and then the published baselines that they do not repeat."""
    published = {
        name: own
        for name, own in card["baselines"].items()
        if not _repeats(card["learners"].get(name), own)
    }
    return own_learners(card) | own_learners(
        {"learners": {f"{n}*": own for n, own in published.items()}}
    )


def _repeats(learner: Card | None, baseline: Card) -> bool:
    return learner is not None and all(
        abs(mark - baseline["tasks"][task]) < 1e-5 for task, mark in learner["tasks"].items()
    )


def parts(learner: Card) -> dict[str, Card]:
    """A learner's groups, with the overall result first."""
    return {"overall": learner["overall"], **learner["groups"]}


def _interval(estimate: Card) -> str:
    spread = "" if estimate["low"] is None else " ({low:.2f}–{high:.2f})".format(**estimate)
    return f"{estimate['mean']:.2f}{spread}"


def _by_group(learners: dict[str, Card], what: str, cell: Callable[[Card], str]) -> Table:
    columns = [parts(learner) for learner in learners.values()]
    rows = [[group, *(cell(column[group]) for column in columns)] for group in columns[0]]
    return Table([what, *learners], rows)


def _played(learner: Card) -> str:
    rounds = learner["rounds_played"]
    return (
        "-"
        if rounds is None
        else f"{rounds:,.0f}" + (" (declared)" if learner["rounds_declared"] else "")
    )


def scores(card: Card) -> list[Table]:
    """Scores at the largest budget. Learners that are given the rules get a table of their own."""
    shown = with_baselines(card)
    tables = []
    ran = list(card["learners"].values())

    def cell(part: Card) -> str:
        """The baselines' intervals would crowd the table, and are in the JSON."""
        is_own = any(part is own for learner in ran for own in parts(learner).values())
        return _interval(part["score"]) if is_own else f"{part['score']['mean']:.2f}"

    for given_rules in (False, True):
        if learners := {n: own for n, own in shown.items() if own["given_rules"] == given_rules}:
            header, rows = _by_group(learners, "score", cell)
            tables.append(
                Table(header, [*rows, ["rounds played", *map(_played, learners.values())]])
            )
    return tables


def notes(card: Card) -> list[str]:
    """What a reader should know before quoting the scores."""
    found = []
    if len(with_baselines(card)) > len(card["learners"]):
        found.append("* marks a published baseline, which was not run again.")
    for name, learner in card["learners"].items():
        if learner["rounds_played"] == 0 and not learner["given_rules"]:
            found.append(f"{name} played no round, so its score says nothing about learning.")
    if failed := sum(failure["runs"] for failure in card["failures"]):
        found.append(f"{counted(failed, 'run')} failed, and count as 0. The report lists them all.")
    return found


def diagnoses(card: Card) -> list[Table]:
    """For each learner and group: the score, what went wrong first, and how to see it."""
    return [
        Table(
            [name, "score", "diagnosis", "to repeat it with its curves"],
            [
                [g, f"{own['score']['mean']:.2f}", own["diagnosis"], own["repeat"] or ""]
                for g, own in learner["groups"].items()
            ],
        )
        for name, learner in own_learners(card).items()
    ]


def efficiency(card: Card) -> list[Table]:
    """How early tasks are solved, and the budget from which on nine runs in ten are."""
    if len(card["budgets"]) < 2:
        return []
    learners = own_learners(card)
    more = f"> {card['budgets'][-1]:,}"

    def needed(part: Card) -> str:
        return f"{part['rounds_needed']:,}" if part["rounds_needed"] else more

    early = _by_group(learners, "efficiency", lambda part: _interval(part["efficiency"]))
    return [early, _by_group(learners, "rounds needed", needed)]


def beats(card: Card) -> Table:
    """The chance that the row's learner beats the column's."""
    chances = {(pair["learner"], pair["other"]): _interval(pair) for pair in card["beats"]}
    names = dict(zip(card["learners"], own_learners(card), strict=True))
    rows = [
        [names[ours], *(chances.get((ours, theirs), "-") for theirs in names)] for ours in names
    ]
    return Table(["chance to beat", *names.values()], rows)


def tasks(card: Card) -> Table:
    """Each task's mean mark at the largest budget."""
    learners = [learner["tasks"] for learner in card["learners"].values()]
    rows = [[task, *(f"{learner[task]:.2f}" for learner in learners)] for task in learners[0]]
    return Table(["task", *own_learners(card)], rows)


def failures(card: Card) -> Table:
    """The runs that raised, hung or crashed."""
    header = ["learner", "task", "runs", "reason"]
    return Table(header, [[str(failure[key]) for key in header] for failure in card["failures"]])


def summary(card: Card) -> Iterator[str | Table]:
    """What the terminal shows."""
    if not card["learners"]:
        return
    yield from (*scores(card), *efficiency(card)[:1])
    if card["beats"]:
        yield beats(card)
    for (name, *_), rows in diagnoses(card):
        yield f"{name}:"
        for group, score, sentence, command in rows:  # As lines, so that a command can be copied.
            yield f"  {group:<12}{score}  {sentence}" + (f"\n{'':<20}{command}" if command else "")
    yield from ("", *notes(card))


def catalogue(suite: Suite) -> Table:
    """Every task of a suite."""
    return Table(
        ["task", "goal", "game"], [[task.id, task.goal, _described(task)] for task in suite.tasks]
    )


def _described(task: Task) -> str:
    game = terminal.describe(task.rules) + (
        f"; against {task.partner.name}" if task.partner else ""
    )
    return f"{task.level}: {game}" if task.level else game
