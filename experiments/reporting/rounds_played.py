"""The rounds that learners really played, for the note that says when it is not their budget."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gathershare.experiments.plan import Run

_FAR = 0.1
"""The share of the budget by which the rounds played must differ from it to be worth a note."""


@dataclass
class _Totals:
    runs: int = 0
    played: int = 0
    budgets: int = 0
    is_declared: bool = False


class RoundsPlayed:
    """Totals over the finished runs of each learner that learns by playing."""

    def __init__(self) -> None:
        self._totals: dict[str, _Totals] = defaultdict(_Totals)

    def add(self, label: str, run: Run, record: Mapping[str, Any]) -> None:
        """Count a finished run, unless its learner is one that has no need to play."""
        played, is_declared = record["rounds_played"], bool(record.get("rounds_declared"))
        if not played and (run.learner.given_rules or run.learner.kind == "scripted"):
            return
        totals = self._totals[label]
        totals.runs += 1
        totals.played += played
        totals.budgets += run.rounds
        totals.is_declared |= is_declared

    def notes(self) -> list[str]:
        """Sentences on the learners whose rounds were far from the budget, or were not counted."""
        notes = []
        for label, own in self._totals.items():
            played, budget = own.played / own.runs, own.budgets / own.runs
            if not played:
                notes.append(
                    f"{label} played no round of its budget of {budget:,.0f}. Rounds count only "
                    "if they are played in the environments that make_env gives."
                )
            elif abs(played - budget) > _FAR * budget:
                notes.append(
                    f"{label} played {played:,.0f} rounds a run on average, "
                    f"of a budget of {budget:,.0f}."
                )
        if declared := [label for label, own in self._totals.items() if own.is_declared]:
            notes.append(f"Rounds were declared, not counted, by {', '.join(sorted(declared))}.")
        return notes
