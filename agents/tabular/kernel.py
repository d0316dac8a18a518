"""The general kernel: one run in any game, with its own tabular algorithm in each seat."""

import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from gathershare.agents.tabular import compiled, kernel_settings, update_rules
from gathershare.agents.tabular.compiled import DRAW_RANGE, GameTables, Shape, inlined, unsigned
from gathershare.agents.tabular.kernel_settings import Schedule, Scheduled
from gathershare.agents.tabular.update_rules import Learned, UpdateRule
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import States, states_of
from gathershare.envs.theory.policies import pure_table


def learn(
    algorithms: Sequence[Scheduled], arena: Arena, seed: int, checkpoints: int
) -> Iterator[Array]:
    """Train one algorithm in each seat. Yields the policy table at the start and at checkpoints."""
    states = states_of(rules_of(arena))
    is_greedy = np.array([algorithm.update_rule.is_greedy for algorithm in algorithms])
    by_q = states.has_decision & is_greedy[states.mover]
    by_policy = states.has_decision & ~by_q
    for learned in train(algorithms, arena, seed, checkpoints):
        actions = np.zeros(by_q.shape, np.intp)
        actions[by_q] = learned.q[states.movers_index[by_q]].argmax(axis=-1)
        table = pure_table(states, actions)
        if len(learned.policy):
            probs = learned.policy[states.movers_index[by_policy]]
            table[by_policy] = probs / probs.sum(axis=-1, keepdims=True)
        yield table


def train(
    algorithms: Sequence[Scheduled], arena: Arena, seed: int, checkpoints: int
) -> Iterator[Learned]:
    """The same, but it yields the live tables, which the next rounds will change."""
    rules = rules_of(arena)
    shape, game = compiled.game_tables(arena)
    schedules = [each.schedule(rules, seat, arena.budget) for seat, each in enumerate(algorithms)]
    # In a fixed order, so that one kernel serves whoever sits where.
    used = tuple(sorted({each.update_rule for each in algorithms}, key=_name_of))
    seats = kernel_settings.new_seats(schedules)
    seats["rule_number"] = [used.index(algorithm.update_rule) for algorithm in algorithms]
    seats["is_greedy"] = [algorithm.update_rule.is_greedy for algorithm in algorithms]
    seats["sees_others_rewards"] = [algorithm.sees_others_rewards for algorithm in algorithms]
    play = _kernel(shape, used)
    learned = _first_tables(states_of(rules), schedules, used)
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
    states: States, schedules: Sequence[Schedule], used: Sequence[UpdateRule]
) -> Learned:
    """The tables before any play. Those that no seat needs are empty, to save memory."""
    by_seat = [Learned.first_entries(own[0].settings, states.rules.splits) for own in schedules]
    needed = {name for rule in used for name in rule.tables}
    seat_of_row = np.arange(states.observer.indices) % len(by_seat)
    tables = {}
    for name in Learned._fields:
        entries = np.array([getattr(own, name) for own in by_seat])
        tables[name] = entries[seat_of_row if name in needed else []]
    return Learned(**tables)


@inlined
def _act(is_greedy: bool, seat: Any, learned: Learned, actions: int, seen: Any, draw: int) -> int:
    """The greedy action or one from the policy, or with probability ε a random one."""
    if is_greedy:
        action, _ = update_rules.greedy(learned.q[seen], actions)
        if draw < int(seat.epsilon * DRAW_RANGE):
            action = draw % actions
    else:
        uniform = draw / DRAW_RANGE
        action = update_rules.explore(learned.policy[seen], actions, seat.epsilon, uniform)
    seat.epsilon *= seat.epsilon_decay
    return action


def _name_of(rule: UpdateRule) -> str:
    """A name for a rule's compiled code, which changes with the source of its module."""
    return rule.update.__name__ + compiled.allow_calls_into(sys.modules[rule.update.__module__])


def _update_by_seat(used: Sequence[UpdateRule], number: int = 0) -> Callable[..., None]:
    """One function that follows whichever of the rules, from this number on, a seat names."""
    this_rule = used[number].update
    if number == len(used) - 1:
        return this_rule
    later_rules = _update_by_seat(used, number + 1)

    @inlined
    def update(
        seat: Any, learned: Learned, actions: int, reward: float, others_reward: float, seen: int
    ) -> None:
        if seat.rule_number == number:
            this_rule(seat, learned, actions, reward, others_reward, seen)
        else:
            later_rules(seat, learned, actions, reward, others_reward, seen)

    return update


@inlined
def _own_and_others(rewards: Array, players: int, player: int) -> tuple[float, float]:
    """A player's reward, and the mean of the others'."""
    total = 0.0
    for other in range(players):
        total += rewards[other] * (other != player)
    return rewards[unsigned(player)], total / (players - 1)


@cache
def _kernel(shape: Shape, used: tuple[UpdateRule, ...]) -> Callable[..., int]:
    """The kernel for games of one shape. It holds only the update rules that are used."""
    players = shape.players
    actions = shape.actions
    width = shape.width
    update = _update_by_seat(used)
    all_greedy = all(rule.is_greedy for rule in used)
    some_greedy = any(rule.is_greedy for rule in used)

    @compiled.kernel(shape, *map(_name_of, used))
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
        for table in learned[:5]:  # Those by action.
            assert table.shape[1] == actions  # So the compiler knows how long a row is.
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
                seen = unsigned(row * players + player)
                draw = draws[unsigned(player)]
                is_greedy = all_greedy or (some_greedy and seat.is_greedy != 0)
                # It acts first and learns afterwards, so that the processor can do both at once.
                action = _act(is_greedy, seat, learned, actions, seen, draw)
                if seat.has_moved:
                    reward, others_reward = _own_and_others(rewards, players, player)
                    others_reward *= seat.sees_others_rewards
                    update(seat, learned, actions, reward, others_reward, seen)
                if shape.scripted and game.scripted[unsigned(player)]:
                    action = compiled.pick(game.script_edges, row * actions, actions, draw)
                seat.has_moved, seat.last_seen, seat.last_action = True, seen, action
                proposing = player == proposer
                outcome, row = compiled.after_move(game, shape, proposing, action, outcome, row)
            state, going = compiled.advance(game, shape, state, outcome, draws, rewards)
            for player in range(players):
                seats[player].next_discount = game.discount * going
        generator[0], generator[1], generator[2], generator[3] = words
        return state

    return play
