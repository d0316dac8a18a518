"""Whether a planted bug changes what is learned, against the same learner without it.

The loss of a run is its NashConv in self-play, and its regret beside a partner. It is given as a
share of the loss of a player who moves at random.
"""

from functools import cache
from typing import Any, NamedTuple

import planted_learners

from gathershare.agents import Fixed
from gathershare.envs import Arena, Preferences, Rules
from gathershare.envs.arena.perturbation import Perturbation
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.measures import measure

ROUNDS = 10_000
RIGHT_SEEDS = range(100, 110)
SEEDS = range(5)
MARGIN = 0.1
"""A run is worse if it loses this much more than the worst run of the right learner."""
WORSE_RUNS = 3
"""A bug does harm in a game if this many of its runs are worse."""


class Game(NamedTuple):
    """`seat` is the learner's beside a partner who shares, and `None` in self-play."""

    rules: Rules
    seat: int | None = None
    preferences: Any = ()
    perturbation: Perturbation | None = None


def _limit(rounds):
    return Perturbation(max_cycles=rounds, hides_rules=False)


GAMES = {
    "self-play, sharing pays": Game(Rules(discount=0.8)),
    "self-play, keeping pays": Game(Rules(inequity=0.8, discount=0.4)),
    "self-play, one altruist": Game(
        Rules(discount=0.3), preferences=[Preferences(), Preferences(altruism=2)]
    ),
    "partner, sharing pays": Game(Rules(discount=0.7), 0),
    "partner, keeping pays": Game(Rules(inequity=1, discount=0.5, abundance=2, threshold=1), 1),
    "partner, long hunger": Game(Rules(0.3, 0.6, 0.8, noise=0.1, recovery=0.4), 1),
    "partner, three health levels": Game(
        Rules(discount=0.8, noise=0.2, threshold=0.3, health_levels=3), 0
    ),
    "partner, five-round limit": Game(Rules(discount=0.7), 0, perturbation=_limit(5)),
    "partner, long hunger, two-round limit": Game(
        Rules(-0.3, 0.6, 0.8, noise=0.1, recovery=0.4), 0, perturbation=_limit(2)
    ),
    "partner, sharing only just pays": Game(Rules(0.2, inequity=1, discount=0.82), 0),
    "partner, keeping only just pays": Game(Rules(discount=0.42), 0),
}


def _loss(game, learn, seed):
    partners = None if game.seat is None else {1 - game.seat: Fixed(1.0)}
    arena = Arena(game.rules, ROUNDS, partners, seed, game.perturbation, game.preferences)
    table = arena.as_played(arena.table_of(learn(arena, ROUNDS, seed)))
    [gains] = measure(states_of(game.rules, arena.preferences), table[None]).gains
    return float(gains[list(arena.seats)].sum())


def loss(name, learner, seed, **settings):
    """The loss of one run, where that of random play is 1."""
    learn = getattr(planted_learners, learner)
    of_random_play = _loss(GAMES[name], lambda *_: Fixed(0.5), seed)
    return _loss(GAMES[name], lambda *given: learn(*given, **settings), seed) / of_random_play


@cache
def worst_right_loss(name, learner, **settings):
    return max(loss(name, learner, seed, **settings) for seed in RIGHT_SEEDS)


def harmed_game(learner, faults, **settings):
    """The first of the games in which the bug does harm, or an empty text."""
    for name in GAMES:
        bar = worst_right_loss(name, learner, **settings) + MARGIN
        worse = 0
        for done, seed in enumerate(SEEDS, start=1):
            worse += loss(name, learner, seed, faults=faults, **settings) > bar
            if worse == WORSE_RUNS:
                return name
            if worse + len(SEEDS) - done < WORSE_RUNS:
                break
    return ""
