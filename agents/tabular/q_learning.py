"""Independent tabular Q-learning, compiled. It makes the same updates as `q_agent`.

Each player has its own table over its own observations, and sees its own reward alone. From one
move to its next, with e = r + γ max Q(o', ·) - Q(o, a),

    Q(o, a) += α e        if e >= 0,
    Q(o, a) += α β e      otherwise.

β = 1 is plain Q-learning. β < 1 is hysteretic Q-learning (Matignon, Laurent and Le Fort-Piat,
2007), which is slow to believe bad news. ε falls geometrically over the budget.

Each entry has its own α, which after v updates is about 1 / (1/start + decay · v), down to a floor.
One α for the whole table would be spent before a rare proposer had tried both splits enough.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from gathershare.agents.learner import Learner, decay, setting
from gathershare.agents.tabular import compiled
from gathershare.agents.tabular.compiled import (
    DRAW_RANGE,
    Shape,
    Tables,
    advance,
    after_move,
    greedy,
    kernel,
    pick,
    unsigned,
)
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.policies import pure_table
from gathershare.envs.views.arena import Arena, backstage


@dataclass(frozen=True)
class QLearning(Learner):
    """Plain Q-learning.

    `initial_value` is in units of abundance / (1 - γ), the most that a player could ever get.
    `bad_news` is β.
    """

    epsilon_start: float = setting(0.25, "(0, 1]")
    epsilon_end: float = setting(0.04, "(0, 1]")
    step_size_start: float = setting(0.5, "(0, 1]")
    step_size_end: float = setting(0.0025, "(0, 1]")
    step_size_decay: float = setting(0.08, "[0, 1)")
    initial_value: float = setting(0.0, "[0, 1000]")
    bad_news: float = setting(1.0, "[0, 1]")

    def learn(self, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
        states, before = states_of(backstage(arena).rules), b""
        for q in self.q_tables(arena, compiled.generator(seed), checkpoints):
            actions = compiled.own_rows(states, q).argmax(axis=-1)
            if actions.tobytes() != before:
                table, before = pure_table(states, actions), actions.tobytes()
            yield table

    def q_tables(self, arena: Arena, rng: np.random.Generator, checkpoints: int) -> Iterator[Array]:
        """The live [stage * S, n, action] values, at the start and at checkpoints."""
        rules, (shape, game) = backstage(arena).rules, compiled.flatten(arena)
        size = states_of(rules).observer.indices * rules.splits
        # One spare entry takes the update that precedes a player's first move.
        q = np.full(size + 1, self.initial_value * rules.abundance / (1 - rules.discount))
        moves, rewards = np.full(rules.players, size), np.zeros(rules.players)
        alphas, rates = np.full(size + 1, self.step_size_start), np.array([self.epsilon_start, 0.0])
        constants = (
            decay(self.epsilon_start, self.epsilon_end, arena.budget),
            self.step_size_decay,
            self.step_size_end,
            rules.discount,
            self.bad_news,
        )
        play, state = _kernel(shape), compiled.first_state(game, rng)
        yield (live := q[:size].reshape(-1, rules.players, rules.splits))
        for draws, report in compiled.blocks(arena, shape, rng, checkpoints):
            state = play(game, draws, state, q, alphas, moves, rewards, rates, constants)
            if report:
                yield live


@dataclass(frozen=True)
class Hysteretic(QLearning):
    """Q-learning that learns more slowly from bad news than from good."""

    bad_news: float = setting(0.5, "[0, 1]")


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
        constants: tuple[float, float, float, float, float],
    ) -> int:
        """Play one round for each row of draws, and return the next state.

        Between calls, `moves` holds where in `q` each player's last move is, `rewards` what it
        paid, and `rates` ε and the discount of its update, which is 0 after an ending.
        """
        epsilon_decay, alpha_decay, least_alpha, discount, bad_news = constants
        epsilon, carried = rates[0], rates[1]
        for first in range(0, len(draws), width):
            proposer, explore_below = game.proposer[unsigned(state)], int(epsilon * DRAW_RANGE)
            row, outcome = state, 0
            for turn in range(n):
                # Only an answer has to wait for the proposer; bystanders see nothing new.
                player = proposer ^ turn if answered else turn
                here = (row * n + player) * actions
                # Choosing before learning lets the processor do both at once.
                action, best = greedy(q, here, actions)
                luck = draws[unsigned(first + player)]
                if luck < explore_below:
                    action = np.int64(luck % np.uint32(actions))  # type: ignore[assignment]
                if scripted and game.scripted[unsigned(player)]:
                    action = pick(game.script_edges, row * actions, actions, luck)

                last = unsigned(moves[unsigned(player)])
                error = rewards[unsigned(player)] + carried * best - q[last]
                alpha = alphas[last]
                q[last] += alpha * max(error, bad_news * error)
                alphas[last] = max(least_alpha, alpha * (1 - alpha_decay * alpha))
                moves[unsigned(player)] = here + action
                outcome, row = after_move(game, shape, player == proposer, action, outcome, row)
            state, going = advance(game, shape, state, outcome, draws, first, rewards)
            carried = discount * going
            epsilon *= epsilon_decay
        rates[0], rates[1] = epsilon, carried
        return state

    return play
