"""What `tournament` runs: every pair of its entrants, in both seatings, on a grid of games."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from gathershare.agents.learner import Algorithm
from gathershare.agents.meeting import require_can_meet
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import FIELDS, Rules
from gathershare.experiments.kinds import Kind
from gathershare.experiments.plan import Learner, Partner, Task, labels
from gathershare.experiments.planning import players
from gathershare.experiments.planning.planner import SHARED_KEYS, Planner


@dataclass(frozen=True)
class Scripted(Algorithm):
    """A scripted player as an algorithm, which plays no rounds and learns nothing."""

    player: Any

    def __post_init__(self) -> None:
        """It has no settings to check."""

    def require_playable(self, rules: Rules) -> None:
        self._table(rules)

    def learn(self, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
        yield self._table(rules_of(arena))

    def _table(self, rules: Rules) -> Array:
        policies = players.find(self.player).players(rules)
        return players.table_of(states_of(rules), policies, "box")


class TournamentPlanner(Planner):
    """Scripted players may enter beside the learners."""

    kind = "tournament"
    keys = (*FIELDS, *SHARED_KEYS)

    def usual_rounds(self) -> int:
        return 200_000

    def enter(self, entry: Any) -> Iterator[str]:
        for name, target in self.learners.targets(entry):
            if players.is_scripted(target):
                self.ready_made[name] = Learner(
                    name, players.name_of(target), {}, "scripted", algorithm=Scripted(target)
                )
            else:
                self.learners.add(name, target)
            yield name

    def count_entrants(self, learners: int) -> tuple[int, str]:
        return learners**2, "pairs"

    def pairs(self, tasks: list[Task], learners: list[Learner]) -> Iterable[tuple[Task, Learner]]:
        return (pair for task in tasks for pair in _pairings(task.rules, learners))


def _pairings(rules: Rules, learners: Sequence[Learner]) -> Iterator[tuple[Task, Learner]]:
    """A task and its learner for each ordered pair that can be played in one game.

    One of a pair runs the training loop, and the other is its partner. Two training functions each
    have a loop of their own, so they cannot meet. A learner meets itself in ordinary self-play.
    """
    if rules.players != 2:
        raise BadInput(f"a tournament is played in pairs, so players is 2, not {rules.players}")
    names = dict(zip(learners, labels(learners), strict=True))
    for pair in product(learners, repeat=2):
        if pair[0] is pair[1]:
            yield Task(rules), pair[0]
            continue
        for seat in (0, 1):
            learner, other = pair[seat], pair[1 - seat]
            if isinstance(other.algorithm, Scripted):
                policy = players.find(other.algorithm.player).as_partner(rules, seat)
            elif _can_meet(learner, other, rules):
                policy = None
            else:
                continue
            yield Task(rules, partner=Partner(names[other], policy, seat, other)), learner
            break


def _can_meet(learner: Learner, partner: Learner, rules: Rules) -> bool:
    if learner.kind == "scripted":
        return False
    try:
        require_can_meet(learner.runnable, partner.runnable, rules)
    except BadInput:
        return False
    return True


KIND = Kind(TournamentPlanner, f"{__package__}.tournament_results:TournamentResults")
