"""What a player sees: its seat, the proposer, the health that matters, records, world and offer.

Where the last meal alone sets health, as with two levels, only the proposer's matters; otherwise
everybody's does. These are the *tracked* healths. A *state* numbers (world, records, proposer,
tracked healths). A *stage* is 0 before an offer and 1 + k while offer k awaits its answer.

The box form is, in order: the seat and the proposer, one-hot; the tracked healths, from 0 to 1;
with memory each record's inequality k/(K-1) and, in the ultimatum, 1 for each that was rejected;
the world, one-hot, if there are several; and in the ultimatum the offer's inequality, then -1 while
an offer is pending (both 0 otherwise).
No other entry is ever negative, so a policy can spot an offer in any game.
The index form is (stage * states + state) * players + seat.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import Rules, checked, stored_variant
from gathershare.envs.variant import Variant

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

    @property
    def world(self) -> Any:
        """The name of the world. Only a variant has more than one."""
        return Variant.worlds[0]


class SituationWithRecords(Situation):
    """It unpacks into the same four values, but its records and world count in a comparison."""

    _records: tuple[Record, ...]
    _world: Any = Variant.worlds[0]

    @classmethod
    def of(cls, situation: Situation, records: tuple[Record, ...], world: Any) -> Self:
        extended = cls(*situation)
        extended._records = records
        if world != cls._world:
            extended._world = world
        return extended

    @property
    def records(self) -> tuple[Record, ...]:
        return self._records

    @property
    def world(self) -> Any:
        return self._world

    def _replace(self, **changes: Any) -> Self:
        return self.of(Situation(*self)._replace(**changes), self.records, self.world)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Situation):
            return False
        return (*self, self.records, self.world) == (*other, other.records, other.world)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((*self, self.records, self.world))

    def __repr__(self) -> str:
        records = f", records={self.records!r}" if self.records else ""
        world = f", world={self.world!r}" if "_world" in vars(self) else ""
        return f"{Situation(*self)!r}"[:-1] + f"{records}{world})"


class Position(NamedTuple):
    """The parts of a state: numbers for one game, or [games] arrays for many."""

    proposer: Any
    health: Any  # One entry for each tracked health.
    records: Any = ()  # One entry for each player, in a game with memory.
    world: Any = 0  # Its place in `Rules.worlds`.


class Observer:
    """Writes and reads the observations of one game, in one form."""

    # The observers in released pickles lack these.
    worlds = 1
    world_names: Sequence[Any] = Variant.worlds

    def __init__(self, rules: Rules, form: str = "box") -> None:
        self.form = validation.choice("observation", form, FORMS)
        self.players, self.splits, self.levels = rules.players, rules.splits, rules.health_levels
        self.answered = rules.answered
        self.world_names = rules.worlds
        self.worlds = len(self.world_names)
        self.steps_per_round = 1 + self.answered  # In the views where all players act at once.
        self.tracked = self.players if _all_healths_matter(rules) else 1
        self.remembered = self.players * rules.memory
        self.record_kinds = self.splits * (1 + self.answered)
        self.histories: int = self.record_kinds**self.remembered
        self.stages = 1 + self.splits if self.answered else 1
        self.states_per_world: int = self.histories * self.players * self.levels**self.tracked
        self.states = self.worlds * self.states_per_world
        self.indices = self.stages * self.states * self.players
        self._first_record = 2 * self.players + self.tracked
        self._first_world = self._first_record + self.remembered * (1 + self.answered)
        shown_worlds = self.worlds if self.worlds > 1 else 0
        self.size = self._first_world + shown_worlds + 2 * self.answered
        if form == "index" and self.indices > 2**62:
            raise BadInput(
                f"{self.what_makes_states} have too many states for observation='index'; "
                "use observation='box'"
            )

    @property
    def what_makes_states(self) -> str:
        """The fields on which the number of states depends, in words."""
        memory = f" and memory of {self.splits} splits" if self.remembered else ""
        worlds = f" in {self.worlds:,} worlds" if self.worlds > 1 else ""
        return f"{self.players} players with {self.levels} health levels{memory}{worlds}"

    def space(self) -> spaces.Space[Any]:
        """A new space object for these observations."""
        if self.form == "index":
            return spaces.Discrete(self.indices)
        low = np.zeros(self.size, np.float32)
        if self.answered:
            low[-1] = -1
        return spaces.Box(low, np.ones(self.size, np.float32))

    def state(self, proposer: Any, health: Any, records: Any = (), world: Any = 0) -> Any:
        """The number of a `Position`."""
        number = proposer
        if len(records):
            number = self.history(records) * self.players + proposer
        for level in health:
            number = number * self.levels + level
        return number if self.worlds == 1 else world * self.states_per_world + number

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
        world, records = _digits(history, self.record_kinds, self.remembered)
        return Position(proposer, health, records, world)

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
            entries += [record // self.splits for record in position.records]
        if self.worlds > 1:
            entries += [1 * (position.world == world) for world in range(self.worlds)]
        if self.answered:
            pending = 1 * (stage > 0)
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
            world = box[self._first_world :][: self.worlds] if self.worlds > 1 else [1]
            if (
                box[:n].count(1) == 1
                and box[n : 2 * n].count(1) == 1
                and world.count(1) == 1
                and (self.answered or box[-1] >= 0)
            ):
                health = [round(x * (self.levels - 1)) for x in box[2 * n : self._first_record]]
                stage = 1 + round(box[-2] * (self.splits - 1)) if box[-1] < 0 else 0
                proposer = box.index(1, n) - n
                position = Position(proposer, health, self._records_in(box), world.index(1))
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
        world = self.world_names[position.world]
        if not self.remembered and world == seen.world:
            return seen
        records = [Record(code % self.splits, code < self.splits) for code in position.records]
        return SituationWithRecords.of(seen, tuple(records), world)


def _all_healths_matter(rules: Rules) -> bool:
    """Whether a player's health can matter in a round in which it does not propose."""
    if rules.health_levels > 2 or rules.variant is None:
        return rules.health_levels > 2
    return not stored_variant(rules).tables.food_sets_health


def _digits(number: Any, base: int, count: int) -> tuple[Any, list[Any]]:
    """What is left of a number without its last `count` digits, and those digits."""
    digits: list[Any] = []
    for _ in range(count):
        number, digit = divmod(number, base)
        digits.insert(0, digit)
    return number, digits


_OBSERVERS: dict[tuple[Any, ...], Observer] = {}


def observer_of(rules: Rules, form: str = "box") -> Observer:
    """The observer that all games with these observations share. It can read both forms."""
    counts = rules.players, rules.splits, rules.health_levels, rules.memory
    variant = rules.variant and (stored_variant(rules).worlds, _all_healths_matter(rules))
    key = validation.choice("observation", form, FORMS), rules.sharing, counts, variant
    if key not in _OBSERVERS:
        _OBSERVERS[key] = Observer(rules, form)
    return _OBSERVERS[key]


def read_observation(rules: Rules, observation: Any) -> Situation:
    """The seat, proposer, health and offer in an observation, and its `.records` and `.world`."""
    reader = observer_of(checked(rules))
    return reader.situation(*reader.decode(observation))
