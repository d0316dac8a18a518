"""What a player sees: its seat, the proposer, the health that matters, records, a pending offer.

Where the last meal alone sets health, as with two levels, only the proposer's matters; otherwise
everybody's does. These are the *tracked* healths. A *state* numbers (records, proposer, tracked
healths). A *stage* is 0 before an offer and 1 + k while offer k awaits its answer.

The box form is, in order: the seat and the proposer, one-hot; the tracked healths, from 0 to 1;
with memory each record's inequality k/(K-1) and, in the ultimatum, 1 for each that was rejected;
and in the ultimatum the offer's inequality, then -1 while an offer is pending (both 0 otherwise).
No other entry is ever negative, so a policy can spot an offer in any game.
The index form is (stage * states + state) * players + seat.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.dynamics import dynamics
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.sharing import SHARING
from gathershare.envs.rules import Rules, checked

FORMS = ("box", "index")


class Record(NamedTuple):
    """The split that a player last offered as a proposer with food, and what became of it."""

    split: int
    accepted: bool


class Situation(NamedTuple):
    """What a player sees.

    `health` holds the proposer's level alone where only that matters, as with two levels, and
    else everybody's, by seat. `offer` is the split that awaits an answer, or `None`.
    """

    seat: int
    proposer: int
    health: tuple[int, ...]
    offer: int | None

    @property
    def records(self) -> tuple[Record, ...]:
        """Everybody's record, by seat. A game without memory has none."""
        return ()


class SituationWithRecords(Situation):
    """It unpacks into the same four values, but its records count when two are compared."""

    _records: tuple[Record, ...]

    @classmethod
    def of(cls, situation: Situation, records: tuple[Record, ...]) -> Self:
        extended = cls(*situation)
        extended._records = records
        return extended

    @property
    def records(self) -> tuple[Record, ...]:
        return self._records

    def _replace(self, **changes: Any) -> Self:
        return self.of(Situation(*self)._replace(**changes), self.records)

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) is True and self.records == getattr(other, "records", ())

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((*self, self.records))

    def __repr__(self) -> str:
        return f"{Situation(*self)!r}"[:-1] + f", records={self.records!r})"


class Position(NamedTuple):
    """The parts of a state: numbers for one game, or [games] arrays for many."""

    proposer: Any
    health: Any  # One entry for each tracked health.
    records: Any = ()  # One entry for each player, in a game with memory.


class Observer:
    """Writes and reads the observations of one game, in one form."""

    def __init__(self, rules: Rules, form: str = "box") -> None:
        self.form = validation.choice("observation", form, FORMS)
        self.players, self.splits, self.levels = rules.players, rules.splits, rules.health_levels
        self.answered = SHARING[rules.sharing].answered
        self.steps_per_round = 1 + self.answered  # In the views where all players act at once.
        self.tracked = 1 if self.levels == 2 and dynamics(rules).food_sets_health else self.players
        self.remembered = self.players * rules.memory
        self.record_kinds = self.splits * (1 + self.answered)
        self.histories: int = self.record_kinds**self.remembered
        self.stages = 1 + self.splits if self.answered else 1
        self.states: int = self.histories * self.players * self.levels**self.tracked
        self.indices = self.stages * self.states * self.players
        self._first_record = 2 * self.players + self.tracked
        self.size = self._first_record + self.remembered * (1 + self.answered) + 2 * self.answered
        if form == "index" and self.indices > 2**62:
            raise BadInput(
                f"{self.what_makes_states} have too many states for observation='index'; "
                "use observation='box'"
            )

    @property
    def what_makes_states(self) -> str:
        """The fields on which the number of states depends, in words."""
        memory = f" and memory of {self.splits} splits" if self.remembered else ""
        return f"{self.players} players with {self.levels} health levels{memory}"

    def space(self) -> spaces.Space[Any]:
        """A new space object for these observations."""
        if self.form == "index":
            return spaces.Discrete(self.indices)
        low = np.zeros(self.size, np.float32)
        if self.answered:
            low[-1] = -1
        return spaces.Box(low, np.ones(self.size, np.float32))

    def state(self, proposer: Any, health: Any, records: Any = ()) -> Any:
        """The number of a `Position`."""
        number = proposer
        if len(records):
            number = self.history(records) * self.players + proposer
        for level in health:
            number = number * self.levels + level
        return number

    def history(self, records: Any) -> Any:
        """Everybody's records as one number, which is 0 at the start."""
        number = 0
        for record in records:
            number = number * self.record_kinds + record
        return number

    def unpack(self, state: Any) -> Position:
        """The parts of a state, or of an array of states."""
        state, health = _digits(state, self.levels, self.tracked)
        history, proposer = divmod(state, self.players)
        return Position(proposer, health, _digits(history, self.record_kinds, self.remembered)[1])

    def one(self, seat: int, position: Position, stage: int) -> Any:
        """One observation."""
        n = self.players
        if self.form == "index":
            return np.int64((stage * self.states + self.state(*position)) * n + seat)
        box = np.zeros(self.size, np.float32)
        box[seat] = box[n + position.proposer] = 1
        box[2 * n :] = self.measures(position, stage)
        return box

    def many(self, position: Position, stage: Array) -> Array:
        """[games, seat, ...] observations."""
        n = self.players
        games = len(stage)
        if self.form == "index":
            rows: Array = (stage * self.states + self.state(*position)) * n
            return rows[:, None] + np.arange(n)
        box = np.zeros((games, n, self.size), np.float32)
        box[:, np.arange(n), np.arange(n)] = 1
        box[np.arange(games), :, n + position.proposer] = 1
        box[:, :, 2 * n :] = np.transpose(self.measures(position, stage))[:, None]
        return box

    def every(self) -> Array:
        """[stage * states + state, seat, ...] all the observations of the game."""
        stage, state = divmod(np.arange(self.stages * self.states), self.states)
        return self.many(self.unpack(state), stage)

    def measures(self, position: Position, stage: Any) -> list[Any]:
        """The entries of the box that follow the two one-hot parts."""
        entries = [level / (self.levels - 1) for level in position.health]
        entries += [record % self.splits / (self.splits - 1) for record in position.records]
        if self.answered:
            pending = 1 * (stage > 0)
            entries += [record // self.splits for record in position.records]
            entries += [(stage - pending) / (self.splits - 1), -pending]
        return entries

    def decode(self, observation: Any) -> tuple[int, Position, int]:
        """The seat, position and stage in an observation of either form."""
        array = np.asarray(observation)
        n = self.players
        if array.size == 1 and array.dtype.kind in "iu" and 0 <= array.item() < self.indices:
            row, seat = divmod(array.item(), n)
            stage, state = divmod(row, self.states)
            return seat, self.unpack(state), stage
        if array.shape == (self.size,):
            box = array.tolist()
            if (
                box[:n].count(1) == 1
                and box[n : 2 * n].count(1) == 1
                and (self.answered or box[-1] >= 0)
            ):
                health = [round(x * (self.levels - 1)) for x in box[2 * n : self._first_record]]
                stage = 1 + round(box[-2] * (self.splits - 1)) if box[-1] < 0 else 0
                position = Position(box.index(1, n) - n, health, self._records_in(box))
                return box.index(1), position, stage
        raise BadInput(f"{validation.shown(observation)} is not an observation of this game")

    def _records_in(self, box: Sequence[float]) -> list[int]:
        places = range(self._first_record, self._first_record + self.remembered)
        return [
            round(box[place] * (self.splits - 1))
            + (self.splits if self.answered and box[place + self.players] else 0)
            for place in places
        ]

    def situation(self, seat: int, position: Position, stage: int) -> Situation:
        """What the seat sees, in plain terms."""
        offer = stage - 1 if stage else None
        seen = Situation(seat, position.proposer, tuple(position.health), offer)
        if not self.remembered:
            return seen
        records = [Record(code % self.splits, code < self.splits) for code in position.records]
        return SituationWithRecords.of(seen, tuple(records))


def _digits(number: Any, base: int, count: int) -> tuple[Any, list[Any]]:
    """What is left of a number without its last `count` digits, and those digits."""
    digits: list[Any] = []
    for _ in range(count):
        number, digit = divmod(number, base)
        digits.insert(0, digit)
    return number, digits


@lru_cache(maxsize=8)
def observer_of(rules: Rules) -> Observer:
    """An observer that reads both forms, cached."""
    return Observer(rules)


def read_observation(rules: Rules, observation: Any) -> Situation:
    """The seat, proposer, health and offer in an observation of either form, and its `.records`."""
    reader = observer_of(checked(rules))
    return reader.situation(*reader.decode(observation))
