"""What `benchmark` returns."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from gathershare.experiments.benchmarks import (
    Json,
    exports,
    scorecard,
    scorecard_tables,
    suite_runs,
    wording,
)
from gathershare.experiments.reporting.page import Section
from gathershare.experiments.reporting.results import Results, first_failures
from gathershare.experiments.reporting.terminal import Table


class BenchmarkResults(Results):
    """Learners on a suite."""

    _usual_title = "gathershare scorecard"

    @cached_property
    def scorecard(self) -> Json:
        """The scores and comparisons, as in `scorecard.json`."""
        return scorecard.scorecard(self._runs)

    @cached_property
    def _runs(self) -> suite_runs.SuiteRuns:
        return suite_runs.read(self._folders)

    def _subject(self) -> str:
        return wording.subject(self.scorecard)

    def _summary(self) -> Iterator[str | Table]:
        """The details come first, so that the overall result is what stays on the screen."""
        scorecard = self.scorecard
        for name, learner in wording.learners(scorecard).items():
            yield from _diagnoses(name, learner)
        yield from first_failures(scorecard_tables.failures(scorecard))
        if scorecard["learners"]:
            yield scorecard_tables.overall(scorecard)
            yield from wording.score_notes(scorecard)
        if 0 < len(scorecard["comparisons"]) <= wording.MOST_PAIRS_SHOWN:
            yield scorecard_tables.comparisons(scorecard)
        if scorecard["comparisons"]:
            yield wording.comparison_note(scorecard)
            yield from ("", *wording.standings(scorecard))

    def _make_sections(self) -> Iterator[Section]:
        from gathershare.experiments.benchmarks import scorecard_page  # It imports matplotlib.

        return scorecard_page.sections(self.scorecard)

    def _write_own_files(self, path: Path) -> None:
        exports.write_all(self.scorecard, self._runs, path)


def _diagnoses(name: str, learner: Json) -> Iterator[str]:
    """A learner's groups as lines and not as a table, so that the commands can be copied."""
    yield from ("", f"{name}, group by group:")
    for group, score, diagnosis, command in scorecard_tables.diagnoses(learner).rows:
        yield f"  {group:<12} {score}"
        yield f"    {diagnosis}"
        if command:
            yield f"    {command}"
    if learner["check"]:
        yield from (f"  {wording.CHECK}", f"    {learner['check']}")
