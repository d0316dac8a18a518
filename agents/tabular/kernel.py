"""The general kernel: one run in any game, with its own tabular algorithm in each seat.

The modules `q_learning`, `wolf_phc` and `align` state the update rules. Here a seat's *move*
chooses this round's action and then learns from the last round's. Choosing first lets the
processor do both at once.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gathershare.agents.tabular import compiled
from gathershare.agents.tabular.algorithm import (
    ALIGN,
    Q_LEARNING,
    WOLF,
    Schedule,
    Tabular,
    play_in_parts,
)
from gathershare.agents.tabular.align import BATCH, LEAST_SQUARE, LEAST_WEIGHT
from gathershare.agents.tabular.compiled import (
    DRAW_RANGE,
    GameTables,
    Shape,
    advance,
    after_move,
    greedy,
    inlined,
    pick,
    sfc64,
    unsigned,
)
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.policies import pure_table
from gathershare.envs.views.arena import Arena, setup_of

_MIXED = -1
"""In place of an update rule, where the seats have different ones."""

_SEAT_FIELDS = [
    ("update_rule", np.int64),
    ("last_move", np.int64),  # An index into the [observation, action] tables, or -1 at first.
    ("next_discount", np.float64),  # The gamma of the next update: 0 after the end of an episode.
    # Q-learning and WoLF.
    ("epsilon", np.float64),
    ("epsilon_decay", np.float64),
    ("step_size", np.float64),
    ("step_size_decay", np.float64),
    # Q-learning.
    ("learns", np.int64),
    ("least_step_size", np.float64),
    ("bad_news", np.float64),
    ("initial_q", np.float64),
    # WoLF and alignment.
    ("policy_step", np.float64),
    ("losing_factor", np.float64),
    # Alignment.
    ("alignment", np.float64),
    ("own_trace", np.float64),
    ("updates", np.float64),
    ("own_square", np.float64),
    ("others_square", np.float64),
]
SEAT = np.dtype((np.record, _SEAT_FIELDS))
"""One seat's settings, and all that it carries from round to round besides its tables."""

QSettings = tuple[float, float, float]


class Learned(NamedTuple):
    """The tables of all seats. An observation belongs to one seat, so no row is shared."""

    q: Array  # [observation, action] Q-learning and WoLF
    alphas: Array  # [observation, action] Q-learning's step sizes
    policy: Array  # [observation, action] WoLF and alignment
    average: Array  # [observation, action] WoLF's average policy
    visits: Array  # [observation] WoLF and alignment
    logits: Array  # [observation, action] alignment
    own_values: Array  # [observation] alignment
    others_values: Array  # [observation] alignment


def learn(
    algorithms: Sequence[Tabular], arena: Arena, seed: int, checkpoints: int
) -> Iterator[Array]:
    """Train one algorithm in each seat. Yields the policy table at the start and at checkpoints."""
    states = states_of(setup_of(arena).rules)
    by_seat = -1, states.rules.players, states.rules.splits
    is_greedy = np.array([algorithm.update_rule == Q_LEARNING for algorithm in algorithms])
    is_mixed = states.has_food & ~is_greedy[states.mover]
    for learned in train(algorithms, arena, seed, checkpoints):
        table = pure_table(states, compiled.own_rows(states, learned.q.reshape(by_seat)).argmax(-1))
        if not is_greedy.all():
            rows = compiled.own_rows(states, learned.policy.reshape(by_seat))[is_mixed]
            table[is_mixed] = rows / rows.sum(axis=-1, keepdims=True)
        yield table


def train(
    algorithms: Sequence[Tabular], arena: Arena, seed: int, checkpoints: int
) -> Iterator[Learned]:
    """The same, but it yields the live tables, which the next rounds will change."""
    rules = setup_of(arena).rules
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
    for rounds, is_checkpoint in play_in_parts(schedules, seats, checkpoints, arena.played):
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
                draws[k], draws[k + 1], words = sfc64(*words)
            proposer = game.proposer[unsigned(state)]
            row = state
            outcome = 0
            for turn in range(players):
                # Only an answer has to wait for the proposer; bystanders see nothing new.
                player = proposer ^ turn if shape.answered else turn
                seat = seats[unsigned(player)]
                seen = row * players + player
                draw = draws[unsigned(player)]
                reward = rewards[unsigned(player)]
                rule = seat.update_rule if shared_rule == _MIXED else shared_rule
                if rule == Q_LEARNING:
                    action = _q_move(seat, learned, actions, seen, draw, reward)
                elif rule == WOLF:
                    action = _wolf_move(seat, learned, actions, seen, draw, reward)
                else:
                    others = _others_mean(rewards, players, player)
                    action = _align_move(seat, learned, actions, seen, draw, reward, others)
                if shape.scripted and game.scripted[unsigned(player)]:
                    action = pick(game.script_edges, row * actions, actions, draw)
                seat.last_move = seen * actions + action
                outcome, row = after_move(game, shape, player == proposer, action, outcome, row)
            state, going = advance(game, shape, state, outcome, draws, rewards)
            for player in range(players):
                seats[player].next_discount = game.discount * going
        generator[0], generator[1], generator[2], generator[3] = words
        return state

    return play


@inlined
def _q_move(seat: Any, learned: Learned, actions: int, seen: int, draw: int, reward: float) -> int:
    action, best = greedy(learned.q, seen * actions, actions)
    if draw < int(seat.epsilon * DRAW_RANGE):
        action = draw % actions
    seat.epsilon *= seat.epsilon_decay
    if seat.learns and seat.last_move >= 0:
        last = unsigned(seat.last_move)
        target = reward + seat.next_discount * best
        learned.q[last], learned.alphas[last] = q_update(
            learned.q[last], learned.alphas[last], target, q_settings(seat)
        )
    return action


@inlined
def q_settings(seat: Any) -> QSettings:
    """What `q_update` needs of a seat."""
    return seat.bad_news, seat.step_size_decay, seat.least_step_size


@inlined
def q_update(value: float, alpha: float, target: float, settings: QSettings) -> tuple[float, float]:
    """An entry's value and step size after one update. It takes the lanes' vectors too."""
    bad_news, alpha_decay, least_alpha = settings
    error = target - value
    value = value + alpha * max(error, bad_news * error)
    return value, max(least_alpha, alpha * (1 - alpha_decay * alpha))


@inlined
def _wolf_move(
    seat: Any, learned: Learned, actions: int, seen: int, draw: int, reward: float
) -> int:
    action = _sample(learned.policy, seen * actions, actions, draw, seat.epsilon)
    if seat.last_move >= 0:
        last = unsigned(seat.last_move)
        target = reward + seat.next_discount * greedy(learned.q, seen * actions, actions)[1]
        learned.q[last] += seat.step_size * (target - learned.q[last])
        _climb(seat, learned, actions, seat.last_move // actions)
    seat.epsilon *= seat.epsilon_decay
    seat.step_size *= seat.step_size_decay
    return action


@inlined
def _climb(seat: Any, learned: Learned, actions: int, seen: int) -> None:
    """Move WoLF's policy at one observation towards its greedy action."""
    q, policy, average = learned.q, learned.policy, learned.average
    first = seen * actions
    learned.visits[unsigned(seen)] += 1
    lead = 0.0
    for action in range(actions):
        entry = unsigned(first + action)
        average[entry] += (policy[entry] - average[entry]) / learned.visits[unsigned(seen)]
        lead += (policy[entry] - average[entry]) * q[entry]
    step = seat.step_size * seat.policy_step
    most = (step if lead > 0 else step * seat.losing_factor) / (actions - 1)
    best = unsigned(first + greedy(q, first, actions)[0])
    for action in range(actions):
        entry = unsigned(first + action)
        if entry != best:
            moved = min(policy[entry], most)
            policy[entry] -= moved
            policy[best] += moved


@inlined
def _align_move(
    seat: Any, learned: Learned, actions: int, seen: int, draw: int, reward: float, others: float
) -> int:
    action = _sample(learned.policy, seen * actions, actions, draw, 0.0)
    if seat.last_move >= 0:
        before = seat.last_move // actions
        own_error = _critic_step(seat, learned.own_values, before, reward, seen)
        others_error = _critic_step(seat, learned.others_values, before, others, seen)
        seat.updates += 1
        weight = max(1 / seat.updates, LEAST_WEIGHT)
        seat.own_square += weight * (own_error**2 + LEAST_SQUARE - seat.own_square)
        seat.others_square += weight * (others_error**2 + LEAST_SQUARE - seat.others_square)
        own_advantage = own_error / math.sqrt(seat.own_square)
        others_advantage = others_error / math.sqrt(seat.others_square)
        aligned = own_advantage + seat.alignment * seat.own_trace * others_advantage
        seat.own_trace = seat.next_discount * (seat.own_trace + own_advantage)
        _actor_step(learned, actions, seat.last_move, seat.policy_step * aligned)
    return action


@inlined
def _critic_step(seat: Any, values: Array, before: int, reward: float, after: int) -> float:
    """Update the value of the observation `before`, and return the temporal-difference error."""
    error: float = reward + seat.next_discount * values[unsigned(after)] - values[unsigned(before)]
    values[unsigned(before)] += seat.step_size * error
    return error


@inlined
def _actor_step(learned: Learned, actions: int, move: int, step: float) -> None:
    """Move the logits by `step` times the gradient of a move's log-probability."""
    seen = move // actions
    for action in range(actions):
        entry = unsigned(seen * actions + action)
        learned.logits[entry] += step * ((action == move % actions) - learned.policy[entry])
    learned.visits[unsigned(seen)] += 1
    if learned.visits[unsigned(seen)] % BATCH == 0:
        _softmax(learned.logits, learned.policy, seen * actions, actions)


@inlined
def _softmax(logits: Array, policy: Array, first: int, actions: int) -> None:
    largest = greedy(logits, first, actions)[1]
    total = 0.0
    for entry in range(first, first + actions):
        policy[entry] = math.exp(logits[entry] - largest)
        total += policy[entry]
    for entry in range(first, first + actions):
        policy[entry] /= total


@inlined
def _others_mean(rewards: Array, players: int, player: int) -> float:
    total = 0.0
    for other in range(players):
        total += rewards[other] * (other != player)
    return total / (players - 1)


@inlined
def _sample(policy: Array, first: int, actions: int, draw: int, epsilon: float) -> int:
    """An action from the probabilities that begin at `first`, or with chance ε a random one."""
    action = 0
    edge = 0.0
    for k in range(actions - 1):
        edge += (1 - epsilon) * policy[unsigned(first + k)] + epsilon / actions
        action += draw / DRAW_RANGE >= edge
    return action
