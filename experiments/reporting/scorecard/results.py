"""What `benchmark` returns."""

import json
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from gathershare.experiments.reporting.page import Section
from gathershare.experiments.reporting.results import MOST_FAILURES_SHOWN, Results
from gathershare.experiments.reporting.scorecard import card_tables, exports, marks, scores
from gathershare.experiments.reporting.terminal import Table
from gathershare.experiments.storing.files import replacing


class BenchmarkResults(Results):
    """Learners on a suite."""

    _usual_title = "gathershare scorecard"

    @cached_property
    def scorecard(self) -> dict[str, Any]:
        """The scores, as in `scorecard.json`."""
        return scores.scorecard(self._sheet)

    @cached_property
    def _sheet(self) -> marks.Sheet:
        return marks.read(self._folders)

    def _subject(self) -> str:
        return card_tables.subject(self.scorecard)

    def _summary(self) -> Iterator[str | Table]:
        yield from card_tables.summary(self.scorecard)
        header, failures = card_tables.failures(self.scorecard)
        if failures:
            yield Table(header, failures[:MOST_FAILURES_SHOWN])

    def _make_sections(self) -> Iterator[Section]:
        from gathershare.experiments.reporting.scorecard import card_page  # It imports matplotlib.

        return card_page.sections(self.scorecard)

    def _write_own_files(self, path: Path) -> None:
        with replacing(path / "scorecard.json") as file:
            json.dump(self.scorecard, file, indent=2)
        exports.write_all(self.scorecard, self._sheet, path)
