"""From anybody's policies to a table, with a search for sampling and memory.

A table stands for a policy only if its answer follows from the observation alone. One that samples
or remembers would get an exact verdict that is not its own. So a user's policy is first shown
observations in the order of play, then every decision, then observations in random order. Wherever
it has a move, it must always give the same answer.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import NoExactVerdict
from gathershare.envs.core.observations import observer_of
from gathershare.envs.core.one_game import Game
from gathershare.envs.core.states import States
from gathershare.envs.theory.adapters import probabilities
from gathershare.envs.theory.policies import (
    Policy,
    TablePolicy,
    draw_action,
    pure_table,
)

QUERIES = 4000
"""About how many observations the search shows in all, besides each decision twice."""
FEW_QUERIES = 100
"""A short search, for the checkpoints along a run. The final policies get the full one."""


def tabulate(
    states: States, policies: Mapping[int, Policy], observation: str = "box", queries: int = QUERIES
) -> Array:
    """The table of the given seats' policies; other seats play action 0.

    Raises:
        NoExactVerdict: if the search finds that a policy remembers or samples.
    """
    for policy in policies.values():
        reason = getattr(policy, "remembers", None)
        if isinstance(reason, str):
            raise _refusal(f"{reason}: it remembers what it saw")
    tabulator = _Tabulator(states, policies, observation)
    search = not all(map(keeps_no_state, policies.values()))
    if search:
        queries_a_round = states.rules.players * states.observer.steps_per_round
        rng = np.random.default_rng(0)
        rounds = max(1, queries // (10 * queries_a_round))
        tabulator.play(rng, 4 * rounds, exploring=0.0, show_idle=True)
        tabulator.play(rng, 2 * rounds, exploring=0.3, show_idle=True)
        tabulator.play(rng, rounds, exploring=0.3, show_idle=False)
    tabulator.ask_every_decision(backwards=False)
    if search:
        tabulator.show_at_random(rng, queries // 4)
        tabulator.ask_every_decision(backwards=True)
    return tabulator.table


def _refusal(reason: str) -> NoExactVerdict:
    return NoExactVerdict(
        f"{reason}. An exact verdict needs a policy without memory that returns its probabilities "
        "or its most likely action, not a sample (so switch off exploration and dropout). "
        "`estimate` (gathershare evaluate --estimate) judges any other policy by playing it"
    )


def keeps_no_state(policy: Policy) -> bool:
    """Whether it is one of our own. A subclass may have added a memory, so it does not count."""
    return bool(vars(type(policy)).get("keeps_no_state"))


class _Tabulator:
    """Queries the policies, writes down their first answers, and checks later ones."""

    def __init__(self, states: States, policies: Mapping[int, Policy], observation: str) -> None:
        self.states = states
        self.observer = observer_of(states.rules, observation)
        self.table = pure_table(states, 0)
        self.to_ask: dict[int, Policy] = {}
        for seat, policy in policies.items():
            if type(policy) is TablePolicy and policy.table.shape == states.shape:
                policy.require_seat(seat)
                rows = (states.mover == seat) & states.has_decision
                self.table[rows] = policy.table[rows]
            else:
                self.to_ask[seat] = policy
        self.decider: list[list[int]] = np.where(states.has_decision, states.mover, -1).tolist()
        self.asked = np.zeros(states.shape[:2], bool)
        self.sure_action: dict[tuple[int, int], Any] = {}

    def show(self, seat: int, stage: int, state: int, observation: Any) -> None:
        """Show one observation, and check the answer if it counts."""
        if self.decider[stage][state] != seat:
            with suppress(Exception):  # A policy need not have an answer where it has no move.
                self.to_ask[seat](observation)
            return
        output = self.to_ask[seat](observation)
        is_action = type(output) is int or isinstance(output, np.integer)
        if is_action and output == self.sure_action.get((stage, state)):
            return
        probs = probabilities(output, self.states.rules.splits, f"player_{seat}")
        if not self.asked[stage, state]:
            self.table[stage, state], self.asked[stage, state] = probs, True
            self.sure_action[stage, state] = output if is_action else None
        elif np.abs(self.table[stage, state] - probs).max() > 1e-6:
            raise _refusal(
                f"the policy of player_{seat} gave two different answers to one observation: it "
                "remembers what it saw, or it samples"
            )

    def show_row(self, seat: int, stage: int, state: int) -> None:
        """Show a seat one row of the table."""
        observation = self.observer.one(seat, self.observer.unpack(state), stage)
        self.show(seat, stage, state, observation)

    def ask_every_decision(self, backwards: bool) -> None:
        """Ask for each row that a policy decides."""
        rows = np.argwhere(np.isin(self.decider, list(self.to_ask))).tolist()
        for stage, state in reversed(rows) if backwards else rows:
            self.show_row(self.decider[stage][state], stage, state)

    def show_at_random(self, rng: np.random.Generator, count: int) -> None:
        """Show observations that play meets too seldom, between others."""
        seats = rng.choice(list(self.to_ask), count).tolist()
        rows = rng.integers(self.states.shape[:2], size=(count, 2)).tolist()
        for seat, (stage, state) in zip(seats, rows, strict=True):
            self.show_row(seat, stage, state)

    def play(
        self, rng: np.random.Generator, rounds: int, exploring: float, show_idle: bool
    ) -> None:
        """Play by the policies' own answers, but with the chance `exploring` at random."""
        game = Game(self.states.rules, "fixed", rounds, self.observer.form)
        game.reset(int(rng.integers(2**31)))

        def next_move() -> int:
            stage = game.stage
            state = self.observer.state(*game.position)
            for seat in self.to_ask:
                if show_idle or self.decider[stage][state] == seat:
                    self.show(seat, stage, state, game.observe(game.names[seat]))
            if game.draw() < exploring:
                return int(game.draw() * game.rules.splits)
            return draw_action(self.table[stage, state].tolist(), game.draw())

        for _ in range(rounds):
            game.propose(next_move())
            game.settle(next_move() if game.answered else 0)
            if game.over:
                next_move()  # An environment shows the last observation too.
                game.reset(None)
