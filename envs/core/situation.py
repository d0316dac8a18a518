"""An observation in plain terms."""

from typing import Any, NamedTuple, Self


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
