"""A tournament's stored runs, gathered into the standings of each game."""

from collections import Counter
from collections.abc import Sequence
from itertools import product

import numpy as np

from gathershare.envs.core.errors import BadInput
from gathershare.experiments.plan import Learner, Run, labels
from gathershare.experiments.reporting.rounds_played import RoundsPlayed
from gathershare.experiments.storing.run_folder import RunFolder
from gathershare.experiments.tournaments.standings import Standings
from gathershare.experiments.training.result_grid import marked, varied_axes


class Tournament:
    """The runs of one folder, or of several that have the same learners on other games.

    Attributes:
        names: the learners' names, in the order in which they were entered.
        labels: the same, marked where a learner knows more than the others.
        games: the standings in each game.
        unplayable: the pairs of learners' numbers that have no runs, because they cannot meet.
        failures: how many runs failed, by the learners in the two seats and by reason.
    """

    def __init__(self, folders: Sequence[RunFolder]) -> None:
        plans = [folder.plan for folder in folders]
        learners = plans[0].learners
        budgets = {rounds for plan in plans for own in plan.budgets.values() for rounds in own}
        if len(budgets) > 1 or any(set(plan.learners) != set(learners) for plan in plans):
            raise BadInput(
                "tournaments can share a report only if they have the same learners and rounds"
            )
        self.rounds = budgets.pop()
        self.seeds = max(plan.seeds for plan in plans)
        self.names = labels(learners)
        self.labels = list(map(marked, self.names, learners))
        self.has_preferences = any(learner.preferences for learner in learners)
        self._number_of: dict[Learner | None, int] = {one: k for k, one in enumerate(learners)}
        self.failures: Counter[tuple[int, int, str]] = Counter()
        self.rounds_played = RoundsPlayed()
        self.games = self._read(folders)
        self.points = [vars(game.rules) for game in self.games]
        self.varied = varied_axes(self.points, plans)
        planned = {self._seating(run) for plan in plans for run in plan.runs() if not run.seed}
        self.unplayable = set(product(range(len(learners)), repeat=2)) - planned

    def _seating(self, run: Run) -> tuple[int, int]:
        first, second = run.learners_by_seat
        return self._number_of[first], self._number_of[second]

    def _read(self, folders: Sequence[RunFolder]) -> list[Standings]:
        every_game = dict.fromkeys(task.rules for folder in folders for task in folder.plan.tasks)
        game_of = {rules: k for k, rules in enumerate(every_game)}
        shape = len(game_of), len(self.names), len(self.names), self.seeds
        food, generosity = np.full((2, *shape, 2), np.nan)
        is_read = np.zeros(shape, bool)
        for folder in folders:
            for run, result in folder.results():
                rules, record, seating = run.task.rules, result.record, self._seating(run)
                cell = game_of[rules], *seating, run.seed
                if is_read[cell]:  # It is in two folders.
                    continue
                is_read[cell] = True
                if record["failure"]:
                    self.failures[*seating, record["failure"]] += 1
                    continue
                food[cell] = [(1 - rules.discount) * value for value in record["values"]]
                generosity[cell] = record["generosity"]
                self.rounds_played.add(self.names[self._number_of[run.learner]], run, record)
        return [
            Standings(rules, self.names, food[k], generosity[k]) for rules, k in game_of.items()
        ]

    def why_missing(self, a: int, b: int) -> str:
        """Why a pair has no food in a table."""
        if (a, b) in self.unplayable:
            return "cannot be played"
        has_failed = any({first, second} == {a, b} for first, second, _ in self.failures)
        return "failed" if has_failed else "not run yet"
