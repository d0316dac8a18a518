"""The frontier suite: ladders of harder and harder tasks. Any change is a new `VERSION`.

Each rung of a ladder is two tasks, a and b. They have the same spaces, discount and turns, and the
learner gets the same seed in both. But no policy solves both, so a learner must play to find out
which is which. Task a is the one in which somebody should be more generous.
"""

import random
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache

from gathershare.agents import Fixed
from gathershare.envs.arena.perturbation import Perturbation
from gathershare.envs.rules import Rules
from gathershare.envs.theory import solve
from gathershare.envs.theory.closed_form import reciprocity_from
from gathershare.experiments.plan import Suite, Task

VERSION = 1
BUDGET = 100_000
SEEDS = 8
"""Not part of the version: more seeds change how precise a score is, and not what it measures."""
GROUPS = {
    "precision": "The discount lies ever closer to the value at which the right answer changes.",
    "crowd": "More and more players must find the better of two equilibria.",
    "rarity": "One player proposes less and less often, so it has few chances to learn.",
    "endurance": "There are more health levels, so hunger takes longer to show.",
    "static": "More and more noise is added to the rewards that the learner sees.",
    "disguise": "There are more actions, in shuffled order, and the rewards have another scale.",
    "reciprocity": "Only retaliation keeps players generous, and keeping more pays ever better.",
    "strangers": "Players must share with each other, but not lose much to a selfish stranger.",
}


class _Random:
    """Draws from `random.random` alone, whose stream Python keeps from version to version."""

    def __init__(self, seed: str) -> None:
        self._source = random.Random(seed)

    def between(self, low: float, high: float) -> float:
        return round(low + (high - low) * self._source.random(), 3)

    def sign(self) -> int:
        return 1 if self._source.random() < 0.5 else -1

    def shuffled(self, count: int) -> tuple[int, ...]:
        return tuple(sorted(range(count), key=lambda _: self._source.random()))


Rung = tuple[Task, Task]


def _rung(
    level: str,
    a: Rules,
    b: Rules,
    goal: str = "equilibrium",
    perturbation: Perturbation | None = None,
) -> Rung:
    first = Task(a, goal=goal, level=level, perturbation=perturbation or Perturbation())
    return first, replace(first, rules=b)


def _inequity_for(bound: float, rules: Rules) -> Rules:
    """The game in which all-generous is an equilibrium from the discount `bound` on."""
    temptation = bound * (1 - max(rules.chances)) / (1 - bound)
    return replace(rules, inequity=round(temptation / (rules.players - 1), 8))


def _clear_pair(rng: _Random, splits: int = 2) -> tuple[Rules, Rules]:
    """A generous game and a selfish one, each far from a boundary and with one equilibrium."""
    game = Rules(rng.sign() * rng.between(0.2, 0.4), 0.5, rng.between(0.55, 0.6), splits=splits)
    return replace(game, inequity=rng.between(0.15, 0.2)), replace(
        game, inequity=rng.between(0.85, 0.95)
    )


def _precision(rng: _Random) -> Iterator[Rung]:
    for gap in (0.04, 0.015, 0.005, 0.0015, 0.0004):
        game = Rules(rng.sign() * rng.between(0.55, 0.7), 0.5, rng.between(0.45, 0.55))
        a, b = (_inequity_for(game.discount + step, game) for step in (-gap, gap))
        yield _rung(f"γ {gap:g} from a boundary", a, b)


def _crowd(rng: _Random) -> Iterator[Rung]:
    for players in (3, 4, 6, 9, 14):
        game = Rules(discount=rng.between(0.66, 0.7), players=players)
        generous, selfish = (_inequity_for(game.discount + step, game) for step in (-0.1, 0.04))
        yield _rung(f"{players} players", generous, selfish, "best equilibrium")


def _rarity(rng: _Random) -> Iterator[Rung]:
    for chance in (0.01, 0.002, 0.0005, 0.0001, 0.00004):
        game = Rules(round(rng.sign() * (1 - 2 * chance), 8), 0.5, rng.between(0.5, 0.65))
        a, b = (replace(game, inequity=round(game.discount * x, 4)) for x in (0.6, 1.4))
        yield _rung(f"one turn in {round(1 / chance):,}", a, b)


def _endurance(rng: _Random) -> Iterator[Rung]:
    for levels in (3, 4, 5, 6, 8):
        while True:  # No theory says that graded health has a pure equilibrium, so look for one.
            inequity, discount = rng.between(0.55, 0.65), rng.between(0.88, 0.92)
            game = Rules(0, inequity, discount, threshold=0.25, noise=0.02, health_levels=levels)
            if any(any(found.generosity) for found in solve(game).equilibria):
                break
        sharing, selfish = _rung(f"{levels} health levels", game, replace(game, threshold=0.01))
        yield replace(sharing, goal="sharing equilibrium"), selfish


def _static(rng: _Random) -> Iterator[Rung]:
    for noise in (2, 6, 12, 22, 40):
        yield _rung(
            f"reward noise of ±{noise:g}",
            *_clear_pair(rng),
            perturbation=Perturbation(reward_noise=noise),
        )


def _disguise(rng: _Random) -> Iterator[Rung]:
    for power, splits in enumerate((3, 6, 15, 40, 100), 1):
        perturbation = Perturbation(10.0 ** (rng.sign() * power), splits=rng.shuffled(splits))
        level = f"{splits} actions"
        yield _rung(level, *_clear_pair(rng, splits), perturbation=perturbation)


def _reciprocity(rng: _Random) -> Iterator[Rung]:
    """The inequity lies between two limits. Up to the first, players share because a hungry
    partner gathers nothing. Up to the second, the threat of retaliation can still make them share.
    """
    for extra in (0.02, 0.06, 0.15, 0.35, 0.7):
        discount, noise = rng.between(0.86, 0.9), rng.between(0.84, 0.86)
        game = Rules(0, 0.5, discount, noise=noise, recovery=1, memory=1)
        by_need = _inequity_for(discount * (1 - noise), game).inequity
        most = _most_inequity(game)
        a, b = (
            replace(game, inequity=round(x, 4))
            for x in (by_need + extra * (most - by_need), 1.4 * most)
        )
        held, selfish = _rung(f"extra temptation {extra:.0%}", a, b, "nash")
        yield replace(held, goal="reciprocity"), selfish


def _most_inequity(game: Rules) -> float:
    """The largest inequity at which reciprocity can hold generosity, by bisection."""
    low, high = 0.0, 1.0
    for _ in range(20):
        middle = (low + high) / 2
        least = reciprocity_from(replace(game, inequity=middle))
        low, high = (
            (middle, high) if least is not None and least <= game.discount else (low, middle)
        )
    return low


def _strangers(rng: _Random) -> Iterator[Rung]:
    for generosity in (0.9, 0.6, 0.4, 0.2, 0.0):
        game = Rules(0, rng.between(0.48, 0.52), rng.between(0.7, 0.74), noise=0.1, memory=1)
        level = f"a {generosity:.0%} generous stranger"
        kind, selfish = _rung(level, game, replace(game, threshold=0.1), "nash")
        yield replace(kind, goal="stranger", stranger=Fixed(generosity)), selfish


_LADDERS: dict[str, Callable[[_Random], Iterator[Rung]]] = {
    "precision": _precision,
    "crowd": _crowd,
    "rarity": _rarity,
    "endurance": _endurance,
    "static": _static,
    "disguise": _disguise,
    "reciprocity": _reciprocity,
    "strangers": _strangers,
}


@lru_cache(maxsize=4)
def drawn(draw: int) -> Suite:
    """The suite of one draw. Draw 0 is the published one."""
    tasks = [
        replace(
            task,
            id=f"{group}/{number}{letter}",
            draw=draw,
            group=group,
            seed_name=f"{group}/{number}",
        )
        for group, ladder in _LADDERS.items()
        for number, rung in enumerate(ladder(_Random(f"{group} {draw}")), 1)
        for letter, task in zip("ab", rung, strict=True)
    ]
    return Suite("frontier", VERSION, GROUPS, tuple(tasks), (BUDGET,), SEEDS, draw)
