"""What `benchmark` returns: its summary, its page and its files."""

import json
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path

from gathershare.experiments.benchmarks import Json, marl_eval, scorecard, suite_runs
from gathershare.experiments.benchmarks import scorecard_text as text
from gathershare.experiments.reporting import glossary, paper_tables
from gathershare.experiments.reporting.page import Plot, Section
from gathershare.experiments.reporting.paper_tables import PaperTable
from gathershare.experiments.reporting.results import Results
from gathershare.experiments.reporting.terminal import Table
from gathershare.experiments.storing.files import replacing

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
    "solves every task. A budget counts only if all larger ones solve the task too."
)
_NEEDED = "The rounds needed are the smallest budget at which nine runs in ten are solved."
_TASKS = "This is each task's score at the largest budget, as a mean over the seeds that ran it."
_FAILED = "These runs raised an error, crashed or ran out of time. Each scores 0."
_BOLD = "The best of each column is in bold."


class BenchmarkResults(Results):
    """Learners on a suite."""

    _usual_title = "gathershare scorecard"

    @cached_property
    def scorecard(self) -> Json:
        """The scores and comparisons, as in `scorecard.json`."""
        return scorecard.scorecard(self._runs)

    @cached_property
    def _runs(self) -> suite_runs.SuiteRuns:
        return suite_runs.read(self._stored_runs)

    def _failures(self) -> Table:
        runs = self._stored_runs
        labels = [runs.labels[learner] for learner in runs.frame.learner]
        return runs.failures(learner=labels, task=runs.of_tasks(lambda task: task.id))

    def _finding(self) -> str:
        return " ".join([text.finding(self.scorecard), *text.failures(self.scorecard)])

    def _subject(self) -> str:
        return text.subject(self.scorecard)

    def _summary(self) -> Iterator[str | Table]:
        card = self.scorecard
        if card["learners"]:
            yield text.overall(card)
            yield from self._notes()
        if card["failures"]:
            yield self._failures()
        for label, learner in text.ranked(card).items():
            # These are lines and not a table, so that the commands can be copied.
            for group, score, failure, command in text.weak_spots(learner).rows:
                yield f"{label} scores {score} in {group}. {failure}\n  {command}".rstrip()
            if learner["check"]:
                yield f"{text.CHECK}\n  {learner['check']}"
        if card["comparisons"]:
            yield text.comparisons(card)
            yield text.comparison_note(card)
            yield from text.standings(card)
        if card["learners"]:
            yield from text.omissions(card)

    def _make_sections(self) -> Iterator[Section]:
        if self.scorecard["learners"]:
            yield from self._sections_of_scores()
        yield Section("Failed runs", _FAILED, [self._failures()])
        yield glossary.terms()

    def _sections_of_scores(self) -> Iterator[Section]:
        from gathershare.experiments.benchmarks import scorecard_figures as figures  # Matplotlib.

        card, suite = self.scorecard, self._runs.suite
        yield Section("", plots=[Plot("overall", partial(figures.overall, card))])
        notes = [*self._notes(), *text.omissions(card)]
        yield Section("Scores", self._meaning(), [text.overall(card)], notes)
        if card["comparisons"]:
            plots = [Plot("comparisons", partial(figures.comparisons, card))]
            tables, notes = [text.comparisons(card)], [text.comparison_note(card)]
            yield Section("Who is better", " ".join(text.standings(card)), tables, notes, plots)
        plots = [Plot("scores", partial(figures.by_group, card))]
        if suite.has_ladders:
            plots.append(Plot("ladders", partial(figures.ladders, card, suite)))
        yield Section("Scores by group", plots=plots)
        groups = dict.fromkeys(task.group for task in suite.tasks)
        notes = [f"{group}: {suite.groups[group]}" for group in groups]
        yield Section("What each group tests", notes=notes, is_folded=True)
        for place, (label, learner) in enumerate(text.ranked(card).items()):
            notes = [f"{text.CHECK} `{learner['check']}`"] if learner["check"] else []
            tables = [text.weak_spots(learner)]
            yield Section(f"Weak spots of {label}", "", tables, notes, is_folded=place > 0)
        if len(card["budgets"]) > 1:
            plots = [Plot("budgets", partial(figures.by_budget, card))]
            tables = [text.efficiency(card)]
            yield Section(
                "Sample efficiency", _EFFICIENCY, tables, [_NEEDED], plots, is_folded=True
            )
        yield Section("Every task", _TASKS, [text.tasks(card)], is_folded=True)

    def _notes(self) -> list[str]:
        """What stands under the overall scores. The learners' own marks are explained above."""
        card = self.scorecard
        marks = [mark for mark in card["marks"] if mark not in self._marks]
        return [*marks, *text.score_notes(card)]

    def _meaning(self) -> str:
        """What the overall table's columns mean."""
        scores = _LADDER_SCORES if self._runs.suite.has_ladders else _SCORES
        return f"{scores} {_EFFICIENCY}" if len(self.scorecard["budgets"]) > 1 else scores

    def _write_own_files(self, path: Path) -> None:
        card = self.scorecard
        with replacing(path / "scorecard.json") as file:
            json.dump(card, file, indent=2)
        with replacing(path / "marl_eval.json") as file:
            json.dump(marl_eval.document(self._runs), file)
        paper_tables.write(self._captioned_tables(), path, "scorecard")

    def _captioned_tables(self) -> list[PaperTable]:
        card = self.scorecard
        scores = " ".join(
            [_BOLD, text.subject(card), *text.score_notes(card), *text.failures(card)]
        )
        verdicts = " ".join(text.standings(card))
        differences = "Differences in overall score, with 95% intervals."
        captioned = [
            (text.overall(card), f"Overall scores. {self._meaning()} {scores}"),
            (text.by_group(card), f"Scores by group of tasks, from 0 to 1. {_BOLD}"),
            (text.comparisons(card), f"{differences} {text.comparison_note(card)} {verdicts}"),
        ]
        return [PaperTable(one, " ".join([says, *card["marks"]])) for one, says in captioned]
