"""A benchmark for other tools: marl-eval's JSON, and the table of scores as LaTeX and Markdown."""

import json
import re
from pathlib import Path
from typing import Any

from gathershare.experiments.reporting.result_grid import GIVEN_RULES
from gathershare.experiments.reporting.scorecard import card_tables
from gathershare.experiments.reporting.scorecard.marks import Marks, Sheet
from gathershare.experiments.reporting.scorecard.scores import Card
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


def latex(table: Table) -> str:
    """A `tabular` that needs no package."""
    header, *rows = (
        " & ".join(cell.translate(_LATEX) for cell in row) + r" \\"
        for row in (table.header, *table.rows)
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


def marl_eval(sheet: Sheet) -> dict[str, Any]:
    """Marks by task, learner, seed and budget. It wants the same seeds for all, and no commas."""
    seeds = range(min(own.score.shape[1] for own in sheet.learners.values()))

    def run(own: Marks, task: int, seed: int) -> dict[str, Any]:
        metrics = [
            {"mark": [float(score)], "solved": [float(solved)]}
            for score, solved in zip(own.score[task, seed], own.solved[task, seed], strict=True)
        ]
        steps = enumerate(zip(sheet.suite.budgets, metrics, strict=True), 1)
        by_step = {f"step_{k}": {"step_count": rounds, **found} for k, (rounds, found) in steps}
        return by_step | {"absolute_metrics": metrics[-1]}

    learners = {
        name.replace(",", ";") + (GIVEN_RULES if own.given_rules else ""): own
        for name, own in sheet.learners.items()
    }
    by_task = {
        task.id: {
            name: {f"seed_{s}": run(own, k, s) for s in seeds} for name, own in learners.items()
        }
        for k, task in enumerate(sheet.suite.tasks)
    }
    return {f"gathershare_{sheet.suite.name}": by_task}


def write_all(card: Card, sheet: Sheet, folder: Path) -> None:
    """Write `marl_eval.json`, `scorecard.tex` and `scorecard.md`."""
    with replacing(folder / "marl_eval.json") as file:
        json.dump(marl_eval(sheet), file)
    tables = card_tables.scores(card)
    lines = [card_tables.subject(card), *card_tables.notes(card)]
    with replacing(folder / "scorecard.tex") as file:
        comments = "".join(f"% {line.translate(_LATEX)}\n" for line in lines)
        file.write(comments + "\n\n".join(map(latex, tables)) + "\n")
    with replacing(folder / "scorecard.md") as file:
        file.write("\n\n".join([*map(markdown, tables), *map(_in_markdown, lines)]) + "\n")
