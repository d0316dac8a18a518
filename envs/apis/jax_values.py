"""The players' exact values as a differentiable function of their logits.

Logits are a [seat, decision, action] array. A seat's *decisions* are the rows of a policy table in
which it moves and the move can matter; every seat has equally many. Their softmax fills the
table, which gives the probability of each outcome in each state, and so the rewards r and the
transitions P. The values are the start's mean of V = (I - γP)⁻¹ r, as in `values`.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import softmax

from gathershare.envs.apis.jax_game import has_32_bits, require_pay_fits
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.observations import Situation
from gathershare.envs.core.states import States, states_of
from gathershare.envs.rules import Rules, checked
from gathershare.envs.theory.policies import TablePolicy, pure_table, seated, situation

_MOST_MOVES = 2**24
_MOST_DISCOUNT = 0.999
"""Rounding errors in a value grow as 1/(1-γ). In 32 bits they reach its fourth digit here."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ExactValues:
    """Call it with logits for the [seat] values. It is a pytree, so `stack` takes several."""

    decisions: Any  # [seat, decision] flat rows of the table
    follows_logits: Any  # [stage, S] false where `fixed` counts instead
    fixed: Any  # [stage, S, action]
    outcome: Any  # [split, answer]
    pay: Any  # [S, outcome, seat]
    moves: Any  # [S, outcome, S]
    start: Any  # [S]
    discount: Any

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the logits: [seat, decision, action]."""
        return *self.decisions.shape, self.fixed.shape[-1]

    def __call__(self, logits: Any) -> jax.Array:
        logits = jnp.asarray(logits, float)
        _require_shape(logits, self.shape)
        rows = jnp.zeros((self.follows_logits.size, logits.shape[-1]))
        table = rows.at[self.decisions].set(jax.nn.softmax(logits)).reshape(self.fixed.shape)
        probs = self._outcome_probs(jnp.where(self.follows_logits[..., None], table, self.fixed))
        rewards = jnp.einsum("so,soi->si", probs, self.pay, precision="highest")
        moves = jnp.einsum("so,sot->st", probs, self.moves, precision="highest")
        # Solving for the discounted visits takes one right-hand side, however many players.
        visits = jnp.linalg.solve(jnp.eye(len(moves)) - self.discount * moves.T, self.start)
        return jnp.matmul(visits, rewards, precision="highest")

    def _outcome_probs(self, table: jax.Array) -> jax.Array:
        """[S, outcome] from a policy table."""
        offers, answers = table[0], table[1:].swapaxes(0, 1)
        if len(table) == 1:
            return offers
        both = offers[..., None] * answers  # [S, split, answer]
        return jnp.zeros(self.pay.shape[:2]).at[:, self.outcome].add(both)


def exact_values(rules: Rules) -> ExactValues:
    """The function from logits to each player's discounted value from the start."""
    states = states_of(checked(rules))
    require_pay_fits(rules)
    if has_32_bits() and rules.discount > _MOST_DISCOUNT:
        raise BadInput(
            f"a discount above {_MOST_DISCOUNT} needs 64-bit floats; set JAX_ENABLE_X64=1"
        )
    if states.count**2 * states.outcomes > _MOST_MOVES:
        raise BadInput(
            f"{states.observer.what_makes_states} make {states.count:,} states, "
            "which are too many for differentiable values"
        )
    return ExactValues(
        decisions=_decisions(states),
        follows_logits=np.broadcast_to(states.has_decision, states.mover.shape),
        fixed=pure_table(states, 0),
        outcome=states.outcome,
        pay=states.pay,
        moves=states.transitions,
        start=states.start_probs,
        discount=rules.discount,
    )


def logit_situations(rules: Rules) -> list[list[Situation]]:
    """[seat][decision] what the player sees where that row of logits decides."""
    states = states_of(checked(rules))
    return [
        [situation(states, *divmod(row, states.count)) for row in own]
        for own in _decisions(states).tolist()
    ]


def logit_policies(rules: Rules, logits: Any) -> list[TablePolicy]:
    """The policies that logits stand for, by seat."""
    return seated(rules, logit_table(states_of(checked(rules)), logits))


def logit_table(states: States, logits: Any) -> Array:
    """The policy table that logits stand for."""
    table = np.zeros(states.shape)
    decisions = _decisions(states)
    logits = np.asarray(logits, float)
    _require_shape(logits, (*decisions.shape, states.rules.splits))
    table[np.divmod(decisions, states.count)] = softmax(logits, axis=-1)
    return np.where(states.has_decision[:, None], table, pure_table(states, 0))


def _decisions(states: States) -> Array:
    # These go by the world and the proposer's health alone, so that no seat has fewer than another.
    can_matter = states.dynamics.has_decision[states.condition]
    seats = range(states.rules.players)
    return np.array([np.flatnonzero((states.mover == seat) & can_matter) for seat in seats])


def _require_shape(logits: Any, shape: tuple[int, ...]) -> None:
    if logits.shape != shape:
        raise BadInput(f"logits must be [seat, decision, action] = {shape}, not {logits.shape}")
