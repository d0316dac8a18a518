"""The parameters of a game."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import wraps
from typing import Any, NamedTuple

import numpy as np

from gathershare.envs.core import validation, variant_checks
from gathershare.envs.core.asking import ask_variant
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.stored_variant import StoredVariant, shared_copy
from gathershare.envs.variant import Variant

SHARING = ("dictator", "ultimatum")
MAX_COUNT = 1000
"""The most players, splits or health levels that a game can have."""


class FieldInfo(NamedTuple):
    """What the checks, the flags and the figures need to know about a field of `Rules`."""

    help: str
    symbol: str = ""
    alias: str = ""  # The symbol spelled out, where that is a flag too.
    interval: str = ""  # The values of a real number, written like "(0, 1]".
    counts: range | None = None  # The values of a whole number.
    sets_shape: bool = False  # Whether the observations, actions or states depend on it.

    @property
    def bounds(self) -> tuple[float, float]:
        """The two ends of `interval`."""
        low, high = self.interval[1:-1].split(",")
        return float(low), float(high)


def _field(default: Any, help: str, **info: Any) -> Any:
    return field(default=default, metadata={"info": FieldInfo(help, **info)})


_TWO_OR_MORE = range(2, MAX_COUNT + 1)


@dataclass(frozen=True, repr=False)
class Rules:
    """One game. The defaults are the paper's. Invalid values raise `ValueError`.

    A game has either `specialization` or `weights`, and the other one reads `None`.
    """

    # Programs give the fields by position, so a new one goes last. Its default must leave the
    # game as it was.
    specialization: float | None = _field(
        None,
        "player_0 proposes with probability (1+s)/2 (default 0)",
        symbol="s",
        interval="[-1, 1]",
    )
    inequity: float = _field(
        0.5,
        "the part of the others' equal shares that the most unequal split takes from them",
        symbol="δ",
        alias="delta",
        interval="(0, 1]",
    )
    discount: float = _field(
        0.9,
        "how much the next round counts against this one",
        symbol="γ",
        alias="gamma",
        interval="[0, 1)",
    )
    abundance: float = _field(
        1.0, "the food that a proposer in full health gathers", symbol="a", interval="(0, inf)"
    )
    threshold: float = _field(
        None,
        "the least food that keeps a player healthy (default 1/players)",
        symbol="θ",
        alias="theta",
        interval="(0, inf)",
    )
    noise: float = _field(
        0.0,
        "the probability, each round, that a player's health is set at random",
        symbol="η",
        alias="eta",
        interval="[0, 1]",
    )
    recovery: float = _field(
        0.5,
        "the probability that noise gives full health rather than none",
        symbol="ρ",
        alias="rho",
        interval="[0, 1]",
    )
    sharing: str = _field(
        "dictator",
        "dictator, where the proposer decides alone, or ultimatum, where the other may reject",
        sets_shape=True,
    )
    players: int = _field(
        2, "the number of players", symbol="n", counts=_TWO_OR_MORE, sets_shape=True
    )
    weights: Sequence[float] | None = _field(
        None, "each player's probability of proposing, such as 0.5,0.3,0.2 (default equal)"
    )
    splits: int = _field(
        2,
        "the number of actions, from the equal split (0) to the most unequal one",
        symbol="K",
        counts=_TWO_OR_MORE,
        sets_shape=True,
    )
    health_levels: int = _field(
        2, "the number of levels of health", symbol="L", counts=_TWO_OR_MORE, sets_shape=True
    )
    memory: int = _field(
        0,
        "1 shows everybody the split that each player last offered",
        counts=range(2),
        sets_shape=True,
    )
    variant: Variant | None = None

    def __post_init__(self) -> None:
        values = vars(self)
        for name, info in FIELD_INFO.items():
            if info.counts:
                values[name] = validation.integer(
                    name, values[name], info.counts[0], info.counts[-1]
                )
        values["specialization"], values["weights"] = _turn_taking(
            self.players, self.specialization, self.weights
        )
        if values["threshold"] is None:
            values["threshold"] = 1 / self.players
        for name, info in FIELD_INFO.items():
            is_unused = name == "specialization" and self.weights is not None
            if info.interval and not is_unused:
                values[name] = validation.number(name, values[name], info.interval)
        validation.choice("sharing", self.sharing, SHARING)
        if self.answered and self.players != 2:
            raise BadInput(
                f"sharing={self.sharing!r} is a game for two players, not {self.players}"
            )
        if self.variant is None:
            del values["variant"]  # Programs store `vars(rules)`. The class still gives `None`.
        elif isinstance(self.variant, StoredVariant):
            self.variant.require_holds_in(self)
        else:
            variant_checks.require_valid(self.variant)

    def __repr__(self) -> str:
        return f"Rules({', '.join(f'{name}={value!r}' for name, value in vars(self).items())})"

    @property
    def answered(self) -> bool:
        """Whether the other player sees the offer, and answers it."""
        return self.sharing == "ultimatum"

    @property
    def worlds(self) -> tuple[Any, ...]:
        """The names of the worlds. Play starts in the first."""
        if self.variant is None:
            return tuple(Variant.worlds)
        return variant_checks.world_names(self.variant)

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
        """Equal for games with the same observations, actions and states, and tables of one size.

        In a variant these can change with any setting, so they are read from its tables.
        """
        shape = tuple(getattr(self, name) for name in SHAPE_FIELDS)
        if self.variant is None:
            return shape
        stored = stored_variant(self)
        tables = stored.tables
        return *shape, stored.worlds, len(tables.next_health), tables.outcome.tobytes()


def stored_variant(rules: Rules) -> StoredVariant:
    """The tables, name and settings of a game's variant. It must have one."""
    if isinstance(rules.variant, StoredVariant):
        return shared_copy(rules.variant)
    return ask_variant(rules)


FIELD_INFO: dict[str, FieldInfo] = {
    each.name: each.metadata["info"] for each in fields(Rules) if each.name != "variant"
}
FIELDS = tuple(FIELD_INFO)
"""The fields that are plain values: all but `variant`."""
SHAPE_FIELDS = tuple(name for name, info in FIELD_INFO.items() if info.sets_shape)
COUNTS = tuple(name for name, info in FIELD_INFO.items() if info.counts)
"""The fields that are whole numbers."""
ALIASES = {info.alias: name for name, info in FIELD_INFO.items() if info.alias}
"""The fields by their spelled-out symbols: "gamma" is "discount"."""
_KEYWORDS = (*FIELDS, "variant")
_OTHER_NAMES = ALIASES | {info.symbol.lower(): name for name, info in FIELD_INFO.items()}


class UnknownField(BadInput, TypeError):
    """`Rules` was given a keyword that it does not have."""


@wraps(_init := Rules.__init__)
def _init_naming_the_field_meant(self: Rules, /, *values: Any, **named: Any) -> None:
    for key in named:
        if key not in _KEYWORDS:
            hint = validation.suggestion(key, _KEYWORDS, _OTHER_NAMES)
            raise UnknownField(f"Rules has no field {key!r}; {hint}")
    _init(self, *values, **named)


Rules.__init__ = _init_naming_the_field_meant  # type: ignore[method-assign, assignment]


def field_help(name: str) -> str:
    """One line on a field: its symbol, its range, its meaning and its default."""
    info, default = FIELD_INFO[name], getattr(Rules, name)
    symbol = info.symbol + (f" in {info.interval}" if info.interval else "")
    text = f"{symbol}: {info.help}" if symbol else info.help
    return text if default is None else f"{text} (default {default})"


Rules.__doc__ = f"{Rules.__doc__}\n    Attributes:\n" + "".join(
    f"        {name}: {field_help(name)}\n" for name in FIELDS
)
Rules.__doc__ += "        variant: a `Variant` that changes the round (default none)\n"


def _turn_taking(
    players: int, specialization: float | None, weights: Sequence[float] | None
) -> tuple[float | None, tuple[float, ...] | None]:
    if weights is None:
        if players == 2:
            return 0.0 if specialization is None else specialization, None
        if specialization is not None:
            raise BadInput(f"specialization is for two players; with {players}, give weights")
        return None, (1 / players,) * players
    if specialization is not None:
        raise BadInput("give specialization or weights, not both")
    is_list = isinstance(weights, list | tuple) or np.ndim(weights) == 1
    if not is_list or len(weights) != players:
        raise BadInput(
            f"weights must list one probability for each of the {players} players, "
            f"not {validation.shown(weights)}"
        )
    probs = tuple(validation.number("each of weights", weight, "[0, 1]") for weight in weights)
    if abs(math.fsum(probs) - 1) > 1e-6:
        raise BadInput(f"weights must add up to 1, not {math.fsum(probs):.10g}")
    return None, probs


def resolve(rules: Rules | None, settings: Mapping[str, Any]) -> Rules:
    """The game meant by a caller who gave either `rules=` or its fields as keywords."""
    validation.known_keys("setting", settings, _KEYWORDS + _VIEW_OPTIONS, _OTHER_NAMES)
    if rules is None:
        return Rules(**settings)
    if settings:
        raise BadInput(f"give rules or its fields ({', '.join(settings)}), not both")
    return checked(rules)


def checked(rules: object) -> Rules:
    """`rules`, which must be a `Rules`."""
    if not isinstance(rules, Rules):
        raise BadInput(f"rules must be a Rules, not {validation.shown(rules)}")
    return rules


def player_names(rules: Rules) -> list[str]:
    """The agents' names, by seat."""
    return [f"player_{seat}" for seat in range(rules.players)]


_VIEW_OPTIONS = ("rules", "horizon", "max_cycles", "observation")
