"""Social preferences: the reward that a player feels, given the food that everybody gets.

Health still follows food, so the *felt game* has the plain game's transitions and other rewards.
Inside the package, preferences are a tuple with one entry for each seat, or `()` for the plain
game, in which everybody feels just its own food.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import Rules, player_names


@dataclass(frozen=True)
class Preferences:
    """How much one player cares about the others' food. A negative weight means the opposite.

    Attributes:
        altruism: it gains this much for each unit of food that the others get, on average.
        envy: it loses this much for each unit by which another player gets more than it does.
        guilt: it loses this much for each unit by which another player gets less than it does.
    """

    altruism: float = 0.0
    envy: float = 0.0
    guilt: float = 0.0

    def __post_init__(self) -> None:
        for name, weight in vars(self).items():
            vars(self)[name] = validation.number(name, weight, "[-1000, 1000]")

    def __bool__(self) -> bool:
        """Whether the player feels anything but its own food."""
        return any(vars(self).values())


PREFERENCES = tuple(field.name for field in fields(Preferences))
BySeat: TypeAlias = tuple[Preferences, ...]


def felt_rewards(shares: Any, preferences: BySeat) -> Any:
    """[..., seat] what the players feel about [..., seat] shares of food, in NumPy or JAX."""
    return weigh_shares(shares, *weights_of(preferences)) if preferences else shares


def weigh_shares(shares: Any, altruism: Any, envy: Any, guilt: Any) -> Any:
    """The formula of `felt_rewards`, with each preference as a [seat] array of weights."""
    seats = range(shares.shape[-1])
    to_others = shares.sum(axis=-1, keepdims=True) - shares
    behind = sum((shares[..., other, None] - shares).clip(0) for other in seats)
    ahead = sum((shares - shares[..., other, None]).clip(0) for other in seats)
    return shares + (altruism * to_others - envy * behind - guilt * ahead) / (len(seats) - 1)


@lru_cache(maxsize=32)
def weights_of(preferences: BySeat) -> Array:
    """[preference, seat] everybody's altruism, envy and guilt."""
    return np.array([[getattr(own, name) for own in preferences] for name in PREFERENCES])


def preferences_by_seat(rules: Rules, preferences: Any = (), **weights: Any) -> BySeat:
    """Each seat's preferences, from any form that a user may give. `()` if nobody has any.

    Args:
        preferences: one `Preferences` for all seats, a list by seat, or a dict by agent name.
            A dict such as `{"envy": 2}` may stand for a `Preferences`, and `None` for plain.
        weights: `altruism`, `envy` or `guilt`, each as one number for all seats, a list by seat
            or a dict by agent name. These replace the same weights in `preferences`.
    """
    validation.known_keys("preference", weights, PREFERENCES)
    if isinstance(preferences, Mapping) and not any(map(_is_seat, preferences)):
        validation.known_keys("preference", preferences, PREFERENCES)
        seats = list(preferences_by_seat(rules, **preferences))
    elif isinstance(preferences, tuple | list) and not preferences:
        seats = []
    else:
        seats = [_one_players(own) for own in _each_seat("preferences", preferences, rules)]
    seats = seats or [Preferences()] * rules.players
    for name, given in weights.items():
        for seat, weight in enumerate(_each_seat(name, given, rules)):
            if weight is not None:
                seats[seat] = replace(seats[seat], **{name: weight})
    return tuple(seats) if any(seats) else ()


def _is_seat(key: object) -> bool:
    return str(key).startswith("player_")


def _one_players(given: object) -> Preferences:
    if isinstance(given, Preferences):
        return given
    if given is None or isinstance(given, Mapping):
        validation.known_keys("preference", given or {}, PREFERENCES)
        return Preferences(**(given or {}))
    raise BadInput(
        "a player's preferences must be a Preferences, or a dict such as {'envy': 2}, "
        f"not {validation.shown(given)}"
    )


def _each_seat(name: str, given: Any, rules: Rules) -> Sequence[Any]:
    """One entry for each seat. It is `None` for a seat that a dict leaves out."""
    if isinstance(given, Mapping):
        names = player_names(rules)
        validation.known_keys("player", given, names)
        return [given.get(player) for player in names]
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if not isinstance(given, list | tuple):
        return [given] * rules.players
    if len(given) != rules.players:
        raise BadInput(
            f"{name} must be one value for everybody, or one for each of the {rules.players} "
            f"players, not a list of {len(given)}"
        )
    return given
