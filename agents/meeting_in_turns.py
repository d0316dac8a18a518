"""One side of a meeting of two training loops, each of which has a process and an arena of its own.

`envs.arena.turns` says how they take turns. Here a side trains, and puts the two results together.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gathershare.agents.learner import Algorithm, Checkpoints, TrainingFailed, collect
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.arena.ledger_file import Note
from gathershare.envs.arena.turns import Turns
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of

_LEAST_OF_THE_BUDGET = 0.75
"""A loop may stop short of its budget by this much, since it plays only whole rollouts."""
_SEED_STREAM = 5


class _Trained(NamedTuple):
    """One side's result. `met` is the other side's recent behaviour at each of its checkpoints."""

    history: Checkpoints
    met: list[Array]
    longest_turn: int
    notes: set[Note]
    record: dict[str, Any]


def train_one_side(
    algorithm: Algorithm,
    is_partner: bool,
    learners_seat: int,
    arena: Arena,
    checkpoints: int,
    swap: Callable[[Any], Any],
) -> Checkpoints:
    """Train the learner or its partner, while another process trains the other.

    `swap` sends a value to that process, and returns the one that it sent. Both get the same
    tables, which hold every seat, and both leave the meeting's count and record in `arena`.
    """
    rules = rules_of(arena)
    other_seats = [seat for seat in range(rules.players) if seat != learners_seat]
    seats = other_seats if is_partner else [learners_seat]
    own = _train(algorithm, seats, arena, checkpoints, swap)
    others = swap(own)
    learner, partner = (others, own) if is_partner else (own, others)

    arena.spend(min(side.history.rounds[-1] for side in (learner, partner)))
    for note in learner.notes:
        arena.ledger.note(note)
    longest_turn = max(learner.longest_turn, partner.longest_turn)
    arena.add_to_record(**partner.record | learner.record)
    arena.add_to_record(meeting="turns", turn_rounds=longest_turn)

    is_learners = (states_of(rules).mover == learners_seat)[..., None]
    beside = _partners_tables(learner, partner, arena.budget / checkpoints)
    return Checkpoints(
        learner.history.rounds, np.where(is_learners, learner.history.tables, beside)
    )


def _train(
    algorithm: Algorithm,
    seats: list[int],
    arena: Arena,
    checkpoints: int,
    swap: Callable[[Any], Any],
) -> _Trained:
    # With one seed, two of a kind would start with the same network and make the same draws.
    seed = int(np.random.default_rng([arena.seed, _SEED_STREAM, seats[0]]).integers(2**31))
    rules = rules_of(arena)
    own = Arena(rules, arena.budget, None, seed, arena.perturbation, arena.preferences)
    turns = Turns(states_of(rules), seats, arena.budget, swap)
    own.take_turns(turns)
    met = []

    def tables() -> Iterator[Array]:
        for table in algorithm.learn(own, seed, checkpoints):
            met.append(turns.others.copy())
            yield table

    history = collect(own, tables())
    if own.played < _LEAST_OF_THE_BUDGET * own.budget:
        raise TrainingFailed(
            f"it ended early, after {own.played:,} of its {own.budget:,} rounds; a loop that meets "
            f"another must play at least {_LEAST_OF_THE_BUDGET:.0%} of them"
        )
    turns.finish()
    return _Trained(history, met, turns.longest, own.ledger.notes(), own.record())


def _partners_tables(learner: _Trained, partner: _Trained, interval: float) -> Array:
    """The partner's policy at each of the learner's checkpoints, which are `interval` rounds apart.

    Where the partner gave none at about that time, its recent behaviour stands in. The last table
    is always the policy that it returned.
    """
    tables = []
    for rounds, behaviour in zip(learner.history.rounds, learner.met, strict=True):
        distances = np.abs(np.subtract(partner.history.rounds, rounds))
        is_near = distances.min() <= interval / 2
        tables.append(partner.history.tables[distances.argmin()] if is_near else behaviour)
    tables[-1] = partner.history.tables[-1]
    return np.array(tables)
