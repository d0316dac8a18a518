"""A scorecard as tables, for the terminal, the page and the exports alike."""

from collections.abc import Callable

from gathershare.experiments.benchmarks import Json, wording
from gathershare.experiments.plan import Suite, Task
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.terminal import Table


def with_interval(estimate: Json) -> str:
    """A score as "0.52 (0.48–0.56)"."""
    spread = "" if estimate["low"] is None else " ({low:.2f}–{high:.2f})".format(**estimate)
    return f"{estimate['mean']:.2f}{spread}"


def _by_learner(learners: dict[str, Json], columns: dict[str, Callable[[Json], str]]) -> Table:
    rows = [[name, *(cell(own) for cell in columns.values())] for name, own in learners.items()]
    return Table(["learner", *columns], rows)


def _rounds_played(learner: Json) -> str:
    if learner["rounds_played"] is None:
        return "-"
    declared = " (declared)" if learner["rounds_declared"] else ""
    return f"{learner['rounds_played']:,.0f}{declared}"


def overall(card: Json) -> Table:
    """Each learner's and baseline's overall score."""
    columns = {"overall score": lambda own: with_interval(own["overall"]["score"])}
    if len(card["budgets"]) > 1:
        columns["efficiency"] = lambda own: with_interval(own["overall"]["efficiency"])
    return _by_learner(wording.everybody(card), columns | {"rounds played": _rounds_played})


def by_group(card: Json) -> Table:
    """Each learner's and baseline's score in each group. Intervals would crowd this table."""
    everybody = wording.everybody(card)
    groups = next(iter(everybody.values()))["groups"]
    rows = [
        [name, *(f"{group['score']['mean']:.2f}" for group in own["groups"].values())]
        for name, own in everybody.items()
    ]
    return Table(["learner", *groups], rows)


def comparisons(card: Json) -> Table:
    """The difference between each pair's overall scores."""
    rows = [
        [
            *wording.pair_labels(card, pair),
            "{difference:+z.2f} ({low:+z.2f}, {high:+z.2f})".format(**pair),
            wording.p_text(pair["p"]),
        ]
        for pair in card["comparisons"]
    ]
    return Table(["learner", "against", "difference", "p"], rows)


def diagnoses(learner: Json) -> Table:
    """For each group: the score, the worst failure, and the command that repeats it."""
    rows = [
        [group, with_interval(own["score"]), own["diagnosis"], own["repeat"] or ""]
        for group, own in learner["groups"].items()
    ]
    return Table(["group", "score", "worst failure", "to repeat it with learning curves"], rows)


def efficiency(card: Json) -> list[Table]:
    """For each group: how early its tasks are solved, and the rounds that they need."""
    learners = {name: wording.parts(own) for name, own in wording.learners(card).items()}

    def table(title: str, cell: Callable[[Json], str]) -> Table:
        groups = next(iter(learners.values()))
        rows = [[group, *(cell(own[group]) for own in learners.values())] for group in groups]
        return Table([title, *learners], rows)

    def rounds_needed(part: Json) -> str:
        rounds = part["rounds_needed"]
        return f"{rounds:,}" if rounds else f"over {card['budgets'][-1]:,}"

    return [
        table("efficiency", lambda part: with_interval(part["efficiency"])),
        table("rounds needed", rounds_needed),
    ]


def tasks(card: Json) -> Table:
    """Each task's mean score at the largest budget, over the runs that were not skipped."""

    def cell(learner: Json, task: str) -> str:
        score, skipped = learner["tasks"][task], learner["skipped"].get(task)
        if score is None:
            return "skipped"
        return f"{score:.2f}" + (f" ({skipped} skipped)" if skipped else "")

    learners = wording.learners(card)
    ids = next(iter(learners.values()))["tasks"]
    rows = [[task, *(cell(own, task) for own in learners.values())] for task in ids]
    return Table(["task", *learners], rows)


def failures(card: Json) -> Table:
    """The runs that raised, hung or crashed."""
    header = ["learner", "task", "runs", "reason"]
    return Table(header, [[str(failure[key]) for key in header] for failure in card["failures"]])


def task_list(suite: Suite) -> Table:
    """What each task of a suite is."""
    rows = [[task.id, task.goal, _described(task)] for task in suite.tasks]
    return Table(["task", "goal", "game"], rows)


def _described(task: Task) -> str:
    game = terminal.describe(task.rules)
    if task.partner:
        game += f"; against {task.partner.name}"
    if task.perturbation and task.perturbation.reward_scale != 1:
        game += f"; rewards are multiplied by {task.perturbation.reward_scale:g}"
    return f"{task.level}: {game}" if task.level else game
