"""A user's `Agent` class as a learner, which can play every seat or be a partner."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar

from gathershare.agents.global_seeds import seed_globals, seeded_globals
from gathershare.agents.learner import Algorithm, agent_rng
from gathershare.agents.meeting import train_agents
from gathershare.envs.agent import Agent
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import Rules

_METHODS = "act", "learn", "policy"


def require_agent_class(cls: Any) -> None:
    """Raise `BadInput` if a class lacks a method of the `Agent` interface."""
    missing = [name for name in _METHODS if not callable(getattr(cls, name, None))]
    if missing:
        raise BadInput(
            "an agent class needs the methods act, learn and policy, "
            f"but {cls.__name__} has no {' and no '.join(missing)}"
        )


@dataclass(frozen=True)
class UserAgent(Algorithm):
    """`opened()` gives the class, which is built as `cls(actions, discount, rounds, rng, ...)`."""

    rounds_a_second: ClassVar[float] = 1.0  # Unknown, so each run is a job of its own.
    can_be_partner: ClassVar[bool] = True

    opened: Callable[[], AbstractContextManager[Callable[..., Any]]]
    settings: Mapping[str, Any]

    def __post_init__(self) -> None:
        """The class checks its own settings."""

    @contextmanager
    def agents(
        self, rules: Rules, seats: Sequence[int], rounds: int, seed: int
    ) -> Iterator[dict[int, Agent]]:
        with seeded_globals(seed), self.opened() as cls:
            seed_globals(seed)  # Again, since a library draws only the first time it is imported.
            yield {
                seat: cls(
                    rules.splits, rules.discount, rounds, agent_rng(seed, seat), **self.settings
                )
                for seat in seats
            }

    def learn(self, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
        seats = [seat for seat in range(rules_of(arena).players) if seat not in arena.partner_seats]
        with self.agents(rules_of(arena), seats, arena.budget, seed) as agents:
            yield from train_agents(agents, arena, seed, checkpoints)
