"""WoLF policy hill-climbing (Bowling and Veloso, 2002), compiled, one learner for each seat.

A player learns Q as in Q-learning, but acts on a mixed policy π, with ε-exploration on top. After
each move from o it takes up to d/(K-1) from every other action and gives it to the greedy one.
It is winning if π(o) is worth more under Q than its average policy at o so far. Then d is small,
and otherwise `losing_factor` times as large: Win or Learn Fast. d is `policy_step` times α.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from gathershare.agents.learner import Learner, decay, evenly_spaced, setting
from gathershare.agents.tabular import compiled
from gathershare.agents.tabular.compiled import (
    DRAW_RANGE,
    Shape,
    Tables,
    greedy,
    inlined,
    kernel,
    unsigned,
)
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.policies import pure_table
from gathershare.envs.views.arena import Arena, backstage


@dataclass(frozen=True)
class WolfPhc(Learner):
    """WoLF-PHC."""

    epsilon_start: float = setting(0.3, "(0, 1]")
    epsilon_end: float = setting(0.01, "(0, 1]")
    step_size_start: float = setting(0.1, "(0, 1]")
    step_size_end: float = setting(0.002, "(0, 1]")
    policy_step: float = setting(0.25, "(0, inf)")
    losing_factor: float = setting(4.0, "[1, inf)")

    def learn(self, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
        rules = backstage(arena).rules
        shape, game = compiled.flatten(arena)
        states = states_of(rules)
        size = states.observer.indices * rules.splits
        # One spare row takes the update that precedes a player's first move.
        q = np.zeros(size + rules.splits)
        policy = np.full(size + rules.splits, 1 / rules.splits)
        memory = q, policy, policy.copy(), np.zeros(states.observer.indices + 1)
        moves = np.full(rules.players, size)
        rewards = np.zeros(rules.players)
        rates = np.array([self.epsilon_start, self.step_size_start, 0.0])
        constants = (
            decay(self.epsilon_start, self.epsilon_end, arena.budget),
            decay(self.step_size_start, self.step_size_end, arena.budget),
            rules.discount,
            self.policy_step,
            self.losing_factor,
        )

        def table() -> Array:
            rows = compiled.own_rows(states, policy[:size].reshape(-1, rules.players, rules.splits))
            rows /= rows.sum(axis=-1, keepdims=True)
            return np.where(states.has_food[:, None], rows, pure_table(states, 0))

        rng = compiled.generator(seed)
        play = _kernel(shape)
        state = compiled.first_state(game, rng)
        yield table()
        for mark in evenly_spaced(arena.budget, checkpoints):
            if mark > arena.played:
                for draws in compiled.blocks(arena, shape, rng, mark - arena.played):
                    state = play(game, draws, state, memory, moves, rewards, rates, constants)
                yield table()


Memory = tuple[Array, Array, Array, Array]
"""Flat [observation, action] Q, π and average π, and [observation] visits."""


@inlined
def climb(memory: Memory, row: int, actions: int, winning_step: float, losing_step: float) -> None:
    """Move the policy at one observation towards its greedy action."""
    q, policy, average, visits = memory
    first = row * actions
    lead = 0.0
    visits[unsigned(row)] += 1
    for k in range(first, first + actions):
        average[unsigned(k)] += (policy[unsigned(k)] - average[unsigned(k)]) / visits[unsigned(row)]
        lead += (policy[unsigned(k)] - average[unsigned(k)]) * q[unsigned(k)]
    most = (winning_step if lead > 0 else losing_step) / (actions - 1)
    best = first + greedy(q, first, actions)[0]
    for k in range(first, first + actions):
        if k != best:
            moved = min(policy[unsigned(k)], most)
            policy[unsigned(k)] -= moved
            policy[unsigned(best)] += moved


@inlined
def _choose(policy: Array, first: int, actions: int, luck: float, epsilon: float) -> int:
    action, edge = 0, 0.0
    for k in range(actions - 1):
        edge += (1 - epsilon) * policy[unsigned(first + k)] + epsilon / actions
        action += luck >= edge
    return action


@cache
def _kernel(shape: Shape) -> Callable[..., int]:
    n, actions, answered, scripted = shape.players, shape.actions, shape.answered, shape.scripted
    width = shape.width

    @kernel(shape)
    def play(
        game: Tables,
        draws: Array,
        state: int,
        memory: Memory,
        moves: Array,
        rewards: Array,
        rates: Array,
        constants: tuple[float, float, float, float, float],
    ) -> int:
        """Play one round for each row of draws. The arguments are those of Q-learning's kernel."""
        epsilon_decay, alpha_decay, discount, policy_step, losing_factor = constants
        epsilon, alpha, carried = rates[0], rates[1], rates[2]
        q, policy = memory[0], memory[1]
        for first in range(0, len(draws), width):
            proposer = game.proposer[unsigned(state)]
            row = state
            outcome = 0
            step = alpha * policy_step
            for turn in range(n):
                player = proposer ^ turn if answered else turn
                here = (row * n + player) * actions
                luck = draws[unsigned(first + player)]
                action = _choose(policy, here, actions, luck / DRAW_RANGE, epsilon)
                if scripted and game.scripted[unsigned(player)]:
                    action = compiled.pick(game.script_edges, row * actions, actions, luck)

                last = moves[unsigned(player)]
                target = rewards[unsigned(player)] + carried * greedy(q, here, actions)[1]
                q[unsigned(last)] += alpha * (target - q[unsigned(last)])
                climb(memory, last // actions, actions, step, step * losing_factor)
                moves[unsigned(player)] = here + action
                outcome, row = compiled.after_move(
                    game, shape, player == proposer, action, outcome, row
                )
            state, going = compiled.advance(game, shape, state, outcome, draws, first, rewards)
            carried = discount * going
            epsilon *= epsilon_decay
            alpha *= alpha_decay
        rates[0], rates[1], rates[2] = epsilon, alpha, carried
        return state

    return play
