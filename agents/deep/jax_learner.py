"""What the JAX learners have in common. This module does not import JAX."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gathershare.agents.learner import Algorithm, Checkpoints
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.validation import require_extra
from gathershare.envs.rules import Rules

_BATCHES_AT_ONCE = 4


@dataclass(frozen=True)
class JaxAlgorithm(Algorithm):
    """A learner that trains a batch of runs at once. One run is a batch with padding."""

    @abstractmethod
    def batch_width(self, rules: Rules) -> int:
        """The fixed size of a batch. It may depend on the game's shape and the settings alone."""

    @abstractmethod
    def train_runs(
        self, arenas: Sequence[Arena], seeds: Sequence[int], checkpoints: int
    ) -> list[Checkpoints]:
        """Import JAX and train, leaving the arenas' budgets as they are."""

    def require_installed(self) -> None:
        for module in ("jax", "optax"):
            require_extra(module, "jax", "a JAX learner")

    def runs_at_once(self, rules: Rules) -> int:
        return _BATCHES_AT_ONCE * self.batch_width(rules)

    def learn(self, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
        (history,) = self._checked_runs([arena], [seed], checkpoints)
        for rounds, table in zip(history.rounds, history.tables, strict=True):
            self._spend_up_to(arena, rounds)
            yield table

    def learn_together(
        self, arenas: Sequence[Arena], seeds: Sequence[int], checkpoints: int
    ) -> Iterator[Checkpoints]:
        histories = self._checked_runs(arenas, seeds, checkpoints)
        for arena, history in zip(arenas, histories, strict=True):
            self._spend_up_to(arena, history.rounds[-1])
            yield history

    def _checked_runs(
        self, arenas: Sequence[Arena], seeds: Sequence[int], checkpoints: int
    ) -> list[Checkpoints]:
        self.require_installed()
        kinds = {(arena.budget, arena.played, rules_of(arena).shape) for arena in arenas}
        if len(kinds) != 1 or arenas[0].played:
            raise BadInput("runs that learn together need unused arenas of one budget and shape")
        for arena in arenas:
            self.require_playable(rules_of(arena))
        return self.train_runs(arenas, seeds, checkpoints)

    def _spend_up_to(self, arena: Arena, total: int) -> None:
        if not self.given_rules:
            arena.spend(total - arena.played)
