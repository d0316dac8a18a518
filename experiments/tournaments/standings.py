"""The outcome of a tournament on one game: who eats what, who exploits whom, and who spreads."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.rules import Rules
from gathershare.envs.settings import settings_of
from gathershare.envs.theory import closed_form
from gathershare.envs.theory.phase import Phase, phase_of
from gathershare.envs.theory.selection import theory_of
from gathershare.experiments.reporting.comparisons import are_tied
from gathershare.experiments.tournaments.replicator import Evolved, evolve

_SPREADS, _DECLINES, _DIES_OUT = 1.2, 0.8, 0.01
"""Bounds on a learner's last share of the population, as multiples of its first."""


class Exploitation(NamedTuple):
    """In this share of their runs, the exploiter ended selfish and the exploited generous."""

    exploiter: int
    exploited: int
    share_of_runs: float


class TheorysAnswer(NamedTuple):
    """The best equilibrium of two players who care only about their own food.

    Attributes:
        phase: `None` in a variant whose equilibrium fits none of the paper's three names.
        food: the mean food a round of the two.
    """

    phase: Phase | None
    food: float


@dataclass(frozen=True)
class Standings:
    """The runs of every pair of learners on one game.

    Attributes:
        seat_food: [learner in seat 0, learner in seat 1, seed, seat] the exact food a round of the
            final policies, which is (1 − γ) × value. NaN for a run that is missing or failed.
        seat_generosity: likewise, how often each seat splits equally. It is also NaN for a run in
            which a partner hardly trained, as that says nothing about how it learns.
    """

    rules: Rules
    names: Sequence[str]
    seat_food: Array
    seat_generosity: Array

    @property
    def by_name(self) -> list[int]:
        """The learners' numbers. In this order, not even rounding depends on who entered first."""
        return sorted(range(len(self.names)), key=lambda k: self.names[k])

    @cached_property
    def food_by_seed(self) -> Array:
        """[a, b, seed] what a eats beside b, as the mean of both seatings, or else NaN."""
        food: Array = _from_both_seats(self.seat_food).mean(axis=-1)
        return food

    @cached_property
    def food(self) -> Array:
        """[a, b] the mean over the seeds that have both seatings. NaN if none has."""
        return _mean_of_known(self.food_by_seed, axis=-1)

    @cached_property
    def trained_seeds(self) -> Array:
        """[a, b, seed] whether both seatings finished, and in neither was a partner cut short."""
        generosity = _from_both_seats(self.seat_generosity).sum(axis=-1)
        is_known: Array = ~np.isnan(self.food_by_seed + generosity)
        return is_known

    @cached_property
    def exploitations(self) -> list[Exploitation]:
        """The pairs in which one exploits the other more often than the reverse, and eats more."""
        is_generous = _from_both_seats(self.seat_generosity) > 0.5
        found = []
        for a, b in permutations(range(len(self.names)), 2):
            if are_tied(self.food[a, b], self.food[b, a]):
                continue
            own = is_generous[a, b][self.trained_seeds[a, b]]
            others = is_generous[b, a][self.trained_seeds[a, b], ::-1]  # In the same runs.
            exploits, is_exploited = ~own & others, own & ~others
            if exploits.sum() > is_exploited.sum() and self.food[a, b] > self.food[b, a]:
                found.append(Exploitation(a, b, float(exploits.mean())))
        return found

    @cached_property
    def population(self) -> list[int]:
        """The learners that evolve. The dynamics need the food of every pair among them.

        So the learner with the most missing pairs is left out, until no pair is missing. Of
        several, it is the one that eats least beside the partners whom all have met. One learner
        alone is no population.
        """
        members = list(self.by_name)
        while members and np.isnan(among := self.food[np.ix_(members, members)]).any():
            missing = np.isnan(among).sum(axis=1)
            eaten = among[:, missing == 0].sum(axis=1).round(9)
            del members[np.lexsort((-eaten, missing))[-1]]
        return members if len(members) > 1 else []

    @cached_property
    def evolved(self) -> Evolved | None:
        """The end of the replicator dynamics. A learner that is left out has a share of NaN."""
        return self._evolved_on(self.food)

    @cached_property
    def shares_by_seed(self) -> Array:
        """[seed, learner] the shares that each complete seed's own table of food leads to."""
        ends = [self._evolved_on(food) for food in np.moveaxis(self.food_by_seed, -1, 0)]
        return np.reshape([end.shares for end in ends if end], (-1, len(self.names)))

    def _evolved_on(self, food: Array) -> Evolved | None:
        among = food[np.ix_(self.population, self.population)]
        if not self.population or np.isnan(among).any():
            return None
        end = evolve(among)
        shares = np.full(len(self.names), np.nan)
        shares[self.population] = end.shares
        return end._replace(shares=shares)

    @cached_property
    def spreading(self) -> tuple[int, ...]:
        """The learners that spread. There are several if they tie, and none if all do."""
        return self._spreading_in(self.evolved.shares) if self.evolved else ()

    @property
    def do_seeds_agree(self) -> bool:
        """Whether the same learners spread on each seed's own table of food."""
        return all(self._spreading_in(shares) == self.spreading for shares in self.shares_by_seed)

    def _spreading_in(self, shares: Array) -> tuple[int, ...]:
        """Those who grow by a fifth. If none does but a learner dies out, all those who grow.

        Six learners who share the place of a seventh grow by only a sixth each.
        """
        growth = {k: round(shares[k] * len(self.population), 6) for k in self.population}
        needed = _SPREADS
        if max(growth.values()) <= _SPREADS and min(growth.values()) < _DIES_OUT:
            needed = 1
        return tuple(k for k in self.population if growth[k] > needed)

    @property
    def declining(self) -> tuple[int, ...]:
        """The learners whose share falls by more than a fifth."""
        if not self.evolved:
            return ()
        growth = self.evolved.shares * len(self.population)
        return tuple(k for k in self.population if growth[k] < _DECLINES)

    @cached_property
    def theory(self) -> TheorysAnswer | None:
        """The paper's answer for this game, or the solver's for a variant, where there is one."""
        if self.rules.variant is not None:
            found = theory_of(self.rules)
            if found.values is None:
                return None
            food = (1 - self.rules.discount) * float(np.mean(found.values))
            return TheorysAnswer(None if found.misfit else found.phase, food)
        generosity = closed_form.theory_generosity(self.rules)
        if generosity is None:
            return None
        value = float(np.mean(closed_form.values(self.rules, generosity)))
        return TheorysAnswer(phase_of(generosity), (1 - self.rules.discount) * value)

    def as_json(self) -> dict[str, Any]:
        """What `tournament.json` keeps of this game. What is not known is `None`."""
        end, names = self.evolved, self.names
        return {
            "rules": settings_of(self.rules),
            "food": self._named(self.food, levels=2),
            "food_by_seed": self._named(self.food_by_seed, levels=2),
            "food_by_seat": self._named(self.food_by_seat, levels=2),
            "exploits": [
                {"exploiter": names[a], "exploited": names[b], "share_of_runs": share}
                for a, b, share in self.exploitations
            ],
            "evolved": self._named(end.shares if end else np.full(len(names), np.nan)),
            "evolved_by_seed": self._named(self.shares_by_seed.T),
            "spreading": [names[k] for k in sorted(self.spreading)],
            "evolved_food": end.food if end else None,
            "paper_phase": self.theory.phase if self.theory else None,
            "paper_food": self.theory.food if self.theory else None,
            "settled": end.is_settled if end else None,
        }

    @cached_property
    def food_by_seat(self) -> Array:
        """[a, b, a's seat] means over the seeds that `food` counts."""
        by_seat = _from_both_seats(self.seat_food)
        by_seat[np.isnan(self.food_by_seed)] = np.nan
        return _mean_of_known(by_seat, axis=2)

    def _named(self, numbers: Array, levels: int = 1) -> Any:
        """An array as dicts by learner, for its first `levels` axes."""
        if not levels:
            return np.where(np.isnan(numbers), None, numbers).tolist()  # type: ignore[call-overload]
        parts = (self._named(part, levels - 1) for part in numbers)
        return dict(zip(self.names, parts, strict=True))


def _mean_of_known(numbers: Array, axis: int) -> Array:
    """`np.nanmean`, without its warning where all are NaN."""
    mean: Array = np.ma.masked_invalid(numbers).mean(axis=axis).filled(np.nan)
    return mean


def _from_both_seats(by_seat: Array) -> Array:
    """[a, b, seed, a's seat] a's own entries in its runs with b."""
    as_first = by_seat[..., 0]
    as_second = by_seat[..., 1].swapaxes(0, 1)
    return np.stack([as_first, as_second], axis=-1)
