"""One side of a meeting of two training loops, each of which has a process and an arena of its own.

`envs.arena.turns` says how they take turns. Here a side trains, and puts the two results together.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gathershare.agents.learner import Algorithm, Checkpoints, TrainingFailed, collect
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.arena.ledger_file import Note
from gathershare.envs.arena.turns import TURN_ROUNDS, Turns
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of

_USUAL_PART_PLAYED = 0.75
_LONGEST_SAFE_TURN = 2 * TURN_ROUNDS
_SEED_STREAM = 5


class _Trained(NamedTuple):
    """One side's result. `met` is the other side's recent behaviour at each of its checkpoints."""

    history: Checkpoints
    met: list[Array]
    longest_turn: int
    notes: set[Note]
    record: dict[str, Any]

    @property
    def played(self) -> int:
        return self.history.rounds[-1]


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

    arena.spend(learner.played)
    for note in learner.notes:
        arena.ledger.note(note)
    arena.add_to_record(**partner.record | learner.record)
    longest_turn = max(learner.longest_turn, partner.longest_turn)
    arena.add_to_record(meeting="turns", turn_rounds=longest_turn)
    if doubts := list(_doubts(arena, longest_turn, min(learner.played, partner.played))):
        arena.add_to_record(meeting_warning=" ".join(doubts))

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
    if 2 * own.played <= own.budget:  # A loop that plays only whole rollouts gets further.
        raise TrainingFailed(
            f"it ended early, after {own.played:,} of its {own.budget:,} rounds; a loop that meets "
            "another must play more than half of them"
        )
    turns.finish()
    return _Trained(history, met, turns.longest, own.ledger.notes(), own.record())


def _doubts(arena: Arena, longest_turn: int, fewest_played: int) -> Iterator[str]:
    """The reasons why this meeting may be far from one shared game, as meetings.md measures it."""
    budget = arena.budget
    if rules_of(arena).answered:
        yield (
            "In the ultimatum, turns can end otherwise than one shared game: in some games near a "
            "boundary of the phases, about one run in eight of two Q-learners did."
        )
    if longest_turn > _LONGEST_SAFE_TURN:
        yield (
            f"With many games at once, the two met in turns of {longest_turn:,} "
            "rounds. Turns this long can end otherwise than one shared game; they are shorter "
            "with fewer games at once."
        )
    if fewest_played < _USUAL_PART_PLAYED * budget:
        yield (
            f"One side stopped after {fewest_played:,} of its {budget:,} rounds, and the other "
            "played on beside its last behaviour."
        )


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
