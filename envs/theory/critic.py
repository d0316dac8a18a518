"""The ground truth for a critic: exact values and action values at every observation."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.observations import Situation, observer_of
from gathershare.envs.core.states import States, states_of
from gathershare.envs.preferences import preferences_by_seat
from gathershare.envs.rules import Rules, checked
from gathershare.envs.theory.adapters import probabilities
from gathershare.envs.theory.display import ShownAsTable, columns_of, one_line
from gathershare.envs.theory.policies import Policies, Policy, by_seat, one_hot
from gathershare.envs.theory.responses import action_values
from gathershare.envs.theory.tabulation import tabulate
from gathershare.envs.theory.values import outcome_values, state_values, state_visits


class ValueRow(NamedTuple):
    """One observation of one seat, while everybody follows the given policies.

    Attributes:
        observation: as an environment shows it. What it hides changes no value.
        probabilities: the policy's answer. Where the seat does not decide, and its policy gives
            no answer, this is action 0.
        visits: the mean number of times in an episode of the random horizon that the parallel
            environment shows the observation and then goes on. So it is 0 where the game is over.
        value: the mean sum of the rewards that the seat feels, from this round on. This round
            counts in full, and each later one γ times as much as the one before.
        action_values: the same sum after each action. All are `value` unless the seat decides.
        decides: whether it is this seat's move, and there is food or the move matters anyway.
        situation: the observation in plain terms.
    """

    seat: int
    observation: Any
    probabilities: tuple[float, ...]
    visits: float
    value: float
    action_values: tuple[float, ...]
    decides: bool
    situation: Situation

    def __repr__(self) -> str:
        return one_line(self, *self._fields[:-1])


class ValueTable(ShownAsTable, list[ValueRow]):
    """A list of rows: by seat, and then in the order of the index observations."""

    def _shown(self) -> tuple[Any, ...]:
        return "Exact values", columns_of(self, *ValueRow._fields[:-1]), {}


def value_table(
    rules: Rules, policies: Policies, observation: str = "box", **preferences: Any
) -> ValueTable:
    """A `ValueRow` for every observation of every seat. The arguments are those of `evaluate`.

    These are the values that a critic should learn with the environment's `learner_discount`.
    The exception is an ultimatum with a fixed horizon where a round is two steps. Its pay comes
    a step after the offer, so there the rows without an offer are worth √γ times as much.
    """
    states = states_of(checked(rules), preferences_by_seat(rules, **preferences))
    seats = by_seat(policies, rules)
    return value_rows(states, tabulate(states, seats, observation), observation, seats)


def value_rows(
    states: States,
    table: Array,
    observation: str = "box",
    policies: Mapping[int, Policy] | None = None,
) -> ValueTable:
    """The rows of a policy table. `policies` are asked what they do where they do not decide."""
    observer = observer_of(states.rules, observation)
    values = state_values(states, table)
    worth = action_values(states, table, values)
    # While an offer awaits its answer, each player expects the mean of what the answers lead to.
    after_answer = outcome_values(states, values)[:, states.outcome[: len(table) - 1]]
    by_stage = [values, *np.einsum("ksa,skap->ksp", table[1:], after_answer)]
    visits = state_visits(states, table)
    seen = observer.every().reshape(observer.stages, states.count, states.rules.players, -1)

    def shown(seat: int, stage: int, state: int) -> Any:
        entries = seen[stage, state, seat]
        return entries.copy() if observer.form == "box" else entries[0]

    def decides(seat: int, stage: int, state: int) -> bool:
        return bool(states.mover[stage, state] == seat and states.has_decision[state])

    def answer(seat: int, stage: int, state: int) -> Any:
        if decides(seat, stage, state):
            return table[stage, state]
        if policies:
            with suppress(Exception):  # A policy need not have an answer where it has no move.
                output = policies[seat](shown(seat, stage, state))
                return probabilities(output, observer.splits, f"player_{seat}")
        return one_hot(0, observer.splits)

    def row(seat: int, stage: int, state: int) -> ValueRow:
        value = float(by_stage[stage][state, seat])
        is_deciding = decides(seat, stage, state)
        # An offer is shown even where nobody decides, so its chance is not in the table.
        chance = answer(states.proposer[state], 0, state)[stage - 1] if stage else 1
        return ValueRow(
            seat,
            shown(seat, stage, state),
            tuple(answer(seat, stage, state).tolist()),
            float(visits[state] * chance),
            value,
            tuple(worth[stage, state].tolist()) if is_deciding else (value,) * observer.splits,
            is_deciding,
            observer.situation(seat, observer.unpack(state), stage),
        )

    return ValueTable(row(*place) for place in np.ndindex(observer.players, *states.shape[:2]))
