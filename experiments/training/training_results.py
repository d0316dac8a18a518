"""What `train` returns."""

from collections.abc import Iterator
from functools import cached_property

from gathershare.experiments.reporting.page import Section
from gathershare.experiments.reporting.results import Results, first_failures
from gathershare.experiments.reporting.terminal import Table
from gathershare.experiments.training import summary
from gathershare.experiments.training.result_grid import ResultGrid


class TrainingResults(Results):
    """Learners on a grid of games."""

    _usual_title = "gathershare: learned against exact"

    @cached_property
    def _grid(self) -> ResultGrid:
        return ResultGrid(self._folders)

    def _subject(self) -> str:
        return summary.subject(self._grid)

    def _summary(self) -> Iterator[str | Table]:
        yield from summary.for_terminal(self._grid)
        yield from first_failures(summary.failures(self._grid))

    def _make_sections(self) -> Iterator[Section]:
        from gathershare.experiments.training import training_page  # It imports matplotlib.

        return training_page.sections(self._grid)
