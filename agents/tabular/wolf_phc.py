"""WoLF policy hill-climbing (Bowling and Veloso, 2002), compiled, one learner for each seat.

A player learns Q as in Q-learning, but acts on a mixed policy π, with ε-exploration on top. After
each move from o it takes up to d/(K-1) from every other action and gives it to the greedy one.
It is winning if π(o) is worth more under Q than its average policy at o so far. Then d is small,
and otherwise `losing_factor` times as large: Win or Learn Fast. d is `policy_step` times α.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gathershare.agents.learner import Algorithm, decay, evenly_spaced, setting
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.policies import pure_table
from gathershare.envs.views.arena import Arena, setup_of


@dataclass(frozen=True)
class WolfPhc(Algorithm):
    """WoLF-PHC."""

    epsilon_start: float = setting(0.3, "(0, 1]")
    epsilon_end: float = setting(0.01, "(0, 1]")
    step_size_start: float = setting(0.1, "(0, 1]")
    step_size_end: float = setting(0.002, "(0, 1]")
    policy_step: float = setting(0.25, "(0, inf)")
    losing_factor: float = setting(4.0, "[1, inf)")

    def learn(self, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
        from gathershare.agents.tabular import compiled
        from gathershare.agents.tabular.wolf_kernel import wolf_kernel

        rules = setup_of(arena).rules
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
        play = wolf_kernel(shape)
        state = compiled.first_state(game, rng)
        yield table()
        for mark in evenly_spaced(arena.budget, checkpoints):
            if mark > arena.played:
                for draws in compiled.blocks(arena, shape, rng, mark - arena.played):
                    state = play(game, draws, state, memory, moves, rewards, rates, constants)
                yield table()
