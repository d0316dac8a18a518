"""What `tournament` runs: every pair of its entrants, in both seatings, on a grid of games."""

import math
from collections.abc import Mapping
from itertools import combinations, product

from gathershare.agents.meeting import require_can_meet
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import Rules
from gathershare.experiments.kinds import Kind, Request
from gathershare.experiments.messages import say
from gathershare.experiments.plan import Learner, Partner, Plan, Task, labels
from gathershare.experiments.planning import players, steps
from gathershare.experiments.planning.grid import GAME_KEYS, Grid
from gathershare.experiments.planning.players import Scripted

_USUAL_ROUNDS = 200_000


def _plan(request: Request) -> Plan:
    """Scripted players may enter beside the learners."""
    seeds = steps.seeds_in(request)
    learners = steps.learners_in(request, _USUAL_ROUNDS, with_scripted=True)
    grid = Grid(request.given, learners.take_variant())
    learners.apply_settings()
    rounds = steps.one_budget(request, learners, _USUAL_ROUNDS)
    steps.require_within_limits(grid.size, learners, seeds, in_pairs=True)
    config = steps.config_of(request, learners, grid.resolved(), seeds=seeds, rounds=[rounds])
    entrants, games = learners.each(), list(grid)
    for rules in games:
        if rules.players != 2:
            raise BadInput(f"a tournament is played in pairs, so players is 2, not {rules.players}")
    names = dict(zip(entrants, labels(entrants), strict=True))
    obstacles = _obstacles(names, games[0])
    nobody_meets = obstacles and len(obstacles) == math.comb(len(entrants), 2)
    if nobody_meets and not request.started:  # A release may have begun such a tournament.
        raise BadInput(f"no two of the entrants can meet: {next(iter(obstacles.values()))}")
    for pair, obstacle in obstacles.items():
        say(f"The pair of {' and '.join(sorted(names[x] for x in pair))} is left out: {obstacle}.")
    pairs = [pair for pair in product(entrants, entrants) if frozenset(pair) not in obstacles]
    meetings = (_meeting(rules, pair, names) for rules, pair in product(games, pairs))
    runs = ((task, learner, rounds, seed) for task, learner in meetings for seed in range(seeds))
    return steps.plan_of(request, config, entrants, runs)


def _obstacles(names: Mapping[Learner, str], rules: Rules) -> dict[frozenset[Learner], str]:
    """Why two learners cannot meet, for each two that cannot. A scripted player meets anybody."""
    found = {}
    learners = [one for one in names if one.kind != "scripted"]
    for one in learners:
        one.runnable.require_playable(rules)
    for one, other in combinations(learners, 2):
        try:
            require_can_meet(one.runnable, other.runnable, rules, (names[one], names[other]))
        except BadInput as error:
            found[frozenset([one, other])] = str(error)
    return found


def _meeting(
    rules: Rules, pair: tuple[Learner, Learner], names: Mapping[Learner, str]
) -> tuple[Task, Learner]:
    """The task in which a pair sits in seats 0 and 1, and the one of them who is set that task."""
    if pair[0] is pair[1] and not pair[0].runnable.needs_partner:
        return Task(rules), pair[0]
    # A run's seed depends on who is called its learner, so this order must stay.
    seat = int(_readiness_to_be_partner(pair[0]) > _readiness_to_be_partner(pair[1]))
    learner, other = pair[seat], pair[1 - seat]
    policy = None
    if isinstance(other.algorithm, Scripted):
        policy = players.find(other.algorithm.player).as_partner(rules, seat)
    return Task(rules, partner=Partner(names[other], policy, seat, other)), learner


def _readiness_to_be_partner(entrant: Learner) -> tuple[bool, bool]:
    """It is highest for a scripted player, and then for an agent that can sit in another's game."""
    return entrant.kind == "scripted", entrant.runnable.can_be_partner


KIND = Kind(
    _plan,
    f"{__package__}.tournament_results:TournamentResults",
    keys=(*GAME_KEYS, *steps.SHARED_KEYS),
)
