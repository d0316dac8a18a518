"""A scorecard's files: its JSON, its tables as LaTeX and Markdown, and the runs for marl-eval."""

import json
import re
from pathlib import Path

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.experiments.benchmarks import Json, scorecard_tables, scores, wording
from gathershare.experiments.benchmarks.suite_runs import LearnerRuns, SuiteRuns
from gathershare.experiments.reporting.terminal import Table
from gathershare.experiments.storing.files import replacing

_LATEX = str.maketrans(
    {
        **{sign: f"\\{sign}" for sign in "&%$#_{}"},
        **{sign: f"{{{sign}}}" for sign in "[]*"},  # A line break would take these as its own.
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "–": "--",
        "\n": " ",
    }
)


def _in_latex(text: str) -> str:
    """Text with its special characters escaped, and a true minus before negative numbers."""
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", text.translate(_LATEX))


def latex(table: Table) -> str:
    """A `tabular` that needs no package."""
    header, *rows = (
        " & ".join(map(_in_latex, row)) + r" \\" for row in (table.header, *table.rows)
    )
    columns = "l" * len(table.header)
    return "\n".join(
        [rf"\begin{{tabular}}{{{columns}}}", header, r"\hline", *rows, r"\end{tabular}"]
    )


def _in_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", " ".join(text.split()))


def markdown(table: Table) -> str:
    """A table in GitHub's Markdown."""
    header, *rows = (
        f"| {' | '.join(map(_in_markdown, row))} |" for row in (table.header, *table.rows)
    )
    return "\n".join([header, "|---" * len(table.header) + "|", *rows])


def marl_eval(runs: SuiteRuns) -> Json:
    """Scores by task, learner, seed and budget. It wants the same seeds for all, and no commas."""
    seeds = range(min(own.seeds for own in runs.learners.values()))
    by_task: Json = {}
    for name, own in runs.learners.items():
        label = wording.label(name, own.learner.given_rules, own.learner.sees_others_rewards)
        for task, (score, solved) in _marl_eval_tasks(runs, own).items():
            by_task.setdefault(task, {})[label.replace(",", ";")] = {
                f"seed_{seed}": _marl_eval_run(runs.suite.budgets, score[seed], solved[seed])
                for seed in seeds
            }
    return {f"gathershare_{runs.suite.name}": by_task}


def _marl_eval_tasks(runs: SuiteRuns, own: LearnerRuns) -> dict[str, tuple[Array, Array]]:
    """[seed, budget] scores and shares solved, for each task.

    marl-eval has no way to say that a run was skipped. So if seeds stop early, each whole ladder
    is one of its tasks.
    """
    found = {}
    for draw, suite in enumerate(runs.draws):
        suffix = f" (draw {suite.draw})" if len(runs.draws) > 1 else ""
        if runs.stops_early:
            for group, tasks in scores.members(suite).items():
                rungs = scores.rung_scores(own.score[:, tasks])[draw]
                found[group + suffix] = rungs.mean(axis=0), np.mean(rungs > 0, axis=0)
        else:
            for k, task in enumerate(suite.tasks):
                found[task.id + suffix] = own.score[draw, k], own.solved[draw, k]
    return found


def _marl_eval_run(budgets: tuple[int, ...], score: Array, solved: Array) -> Json:
    # Released files call the score "mark".
    metrics = [{"mark": [float(score[k])], "solved": [float(solved[k])]} for k in range(len(score))]
    steps = enumerate(zip(budgets, metrics, strict=True), 1)
    by_step = {f"step_{k}": {"step_count": rounds, **found} for k, (rounds, found) in steps}
    return by_step | {"absolute_metrics": metrics[-1]}


def write_all(card: Json, runs: SuiteRuns, folder: Path) -> None:
    """Write `scorecard.json`, `scorecard.tex`, `scorecard.md` and `marl_eval.json`."""
    with replacing(folder / "scorecard.json") as file:
        json.dump(card, file, indent=2)
    with replacing(folder / "marl_eval.json") as file:
        json.dump(marl_eval(runs), file)

    parts: list[str | Table] = [
        wording.subject(card),
        scorecard_tables.overall(card),
        scorecard_tables.by_group(card),
    ]
    parts += wording.score_notes(card)
    if card["comparisons"]:
        parts += [
            scorecard_tables.comparisons(card),
            wording.comparison_note(card),
            *wording.standings(card),
        ]
    with replacing(folder / "scorecard.tex") as file:
        blocks = (latex(p) if isinstance(p, Table) else f"% {_in_latex(p)}" for p in parts)
        file.write("\n\n".join(blocks) + "\n")
    with replacing(folder / "scorecard.md") as file:
        blocks = (markdown(p) if isinstance(p, Table) else _in_markdown(p) for p in parts)
        file.write("\n\n".join(blocks) + "\n")
