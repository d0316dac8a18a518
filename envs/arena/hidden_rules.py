"""The game that a learner's policies are told of, when its task hides the real one."""

from dataclasses import dataclass, replace
from typing import Any

from gathershare.envs.core.dynamics import dynamics
from gathershare.envs.core.observations import observer_of
from gathershare.envs.rules import Rules
from gathershare.envs.variant import Variant


@dataclass(frozen=True)
class _Blank(Variant):
    """It has another variant's observations and decisions, but the paper's shares.

    Attributes:
        decides: [world, health] whether the proposer has a decision.
    """

    names: tuple[Any, ...]
    decides: tuple[tuple[bool, ...], ...]
    all_healths_matter: bool

    @property
    def worlds(self) -> tuple[Any, ...]:  # type: ignore[override]
        return self.names

    def food(self, rules: Any, health: int, world: Any) -> float:
        return float(self.decides[self.names.index(world)][health])

    def next_health(self, rules: Any, health: int, share: float) -> int:
        return health if self.all_healths_matter else super().next_health(rules, health, share)


def blanked(rules: Rules) -> Rules:
    """A game with the same observations and decisions, which gives away nothing else of use."""
    variant = None
    if rules.variant is not None:
        decides = dynamics(rules).has_decision.reshape(-1, rules.health_levels).tolist()
        variant = _Blank(rules.worlds, tuple(map(tuple, decides)), observer_of(rules).tracked > 1)
    unset: dict[str, Any] = {"specialization": None, "weights": None, "threshold": None}
    return replace(
        rules, inequity=0.5, abundance=1.0, noise=0.0, recovery=0.5, variant=variant, **unset
    )
