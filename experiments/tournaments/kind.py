"""What `tournament` runs: every pair of its entrants, in both seatings, on a grid of games."""

from collections.abc import Iterator, Sequence
from itertools import product

from gathershare.agents.meeting import require_can_meet
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import FIELDS, Rules
from gathershare.experiments.kinds import Kind, Request
from gathershare.experiments.plan import Learner, Partner, Plan, Task, labels
from gathershare.experiments.planning import players, steps
from gathershare.experiments.planning.grid import Grid
from gathershare.experiments.planning.players import Scripted

_USUAL_ROUNDS = 200_000


def _plan(request: Request) -> Plan:
    """Scripted players may enter beside the learners."""
    seeds = steps.seeds_in(request)
    learners = steps.learners_in(request, _USUAL_ROUNDS, with_scripted=True)
    learners.apply_settings()
    grid = Grid(request.given)
    rounds = steps.one_budget(request, learners, _USUAL_ROUNDS)
    steps.require_within_limits(grid.size, learners, seeds, in_pairs=True)
    config = steps.config_of(request, learners, grid.resolved(), seeds=seeds, rounds=[rounds])
    each = learners.each()
    runs = (
        (task, learner, rounds, seed)
        for rules in grid
        for task, learner in _pairings(rules, each)
        for seed in range(seeds)
    )
    return steps.plan_of(request, config, each, runs)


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


KIND = Kind(
    _plan,
    f"{__package__}.tournament_results:TournamentResults",
    keys=(*FIELDS, *steps.SHARED_KEYS),
)
