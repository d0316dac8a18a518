"""The learners that users write in Python: a training function, or an `Agent` class."""

import inspect
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar

from gathershare.agents.global_settings import seed_globals, seeded_globals
from gathershare.agents.learner import Algorithm, agent_rng
from gathershare.agents.meeting import train_agents
from gathershare.envs.agent import Agent
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import Rules
from gathershare.envs.theory.adapters import as_callable
from gathershare.envs.theory.tabulation import FEW_QUERIES

_METHODS = "act", "learn", "policy"
_YIELDS_ALL_KEPT = 100
_SPARE_YIELDS = 100_000
"""Without playing, a function may yield this many times more than its budget has rounds."""


@dataclass(frozen=True)
class _UserLearner(Algorithm):
    """`opened()` gives the user's function or class, as fresh as it can be had."""

    rounds_a_second: ClassVar[float] = 1.0  # Unknown, so each run is a job of its own.

    opened: Callable[[], AbstractContextManager[Callable[..., Any]]]
    settings: Mapping[str, Any]

    def __post_init__(self) -> None:
        """The user's code checks its own settings."""

    @contextmanager
    def _seeded(self, seed: int) -> Iterator[Callable[..., Any]]:
        with seeded_globals(seed), self.opened() as function_or_class:
            seed_globals(seed)  # Again, since a library draws only the first time it is imported.
            yield function_or_class


class UserFunction(_UserLearner):
    """`train(make_env, rounds, seed, **settings)`, which returns its policies.

    It may yield them as it goes, and so get a learning curve. After the first hundred yields only
    one for each checkpoint is kept, so that a function may yield as often as it likes.
    """

    def learn(self, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
        with self._seeded(seed) as train:
            policies = train(arena, arena.budget, seed, **self.settings)
            if isinstance(policies, Generator):
                is_returned = not inspect.isgeneratorfunction(inspect.unwrap(train))
                policies = yield from self._follow(policies, arena, checkpoints, is_returned)
            if arena.uncounted and not arena.declared:
                raise BadInput("rounds in JAX cannot be counted: call make_env.declare(rounds)")
            yield arena.table_of(policies)

    def _follow(
        self, training: Generator[Any, None, Any], arena: Arena, checkpoints: int, is_returned: bool
    ) -> Generator[Array, None, Any]:
        """Yield the tables along the way. Returns the final policies.

        `is_returned` says that the function does not yield itself, but returned the generator.
        """
        latest = None
        kept = last_checkpoint = 0
        played = yields = idle_yields = 0
        while True:
            try:
                latest = next(training)
            except StopIteration as end:
                if end.value is not None:
                    return end.value
                if is_returned and _may_be_by_seat(training, arena, latest, yields, idle_yields):
                    raise BadInput(
                        f"the function returned a generator of {yields} policies, which may be one "
                        "for each seat or one for each checkpoint. For seats, return a list: "
                        "[policy for ...]. For checkpoints, yield them in the function itself"
                    ) from None
                return latest
            yields += 1
            played_before, played = played, arena.played
            idle_yields = idle_yields + 1 if played == played_before else 0
            if idle_yields >= arena.budget + _SPARE_YIELDS:
                raise BadInput(
                    f"the learner yielded {idle_yields:,} times in a row without playing a round; "
                    "it must stop by itself, at the latest when make_env.rounds_left is 0"
                )
            checkpoint = played * checkpoints // arena.budget
            if checkpoints > 1 and (kept < _YIELDS_ALL_KEPT or checkpoint > last_checkpoint):
                kept += 1
                last_checkpoint = checkpoint
                yield arena.table_of(latest, FEW_QUERIES)


def _may_be_by_seat(training: Any, arena: Arena, last: Any, yields: int, idle_yields: int) -> bool:
    """Whether a generator gave a single policy as often as there are seats, and may have meant so.

    A training loop is not taken for that: it has a name, and plays between its yields.
    """
    is_loop = getattr(training, "__name__", "") != "<genexpr>" and idle_yields < yields - 1
    is_single = not isinstance(as_callable(last), Mapping | Sequence)
    return is_single and not is_loop and yields > 1 and yields in (len(arena.seats), arena.players)


class UserAgent(_UserLearner):
    """A class that is built as `cls(actions, discount, rounds, rng, **settings)` for each seat."""

    can_be_partner: ClassVar[bool] = True

    @contextmanager
    def agents(
        self, rules: Rules, seats: Sequence[int], rounds: int, seed: int
    ) -> Iterator[dict[int, Agent]]:
        with self._seeded(seed) as cls:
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


def require_agent_class(cls: Any) -> None:
    """Raise `BadInput` if a class lacks a method of the `Agent` interface."""
    missing = [name for name in _METHODS if not callable(getattr(cls, name, None))]
    if missing:
        raise BadInput(
            "an agent class needs the methods act, learn and policy, "
            f"but {cls.__name__} has no {' and no '.join(missing)}"
        )
