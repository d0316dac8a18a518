"""The parameters of a game."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from gathershare.envs.core import checks
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.sharing import SHARING

MAX_COUNT = 1000
"""The most players, splits or health levels that a game can have."""


@dataclass(frozen=True, init=False)
class Rules:
    """One game. The defaults are the paper's. Invalid values raise `ValueError`.

    Attributes:
        specialization: s in [-1, 1]: `player_0` proposes with probability (1+s)/2. It is `None`
            in a game that has `weights`.
        inequity: δ in (0, 1]: the part of their equal share that the most unequal split takes
            from the others.
        discount: γ in [0, 1), per round.
        abundance: a > 0: what a proposer in full health gathers.
        threshold: θ > 0: the share that feeds. 1/players by default, whatever the abundance.
        noise: η in [0, 1]: each player's chance, each round, that its health is drawn afresh.
        recovery: ρ in [0, 1]: the chance that such a draw gives full health rather than none.
        sharing: "dictator", or for two players "ultimatum".
        players: n >= 2.
        weights: each player's chance of being the proposer, equal by default. It is `None` in a
            game that has `specialization`; `chances` is always set.
        splits: K >= 2 actions, from the equal split (0) to the most unequal (K-1).
        health_levels: L >= 2. Health runs from 0 to L-1.
        memory: 0, or 1 for a game in which everybody sees the split that each player last offered.
    """

    specialization: float | None
    inequity: float
    discount: float
    abundance: float
    threshold: float
    noise: float
    recovery: float
    sharing: str
    players: int
    weights: tuple[float, ...] | None
    splits: int
    health_levels: int
    memory: int = 0

    def __init__(
        self,
        specialization: float | None = None,
        inequity: float = 0.5,
        discount: float = 0.9,
        abundance: float = 1.0,
        threshold: float | None = None,
        noise: float = 0.0,
        recovery: float = 0.5,
        sharing: str = "dictator",
        players: int = 2,
        weights: Sequence[float] | None = None,
        splits: int = 2,
        health_levels: int = 2,
        memory: int = 0,
    ) -> None:
        players = checks.integer("players", players, 2, MAX_COUNT)
        specialization, weights = _turn_taking(players, specialization, weights)
        threshold = 1 / players if threshold is None else threshold
        vars(self).update(
            specialization=specialization,
            inequity=checks.number("inequity", inequity, "(0, 1]"),
            discount=checks.number("discount", discount, "[0, 1)"),
            abundance=checks.number("abundance", abundance, "(0, inf)"),
            threshold=checks.number("threshold", threshold, "(0, inf)"),
            noise=checks.number("noise", noise, "[0, 1]"),
            recovery=checks.number("recovery", recovery, "[0, 1]"),
            sharing=checks.choice("sharing", sharing, SHARING),
            players=players,
            weights=weights,
            splits=checks.integer("splits", splits, 2, MAX_COUNT),
            health_levels=checks.integer("health_levels", health_levels, 2, MAX_COUNT),
            memory=checks.integer("memory", memory, 0, 1),
        )
        if SHARING[sharing].answered and players != 2:
            raise BadInput(f"sharing={sharing!r} is a game for two players, not {players}")

    @property
    def chances(self) -> tuple[float, ...]:
        """Each player's probability of being the proposer."""
        if self.weights is None:
            s = self.specialization or 0.0
            return (1 + s) / 2, (1 - s) / 2
        total = math.fsum(self.weights)
        return tuple(weight / total for weight in self.weights)

    @property
    def shape(self) -> tuple[Any, ...]:
        """Equal for games with the same observations, actions and states."""
        return self.players, self.splits, self.health_levels, self.sharing, self.memory


FIELDS = tuple(field.name for field in fields(Rules))


def _turn_taking(
    players: int, specialization: float | None, weights: Sequence[float] | None
) -> tuple[float | None, tuple[float, ...] | None]:
    if weights is None:
        if players == 2:
            s = 0.0 if specialization is None else specialization
            return checks.number("specialization", s, "[-1, 1]"), None
        if specialization is not None:
            raise BadInput(f"specialization is for two players; with {players}, give weights")
        return None, (1 / players,) * players
    if specialization is not None:
        raise BadInput("give specialization or weights, not both")
    is_list = isinstance(weights, list | tuple) or np.ndim(weights) == 1
    if not is_list or len(weights) != players:
        raise BadInput(
            f"weights must list one chance for each of the {players} players, "
            f"not {checks.shown(weights)}"
        )
    chances = tuple(checks.number("each of weights", weight, "[0, 1]") for weight in weights)
    if abs(math.fsum(chances) - 1) > 1e-6:
        raise BadInput(f"weights must add up to 1, not {math.fsum(chances):.10g}")
    return None, chances


def resolve(rules: Rules | None, settings: Mapping[str, Any]) -> Rules:
    """The game meant by a caller who gave either `rules=` or its fields as keywords."""
    checks.known_keys("setting", settings, FIELDS + _VIEW_OPTIONS)
    if rules is None:
        return Rules(**settings)
    if settings:
        raise BadInput(f"give rules or its fields ({', '.join(settings)}), not both")
    return checked(rules)


def checked(rules: object) -> Rules:
    """`rules`, which must be a `Rules`."""
    if not isinstance(rules, Rules):
        raise BadInput(f"rules must be a Rules, not {checks.shown(rules)}")
    return rules


def player_names(rules: Rules) -> list[str]:
    """The agents' names, by seat."""
    return [f"player_{seat}" for seat in range(rules.players)]


_VIEW_OPTIONS = ("rules", "horizon", "max_cycles", "observation")
