"""The sharing modules, which decide whether the split that a proposer offers is paid.

To add one, write a class like the two below and name it in `SHARING`. Everything else reads the
table that `paid_table` makes of it, so it is played, trained on and judged as the same game.
"""

import inspect
from functools import cache
from typing import Any, Protocol

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput


class Sharing(Protocol):
    """How an offered split becomes final."""

    answered: bool
    """Whether the other player sees the offer and answers it. Such a game has two players."""

    def stands(self, answer: Any) -> Any:
        """Whether the split is paid, given an array of the other player's actions.

        Where that depends on the offer too, give the method a second parameter named `split`.
        """


class Dictator:
    """The proposer decides alone. What the others do is ignored."""

    answered = False

    def stands(self, answer: Any) -> Any:
        return True


class Ultimatum:
    """The other player accepts with action 0. Any other action leaves both with nothing."""

    answered = True

    def stands(self, answer: Any) -> Any:
        return answer == 0


SHARING: dict[str, Sharing] = {"dictator": Dictator(), "ultimatum": Ultimatum()}
_signature = cache(inspect.signature)


def paid_table(name: str, splits: int) -> Array:
    """[split, answer] whether a sharing module pays the split. If not, nobody gets anything."""
    module = SHARING[name]
    split, answer = np.indices((splits, splits))
    reads_split = "split" in _signature(type(module).stands).parameters
    stands = module.stands(answer, **({"split": split} if reads_split else {}))
    paid = np.broadcast_to(stands, split.shape).astype(bool)
    if not module.answered and not paid.all():
        raise BadInput(f"sharing={name!r} is not answered, so it must pay every split")
    return paid


def split_name(split: int, splits: int) -> str:
    """A split in words."""
    if split == 0:
        return "the equal split"
    return "the unequal split" if splits == 2 else f"unequal split {split}"


def record_name(split: int, accepted: bool, splits: int) -> str:
    """A player's record in words."""
    name = "equal" if split == 0 else "unequal" if splits == 2 else f"unequal {split}"
    return name if accepted else f"{name} (rejected)"
