"""Learners that are given the rules, and climb their exact values. They play no rounds.

V(i) is player i's value a round, in units of abundance: its discounted value times (1-γ)/a. With
∇(j) the gradient by player j's logits, all players add at once, times the step size,

    naive:  ∇(i) V(i)
    LOLA:   ∇(i) V(i) + look_ahead × Σ over j ≠ i of [∇(i) ∇(j) V(j)] ∇(j) V(i).

LOLA's term is what i gains, to first order, by changing a naive step of each other player (Foerster
et al., "Learning with opponent-learning awareness"). The steps are in `jax_gradient_loop`, so that
JAX loads only when needed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from gathershare.agents.deep.jax_learner import JaxAlgorithm
from gathershare.agents.learner import Checkpoints, setting
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.observations import Observer
from gathershare.envs.core.states import require_listable
from gathershare.envs.rules import Rules

_WIDEST_BATCH = 16
_MOVES_IN_A_BATCH = 2**16
_MOST_MOVES = 2**20


@dataclass(frozen=True)
class Gradient(JaxAlgorithm):
    """Naive gradient ascent, each player on its own value.

    Attributes:
        steps: how many it takes, whatever the budget. Checkpoints are spread over the budget.
        step_size: what the gradient is multiplied by.
        initial_spread: the standard deviation of the normally distributed first logits.
    """

    given_rules: ClassVar[bool] = True
    rounds_a_second: ClassVar[float] = 1e7

    steps: int = 600
    step_size: float = setting(20.0, "(0, inf)")
    initial_spread: float = setting(1.0, "[0, inf)")

    def require_playable(self, rules: Rules) -> None:
        require_listable(rules)
        if _moves(rules) > _MOST_MOVES:
            observer = Observer(rules)
            raise BadInput(
                f"{observer.what_makes_states} make {observer.states:,} states, "
                "which are too many for gradient and lola"
            )

    def batch_width(self, rules: Rules) -> int:
        return max(1, min(_WIDEST_BATCH, _MOVES_IN_A_BATCH // _moves(rules)))

    def train_runs(
        self, arenas: Sequence[Arena], seeds: Sequence[int], checkpoints: int
    ) -> list[Checkpoints]:
        from gathershare.agents.deep.jax_gradient_loop import Ascent, train_runs

        ascent = Ascent(self.step_size, self._look_ahead())
        width = self.batch_width(rules_of(arenas[0]))
        return train_runs(
            ascent, self.steps, self.initial_spread, arenas, seeds, checkpoints, width
        )

    def _look_ahead(self) -> float:
        return 0.0


@dataclass(frozen=True)
class Lola(Gradient):
    """Learning with opponent-learning awareness.

    Attributes:
        look_ahead: the size of the naive step that a player expects of each other player.
    """

    look_ahead: float = setting(500.0, "[0, inf)")

    def _look_ahead(self) -> float:
        return self.look_ahead


def _moves(rules: Rules) -> int:
    """About the size of the [state, outcome, state] table of moves."""
    return Observer(rules).states ** 2 * (rules.splits + 1)
