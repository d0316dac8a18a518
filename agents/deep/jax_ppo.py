"""Independent PPO on optax, for many games and seeds at once.

The whole algorithm is in `jax_ppo_loop`, which is apart so that JAX loads only when needed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from gathershare.agents.deep.jax_learner import JaxAlgorithm
from gathershare.agents.deep.ppo import PpoSettings
from gathershare.agents.learner import Checkpoints
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.observations import Observer
from gathershare.envs.core.states import require_listable
from gathershare.envs.rules import Rules

_WIDEST_BATCH = 8
_NUMBERS_IN_A_BATCH = 2**18
_MOST_NUMBERS = 2**24


@dataclass(frozen=True)
class JaxPpo(JaxAlgorithm, PpoSettings):
    """`Ppo`'s networks, loss and settings. A rollout's minibatches stay the same in each epoch."""

    rounds_a_second: ClassVar[float] = 1e7

    def require_playable(self, rules: Rules) -> None:
        require_listable(rules)
        if self._network_numbers(rules) > _MOST_NUMBERS:
            observer = Observer(rules)
            raise BadInput(
                f"jax_ppo evaluates its networks on every observation, and the "
                f"{observer.indices:,} of {observer.what_makes_states} are too many; use ppo"
            )

    def batch_width(self, rules: Rules) -> int:
        rollout = self.games * self.rollout_rounds * rules.players
        fitting = _NUMBERS_IN_A_BATCH // max(rollout, self._network_numbers(rules))
        return max(1, min(_WIDEST_BATCH, fitting))

    def train_runs(
        self, arenas: Sequence[Arena], seeds: Sequence[int], checkpoints: int
    ) -> list[Checkpoints]:
        from gathershare.agents.deep.jax_ppo_loop import train_runs

        return train_runs(self, arenas, seeds, checkpoints, self.batch_width(rules_of(arenas[0])))

    def _network_numbers(self, rules: Rules) -> int:
        """The inputs, hidden units and outputs of one pass over all the observations."""
        observer = Observer(rules)
        return int(observer.indices * (observer.size + self.hidden + rules.splits))
