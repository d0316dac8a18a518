"""What `tournament` runs: every pair of its entrants, on a grid of games."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from gathershare.envs.rules import FIELDS
from gathershare.experiments.kinds import Kind
from gathershare.experiments.plan import Learner, Task
from gathershare.experiments.planning import policy_sources
from gathershare.experiments.planning.planner import SHARED_KEYS, Planner
from gathershare.experiments.tournaments import pairings


class TournamentPlanner(Planner):
    """Scripted players may enter beside the learners."""

    kind = "tournament"
    keys = (*FIELDS, *SHARED_KEYS)

    def usual_rounds(self) -> int:
        return 200_000

    def enter(self, entry: Any) -> Iterator[str]:
        if policy_sources.is_scripted(entry) and not isinstance(entry, str):
            entry = {policy_sources.name_of(entry): entry}
        for name, target in self.learners.targets(entry):
            if policy_sources.is_scripted(target):
                self.ready_made[name] = pairings.scripted_learner(name, target)
            else:
                self.learners.add(name, target)
            yield name

    def count_entrants(self, learners: int) -> tuple[int, str]:
        return learners**2, "pairs"

    def pairs(self, tasks: list[Task], learners: list[Learner]) -> Iterable[tuple[Task, Learner]]:
        return (pair for task in tasks for pair in pairings.pairings(task.rules, learners))


def _results(folders: Sequence[Any]) -> Any:
    from gathershare.experiments.tournaments.tournament_results import TournamentResults

    return TournamentResults(folders)


KIND = Kind(TournamentPlanner.keys, TournamentPlanner.make_plan, _results)
