"""Q-learning's general kernel: one run at a time, in any game, with any partners and wrapper."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from gathershare.agents.tabular import compiled
from gathershare.agents.tabular.compiled import (
    DRAW_RANGE,
    Shape,
    Tables,
    advance,
    after_move,
    greedy,
    inlined,
    kernel,
    pick,
    unsigned,
)
from gathershare.agents.tabular.schedule import EVERYBODY, Plan, legs
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of
from gathershare.envs.views.arena import Arena, setup_of

Rule = tuple[float, float, float]
"""What an update needs: the decay of the step size, its floor, and β."""


@inlined
def has_turn(player: int, explorer: int) -> bool:
    """Whether the player explores and learns."""
    return (explorer == EVERYBODY) | (explorer == player)


@inlined
def updated(value: float, alpha: float, target: float, rule: Rule) -> tuple[float, float]:
    """An entry's value and step size after one update."""
    alpha_decay, least_alpha, bad_news = rule
    error = target - value
    learned = value + alpha * max(error, bad_news * error)
    return learned, max(least_alpha, alpha * (1 - alpha_decay * alpha))


def q_tables(
    plan: Plan, arena: Arena, rng: np.random.Generator, checkpoints: int
) -> Iterator[Array]:
    """The live [stage * S, n, action] values, at the start and at checkpoints."""
    rules = setup_of(arena).rules
    shape, game = compiled.flatten(arena)
    size = states_of(rules).observer.indices * rules.splits
    # One spare entry takes the update that precedes a player's first move.
    q, alphas = np.full(size + 1, plan.first_q(rules)), np.full(size + 1, plan.first_step_size)
    moves = np.full(rules.players, size)
    rewards = np.zeros(rules.players)
    rates = np.zeros(2)
    play = _kernel(shape)
    state = compiled.first_state(game, rng)
    live = q[:size].reshape(-1, rules.players, rules.splits)
    yield live
    for period, rounds, opens, reports in legs(plan.periods, checkpoints, arena.played):
        if opens:
            rates[0] = period.epsilon
        rule = period.step_size_decay, plan.least_step_size, plan.bad_news
        constants = period.explorer, period.epsilon_decay, period.waiting_epsilon, rules.discount
        for draws in compiled.blocks(arena, shape, rng, rounds):
            state = play(game, draws, state, q, alphas, moves, rewards, rates, constants, rule)
        if reports:
            yield live


@cache
def _kernel(shape: Shape) -> Callable[..., int]:
    n, actions, answered, scripted = shape.players, shape.actions, shape.answered, shape.scripted
    width = shape.width

    @kernel(shape)
    def play(
        game: Tables,
        draws: Array,
        state: int,
        q: Array,
        alphas: Array,
        moves: Array,
        rewards: Array,
        rates: Array,
        constants: tuple[int, float, float, float],
        rule: Rule,
    ) -> int:
        """Play one round for each row of draws, and return the next state.

        Between calls, `moves` holds where in `q` each player's last move is, `rewards` what it
        paid, and `rates` ε and the discount of its update, which is 0 after an ending.
        """
        explorer, epsilon_decay, waiting_epsilon, discount = constants
        waiting_below = int(waiting_epsilon * DRAW_RANGE)
        epsilon, carried = rates[0], rates[1]
        for first in range(0, len(draws), width):
            proposer = game.proposer[unsigned(state)]
            explore_below = int(epsilon * DRAW_RANGE)
            row, outcome = state, 0
            for turn in range(n):
                # Only an answer has to wait for the proposer; bystanders see nothing new.
                player = proposer ^ turn if answered else turn
                here = (row * n + player) * actions
                learns = has_turn(player, explorer)
                # Choosing before learning lets the processor do both at once.
                action, best = greedy(q, here, actions)
                draw = draws[unsigned(first + player)]
                if draw < (explore_below if learns else waiting_below):
                    action = np.int64(draw % np.uint32(actions))  # type: ignore[assignment]
                if scripted and game.scripted[unsigned(player)]:
                    action = pick(game.script_edges, row * actions, actions, draw)

                if learns:
                    last = unsigned(moves[unsigned(player)])
                    target = rewards[unsigned(player)] + carried * best
                    q[last], alphas[last] = updated(q[last], alphas[last], target, rule)
                moves[unsigned(player)] = here + action
                outcome, row = after_move(game, shape, player == proposer, action, outcome, row)
            state, going = advance(game, shape, state, outcome, draws, first, rewards)
            carried = discount * going
            epsilon *= epsilon_decay
        rates[0], rates[1] = epsilon, carried
        return state

    return play
