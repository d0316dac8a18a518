"""A variant as data alone, for workers and run folders, which may not have the user's code."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NoReturn, Self

import numpy as np

from gathershare.envs.core.errors import BadInput, NeedsVariantCode
from gathershare.envs.core.tables import RoundTables
from gathershare.envs.variant import Variant

FORMAT = 1
_WHOLE_NUMBERS = ("outcome", "fed", "next_health")


@dataclass(frozen=True, repr=False)
class StoredVariant(Variant):
    """What a variant said in one game. Its settings can be read as attributes too.

    Attributes:
        name: that of the variant's class.
        settings: its fields, as pairs of a name and a value.
        depends_on: likewise, the fields of `Rules` that its methods read. The tables hold in
            every game that agrees in these.
        checksum: of the worlds and the tables. It changes if the variant plays differently.
    """

    name: str
    settings: tuple[tuple[str, Any], ...]
    depends_on: tuple[tuple[str, Any], ...]
    tables: RoundTables = field(compare=False)
    world_names: tuple[Any, ...]
    checksum: str = field(init=False)

    def __post_init__(self) -> None:
        digest = hashlib.sha256(json.dumps(self.world_names).encode())
        for table in self.tables.arrays().values():
            digest.update(str(table.shape).encode())
            digest.update(table.astype("<f8").tobytes())
        vars(self)["checksum"] = digest.hexdigest()[:16]

    @property
    def worlds(self) -> tuple[Any, ...]:  # type: ignore[override]
        return self.world_names

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{key}={value!r}' for key, value in self.settings)})"

    def __getattr__(self, name: str) -> Any:
        settings = dict(vars(self).get("settings", ()))
        if name not in settings:
            raise AttributeError(name)
        return settings[name]

    def refuse(self, wanted: str) -> NoReturn:
        """Say that the tables cannot give what is wanted."""
        raise NeedsVariantCode(
            f"{wanted} needs the code of the variant {self.name}, and only its tables were "
            "stored; give the variant itself"
        )

    def require_holds_in(self, rules: Any) -> None:
        """Refuse `Rules` that differ in a field that the variant's methods read."""
        for name, value in self.depends_on:
            if getattr(rules, name) != value:
                self.refuse(f"changing {name} from {value} to {getattr(rules, name)}")

    def _call(self, *arguments: Any, **named: Any) -> NoReturn:
        self.refuse("calling a method")

    # The methods that it inherits would answer for the paper's game.
    food = shares = next_health = next_world = _call

    def to_json(self) -> dict[str, Any]:
        """Everything, as values that `json` can write."""
        return {
            "format": FORMAT,
            "name": self.name,
            "settings": dict(self.settings),
            "depends_on": dict(self.depends_on),
            "worlds": list(self.worlds),
            "tables": {name: table.tolist() for name, table in self.tables.arrays().items()},
            "checksum": self.checksum,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """The variant that `to_json` described."""
        name = stored["name"]
        if stored["format"] > FORMAT:
            raise BadInput(f"the variant {name} was stored by a newer gathershare: upgrade")
        arrays = {
            key: np.array(table, np.intp if key in _WHOLE_NUMBERS else float)
            for key, table in stored["tables"].items()
        }
        variant = cls(
            name=name,
            settings=as_tuples(list(stored["settings"].items())),
            depends_on=as_tuples(list(stored["depends_on"].items())),
            tables=RoundTables(**arrays),
            world_names=as_tuples(stored["worlds"]),
        )
        if variant.checksum != stored["checksum"]:
            raise BadInput(f"the stored tables of the variant {name} do not match their checksum")
        return variant


@lru_cache(maxsize=256)
def shared_copy(variant: StoredVariant) -> StoredVariant:
    """One object for equal variants, so that what is worked out from their tables is shared."""
    return variant


def as_tuples(value: Any) -> Any:
    """A value with tuples in place of the lists that JSON and YAML make of them."""
    return tuple(map(as_tuples, value)) if isinstance(value, list | tuple) else value
