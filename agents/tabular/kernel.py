"""The general kernel: one run in any game, with its own tabular algorithm in each seat."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from gathershare.agents.tabular import compiled, kernel_settings, moves
from gathershare.agents.tabular.compiled import GameTables, Shape, unsigned
from gathershare.agents.tabular.kernel_settings import ALIGN, Q_LEARNING, WOLF, Schedule
from gathershare.agents.tabular.moves import SEAT, Learned
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.policies import pure_table

if TYPE_CHECKING:
    from gathershare.agents.tabular.algorithm import Tabular

_MIXED = -1
"""In place of an update rule, where the seats have different ones."""


def learn(
    algorithms: Sequence["Tabular"], arena: Arena, seed: int, checkpoints: int
) -> Iterator[Array]:
    """Train one algorithm in each seat. Yields the policy table at the start and at checkpoints."""
    states = states_of(rules_of(arena))
    by_seat = -1, states.rules.players, states.rules.splits
    is_greedy = np.array([algorithm.update_rule == Q_LEARNING for algorithm in algorithms])
    is_mixed = states.has_food & ~is_greedy[states.mover]
    for learned in train(algorithms, arena, seed, checkpoints):
        values = compiled.own_rows(states, learned.q.reshape(by_seat))
        table = pure_table(states, values.argmax(axis=-1))
        if not is_greedy.all():
            rows = compiled.own_rows(states, learned.policy.reshape(by_seat))[is_mixed]
            table[is_mixed] = rows / rows.sum(axis=-1, keepdims=True)
        yield table


def train(
    algorithms: Sequence["Tabular"], arena: Arena, seed: int, checkpoints: int
) -> Iterator[Learned]:
    """The same, but it yields the live tables, which the next rounds will change."""
    rules = rules_of(arena)
    shape, game = compiled.game_tables(arena)
    schedules = [each.schedule(rules, seat, arena.budget) for seat, each in enumerate(algorithms)]
    seats = np.zeros(rules.players, SEAT)
    seats["update_rule"] = [algorithm.update_rule for algorithm in algorithms]
    seats["last_move"] = -1
    used = {algorithm.update_rule for algorithm in algorithms}
    play = _kernel(shape, min(used) if len(used) == 1 else _MIXED)
    learned = _first_tables(states_of(rules).observer.indices, shape, schedules, used)
    rewards = np.zeros(rules.players)
    draws = np.zeros(shape.width, np.int64)
    state, generator = compiled.start(game, seed)
    yield learned
    parts = kernel_settings.play_in_parts(schedules, seats, checkpoints, arena.played)
    for rounds, is_checkpoint in parts:
        arena.spend(rounds)
        state = play(game, rounds, state, seats, learned, rewards, generator, draws)
        if is_checkpoint:
            yield learned


def _first_tables(
    observations: int, shape: Shape, schedules: Sequence[Schedule], used: set[int]
) -> Learned:
    """The tables before any play. Those that no seat needs are empty, to save memory."""
    entries = observations * shape.actions

    def from_setting(name: str) -> Array:
        table = np.empty((observations // shape.players, shape.players, shape.actions))
        for seat, schedule in enumerate(schedules):
            table[:, seat] = schedule[0].settings.get(name, 0.0)
        return table.ravel()

    return Learned(
        q=from_setting("initial_q"),
        alphas=from_setting("step_size") if Q_LEARNING in used else np.zeros(0),
        policy=np.full(entries if used != {Q_LEARNING} else 0, 1 / shape.actions),
        average=np.full(entries if WOLF in used else 0, 1 / shape.actions),
        visits=np.zeros(observations if used != {Q_LEARNING} else 0, np.int64),
        logits=np.zeros(entries if ALIGN in used else 0),
        own_values=np.zeros(observations if ALIGN in used else 0),
        others_values=np.zeros(observations if ALIGN in used else 0),
    )


@cache
def _kernel(shape: Shape, shared_rule: int) -> Callable[..., int]:
    """The kernel for games of one shape. If all seats share an update rule, it holds no other."""
    players = shape.players
    actions = shape.actions
    width = shape.width

    @compiled.kernel((*shape, shared_rule))
    def play(
        game: GameTables,
        rounds: int,
        state: int,
        seats: Array,
        learned: Learned,
        rewards: Array,
        generator: Array,
        draws: Array,
    ) -> int:
        """Play some rounds, and return the next state.

        Between calls, `rewards` holds those of the last round. `draws` is room for one round's.
        """
        words = generator[0], generator[1], generator[2], generator[3]
        for _ in range(rounds):
            for k in range(0, width, 2):
                draws[k], draws[k + 1], words = compiled.sfc64(*words)
            proposer = game.proposer[unsigned(state)]
            row = state  # The [stage, S] row that the next player sees.
            outcome = 0
            for turn in range(players):
                # Only an answer has to wait for the proposer; bystanders see nothing new.
                # With two players, `proposer ^ turn` is the proposer and then the other.
                player = proposer ^ turn if shape.answered else turn
                seat = seats[unsigned(player)]
                seen = row * players + player
                draw = draws[unsigned(player)]
                reward = rewards[unsigned(player)]
                rule = seat.update_rule if shared_rule == _MIXED else shared_rule
                if rule == Q_LEARNING:
                    action = moves.q_move(seat, learned, actions, seen, draw, reward)
                elif rule == WOLF:
                    action = moves.wolf_move(seat, learned, actions, seen, draw, reward)
                else:
                    others = moves.others_mean(rewards, players, player)
                    action = moves.align_move(seat, learned, actions, seen, draw, reward, others)
                if shape.scripted and game.scripted[unsigned(player)]:
                    action = compiled.pick(game.script_edges, row * actions, actions, draw)
                seat.last_move = seen * actions + action
                proposing = player == proposer
                outcome, row = compiled.after_move(game, shape, proposing, action, outcome, row)
            state, going = compiled.advance(game, shape, state, outcome, draws, rewards)
            for player in range(players):
                seats[player].next_discount = game.discount * going
        generator[0], generator[1], generator[2], generator[3] = words
        return state

    return play
