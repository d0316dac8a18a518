"""A user's function `train(make_env, rounds, seed, **settings)` as a learner."""

import inspect
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, ClassVar

from gathershare.agents.global_seeds import seed_globals, seeded_globals
from gathershare.agents.learner import Algorithm
from gathershare.envs.arena.arena import Arena
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.theory.adapters import as_callable
from gathershare.envs.theory.tabulation import FEW_QUERIES

_YIELDS_ALL_KEPT = 100
_SPARE_YIELDS = 100_000
"""Without playing, a function may yield this many times more than its budget has rounds."""


@dataclass(frozen=True)
class UserFunction(Algorithm):
    """It returns its policies, or yields them as it goes and so gets a learning curve.

    `opened()` gives the function, as fresh as it can be had. After the first hundred yields only
    one for each checkpoint is kept, so that a function may yield as often as it likes.
    """

    rounds_a_second: ClassVar[float] = 1.0  # Unknown, so each run is a job of its own.

    opened: Callable[[], AbstractContextManager[Callable[..., Any]]]
    settings: Mapping[str, Any]

    def __post_init__(self) -> None:
        """The function checks its own settings."""

    def learn(self, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
        with seeded_globals(seed), self.opened() as train:
            seed_globals(seed)  # Again, since a library draws only the first time it is imported.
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
