"""What `train` returns."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gathershare.experiments.reporting.meetings import CEILING_NOTE
from gathershare.experiments.reporting.page import Section
from gathershare.experiments.reporting.paper_tables import PaperTable
from gathershare.experiments.reporting.results import Results
from gathershare.experiments.reporting.terminal import Table, first_rows
from gathershare.experiments.training import equilibria, summary
from gathershare.experiments.training.finding import finding
from gathershare.experiments.training.outcomes import Outcomes
from gathershare.experiments.training.ranking import Ranking

_LEARNERS_PRINTED = 6
_FAILURES_PRINTED = 3
_LONGEST_TABLE_PRINTED = 12
_SELF_PLAY = (
    "Learners, ranked by their mean NashConv: what the players could gain by deviating, which is 0 "
    "in an equilibrium. The worst seed is the one with the highest mean over the games. "
    "Where a run failed, that game's other seeds stand in for it."
)
_BESIDE_PARTNER = (
    "Learners, ranked by the food that they eat a round beside their partner. Regret is what a "
    "best response to the partner would gain."
)
_MARKS = "The best of several is in bold. In brackets are 95% Clopper-Pearson intervals."
_PHASES = (
    "The phases that were learned, beside the exact ones. In generosity everybody splits equally, "
    "in selfishness nobody does, and in exploitation only some do."
)
_FOOD = "Mean food a round. Welfare is that of all players, and equality is 1 if all eat the same."


class TrainingResults(Results):
    """Learners on a grid of games."""

    _usual_title = "gathershare: learned against exact"

    @cached_property
    def _outcomes(self) -> Outcomes:
        return Outcomes(self._stored_runs)

    @cached_property
    def _ranking(self) -> Ranking:
        return Ranking(self._outcomes)

    def _finding(self) -> str:
        return finding(self._outcomes, self._ranking)

    def _subject(self) -> str:
        return summary.subject(self._outcomes)

    def _warnings(self) -> list[str]:
        return [*super()._warnings(), *equilibria.warnings(self._outcomes)]

    def _summary(self) -> Iterator[str | Table]:
        outcomes, ranking = self._outcomes, self._ranking
        sides, left_out = summary.sides(outcomes, ranking)
        if not sides.rows or len(outcomes.labels) > 1:
            yield from first_rows(summary.learners(outcomes, ranking, True), _LEARNERS_PRINTED)
        yield from first_rows(sides, _LEARNERS_PRINTED)
        yield from first_rows(self._failures(), _FAILURES_PRINTED)
        if left_out:
            yield left_out
        yield from summary.limits(outcomes, ranking)
        yield from equilibria.without_a_phase(outcomes)
        text, misses = summary.misses(outcomes)
        if misses.rows:
            yield f"{text} To see why the worst did:\n  {misses.rows[0][-1]}"
        yield from self._details()
        yield from summary.caveats(outcomes)

    def _details(self) -> Iterator[str | Table]:
        """The tables that are short enough for a terminal."""
        outcomes, ranking = self._outcomes, self._ranking
        if not outcomes.judged.empty and (outcomes.has_preferences or len(outcomes.partners) > 1):
            food, left_out = summary.food(outcomes, ranking)
            if len(food.rows) <= _LONGEST_TABLE_PRINTED:
                yield from filter(None, [food, left_out])
        tables = summary.against_theory(outcomes, ranking, True), summary.holding(outcomes, ranking)
        yield from (table for table in tables if 0 < len(table.rows) <= _LONGEST_TABLE_PRINTED)

    def _failures(self) -> Table:
        labels = np.array(self._outcomes.labels, object)[self._outcomes.frame.learner]
        return self._stored_runs.failures(learner=labels)

    def _make_sections(self) -> Iterator[Section]:
        from gathershare.experiments.training import training_page  # It imports matplotlib.

        return training_page.sections(self._outcomes, self._ranking, self._failures())

    def _paper_tables(self) -> list[PaperTable]:
        outcomes, ranking = self._outcomes, self._ranking
        caption = [_BESIDE_PARTNER if outcomes.partners else _SELF_PLAY, f"{self._subject()}."]
        caption += [_MARKS, self._finding(), *summary.limits(outcomes, ranking)]
        caption += summary.caveats(outcomes)
        tables = [PaperTable(summary.learners(outcomes, ranking), " ".join(caption))]
        if outcomes.partners or outcomes.has_preferences:
            food, left_out = summary.food(outcomes, ranking)
            tables.append(PaperTable(food, f"{_FOOD} {left_out}"))
        sides, left_out = summary.sides(outcomes, ranking)
        tables.append(PaperTable(sides, f"Mean food a round. {CEILING_NOTE} {left_out}"))
        if len(outcomes.labels) == 1:
            tables.append(PaperTable(summary.against_theory(outcomes, ranking), _PHASES))
        if equilibria.are_shown(outcomes):
            tables.append(PaperTable(equilibria.table(outcomes), equilibria.INTRODUCTION))
        return tables
