"""Q-learning's lane kernel: many runs of small games side by side, one in each SIMD lane.

It makes the general kernel's draws and does its arithmetic, so the two agree bit for bit.

All lanes follow the same instructions and read the same rows. So where the general kernel indexes
a table, this one goes through every row that the index could name, and each lane keeps its own.
That is why it is for small games. A table of small integers is packed into one word instead,
which each lane shifts by its own index.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gathershare.agents.tabular import compiled
from gathershare.agents.tabular.compiled import DRAW_RANGE, GameTables, Shape, inlined, sfc64
from gathershare.agents.tabular.kernel_settings import LANE_GAME, LANES
from gathershare.agents.tabular.update_rules import QSettings, q_settings, q_update
from gathershare.agents.tabular.vectors import Vector, barrier, gather, load, scatter, store, where
from gathershare.envs.core.arrays import Array

PLAYERS, ACTIONS, STATES = LANE_GAME
_MOST_CELLS = STATES * ACTIONS**2 * PLAYERS
"""The size of an [S, outcome, n] table if each offer and answer has an outcome of its own."""
_STAGES = ACTIONS + 1
_BITS = 2
"""The width of an entry in a packed table: enough for a state."""

Rows = tuple[int, ...]
"""The rows of a table that an index can name."""


def _field(name: str, kind: type, rows: int = 1) -> tuple[str, type, tuple[int, int]]:
    return name, kind, (rows, LANES)


RECORD = np.dtype(
    [
        # The game, as in `GameTables`.
        _field("reward", np.float64, _MOST_CELLS),
        _field("edge", np.int64),
        _field("noise_below", np.int64),
        _field("recovery_below", np.int64),
        _field("discount", np.float64),
        # Its packed tables.
        _field("proposer", np.int64),
        _field("outcome", np.int64),
        _field("following", np.int64),
        _field("redrawn", np.int64),  # [S, luck] the state after noise
        _field("going", np.int64),
        _field("resumed", np.int64),
        # What lasts from round to round, as in the general kernel.
        _field("generator", np.int64, 4),
        _field("q", np.float64, _STAGES * STATES * PLAYERS * ACTIONS),
        _field("alphas", np.float64, _STAGES * STATES * PLAYERS * ACTIONS),
        _field("state", np.int64),
        _field("moves", np.int64, PLAYERS),
        _field("cell", np.int64),  # Where the last round ended, in the [S, outcome, n] tables.
        _field("next_discount", np.float64),
    ],
    align=True,
)
"""All that the kernel reads and writes."""


def game_fields(game: GameTables) -> dict[str, Any]:
    """A game's part of a `RECORD`, for one lane."""
    reward = np.zeros(_MOST_CELLS)
    reward[: len(game.reward)] = game.reward
    return {
        "reward": reward,
        "edge": game.edges[0],
        "noise_below": game.noise_below,
        "recovery_below": game.recovery_below,
        "discount": game.discount,
        "proposer": _packed(game.proposer),
        "outcome": _packed(game.outcome),
        "following": _packed(game.following),
        "redrawn": _packed(np.arange(STATES).repeat(3) + game.noise_shift),
        "going": _packed(game.going),
        "resumed": _packed(game.resumed),
    }


def _packed(table: Array) -> int:
    """A flat table of at most 32 states, seats or flags, as one signed 64-bit word."""
    word = 0
    for entry in reversed(table.tolist()):
        word = word << _BITS | int(entry)
    return word if word < 2**63 else word - 2**64


@inlined
def _unpacked(table: Array, index: Vector) -> Vector:
    return load(table, 0) >> (_BITS * index) & (2**_BITS - 1)


@inlined
def _two_draws(generator: Array) -> tuple[Vector, Vector]:
    words = load(generator, 0), load(generator, 1), load(generator, 2), load(generator, 3)
    first, second, words = sfc64(*words)
    for row in range(4):
        store(generator, row, words[row])
    return first, second


@inlined
def _choose(
    q: Array, seen: Vector, candidates: Rows, draw: Vector, explore_below: Vector
) -> tuple[Vector, Vector]:
    """The ε-greedy action and the best value, where an observation's entries begin at `seen`."""
    first, second = gather(q, seen, candidates), gather(q[1:], seen, candidates)
    return where(draw < explore_below, draw & 1, second > first), max(first, second)


@inlined
def _target(lanes: Any, player: int, cells: Rows, best: Vector) -> Vector:
    """What a player's last move paid, plus the discounted best value that followed it."""
    reward = gather(lanes.reward[player:], load(lanes.cell, 0), cells)
    return reward + load(lanes.next_discount, 0) * best


@inlined
def _learn(lanes: Any, last: Vector, entries: Rows, target: Vector, settings: QSettings) -> None:
    """Update the entry of a player's last move. Before its first move that is none of `entries`."""
    value, alpha = gather(lanes.q, last, entries), gather(lanes.alphas, last, entries)
    value, alpha = q_update(value, alpha, target, settings)
    scatter(lanes.q, last, entries, value)
    scatter(lanes.alphas, last, entries, alpha)


@inlined
def _advance(lanes: Any, noisy: bool, cell: Vector) -> None:
    """End the round in a cell, and go to the next state."""
    store(lanes.cell, 0, cell)
    for_next, for_restart = _two_draws(lanes.generator)
    edge = load(lanes.edge, 0)
    state = _unpacked(lanes.following, cell + (for_next >= edge))
    if noisy:
        draw = _two_draws(lanes.generator)[0]
        luck = (draw < load(lanes.noise_below, 0)) + (draw < load(lanes.recovery_below, 0))
        state = _unpacked(lanes.redrawn, state * 3 + luck)
    store(lanes.state, 0, _unpacked(lanes.resumed, state * PLAYERS + (for_restart >= edge)))
    has_ended = _unpacked(lanes.going, state) == 0
    store(lanes.next_discount, 0, where(has_ended, 0.0, load(lanes.discount, 0)))


@inlined
def _first_entry(stage: Vector, state: Vector, player: Vector) -> Vector:
    """Where an observation's values begin in `q`."""
    return ((stage * STATES + state) * PLAYERS + player) * ACTIONS


def _decisions(answered: bool, proposers: dict[int, int], turn: int) -> Rows:
    """The first entries of the observations at which a round's first or second move is made."""
    stages = range(1, _STAGES) if answered and turn else [0]
    return tuple(
        _first_entry(stage, state, proposer ^ turn if answered else turn)
        for stage in stages
        for state, proposer in proposers.items()
    )


class Layout(NamedTuple):
    """What the kernel knows when it is compiled. A name that ends in 0 or 1 is that player's."""

    answered: bool
    noisy: bool
    outcomes: int
    opening: Rows  # Where the values begin by which a round's first move is chosen.
    closing: Rows  # The same for its second move.
    entries_0: Rows  # The values that the player may update.
    entries_1: Rows
    cells: Rows  # Where a round can end.


@inlined
def _play(
    layout: Layout, lanes: Any, rounds: int, seats: Array, learns_0: bool, learns_1: bool
) -> None:
    """Play some rounds. `led` marks the lanes in which player 0 proposes."""
    opening, closing = layout.opening, layout.closing
    # Local copies stay in registers, while `seats` would be read again after every store.
    epsilon_0, decay_0 = seats[0].epsilon, seats[0].epsilon_decay
    epsilon_1, decay_1 = seats[1].epsilon, seats[1].epsilon_decay
    settings = q_settings(seats[0])
    for _ in range(rounds):
        below_0 = int(epsilon_0 * DRAW_RANGE)
        below_1 = int(epsilon_1 * DRAW_RANGE)
        state = load(lanes.state, 0)
        draw_0, draw_1 = _two_draws(lanes.generator)
        barrier()
        proposer = _unpacked(lanes.proposer, state)
        led = proposer == 0
        if layout.answered:
            asked = _first_entry(0, state, proposer)
            draw, limit = where(led, draw_0, draw_1), where(led, below_0, below_1)
            offer, offer_best = _choose(lanes.q, asked, opening, draw, limit)
            offered = _first_entry(offer + 1, state, proposer ^ 1)
            draw, limit = where(led, draw_1, draw_0), where(led, below_1, below_0)
            answer, answer_best = _choose(lanes.q, offered, closing, draw, limit)
            outcome = _unpacked(lanes.outcome, offer * ACTIONS + answer)
            proposal, reply = asked + offer, offered + answer
            move_0, best_0 = where(led, proposal, reply), where(led, offer_best, answer_best)
            move_1, best_1 = where(led, reply, proposal), where(led, answer_best, offer_best)
        else:
            seen_0, seen_1 = _first_entry(0, state, 0), _first_entry(0, state, 1)
            action_0, best_0 = _choose(lanes.q, seen_0, opening, draw_0, below_0)
            action_1, best_1 = _choose(lanes.q, seen_1, closing, draw_1, below_1)
            outcome = where(led, action_0, action_1)
            move_0, move_1 = seen_0 + action_0, seen_1 + action_1
        last_0, last_1 = load(lanes.moves, 0), load(lanes.moves, 1)
        target_0 = _target(lanes, 0, layout.cells, best_0)
        target_1 = _target(lanes, 1, layout.cells, best_1)
        store(lanes.moves, 0, move_0)
        store(lanes.moves, 1, move_1)
        barrier()
        _advance(lanes, layout.noisy, (state * layout.outcomes + outcome) * PLAYERS)
        barrier()
        if learns_0:
            _learn(lanes, last_0, layout.entries_0, target_0, settings)
        if learns_1:
            _learn(lanes, last_1, layout.entries_1, target_1, settings)
        epsilon_0 *= decay_0
        epsilon_1 *= decay_1
    seats[0].epsilon, seats[1].epsilon = epsilon_0, epsilon_1


@cache
def lane_kernel(
    shape: Shape, states: tuple[int, ...], proposers: tuple[int, ...]
) -> Callable[..., None]:
    """The kernel for games whose rounds begin in these states, which have these proposers."""
    answered = shape.answered
    by_state = dict(zip(states, proposers, strict=True))
    opening, closing = (_decisions(answered, by_state, turn) for turn in range(PLAYERS))
    entries = [first + action for first in opening + closing for action in range(ACTIONS)]
    entries_0, entries_1 = (
        tuple(entry for entry in entries if entry // ACTIONS % PLAYERS == seat) for seat in (0, 1)
    )
    outcomes = shape.outcomes
    cells = tuple(
        (state * outcomes + each) * PLAYERS for state in states for each in range(outcomes)
    )
    noisy = shape.noisy_healths > 0
    layout = Layout(answered, noisy, outcomes, opening, closing, entries_0, entries_1, cells)

    @compiled.kernel((*shape, *states))
    def play_lanes(record: Any, rounds: int, seats: Array) -> None:
        """Play some rounds in every lane of an array of one `RECORD`. The lanes share `seats`."""
        # Each call becomes a loop of its own, without the work of a player who does not learn.
        learns_0, learns_1 = seats[0].learns != 0, seats[1].learns != 0
        if learns_0 and not learns_1:
            _play(layout, record[0], rounds, seats, True, False)
        elif learns_1 and not learns_0:
            _play(layout, record[0], rounds, seats, False, True)
        else:
            _play(layout, record[0], rounds, seats, learns_0, learns_1)

    return play_lanes
