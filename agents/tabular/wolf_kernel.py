"""The rounds of WoLF policy hill-climbing, compiled. `wolf_phc` states the rule."""

from collections.abc import Callable
from functools import cache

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
def _choose(policy: Array, first: int, actions: int, draw: float, epsilon: float) -> int:
    action, edge = 0, 0.0
    for k in range(actions - 1):
        edge += (1 - epsilon) * policy[unsigned(first + k)] + epsilon / actions
        action += draw >= edge
    return action


@cache
def wolf_kernel(shape: Shape) -> Callable[..., int]:
    """The kernel for games of this shape."""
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
                draw = draws[unsigned(first + player)]
                action = _choose(policy, here, actions, draw / DRAW_RANGE, epsilon)
                if scripted and game.scripted[unsigned(player)]:
                    action = compiled.pick(game.script_edges, row * actions, actions, draw)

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
