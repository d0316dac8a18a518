"""The sharing modules: what happens between the proposer's choice and the meal."""

from typing import Any, Protocol


class Sharing(Protocol):
    """How a proposed split becomes final."""

    answered: bool
    """Whether the other player sees the offer and has a say."""

    def stands(self, answer: Any) -> Any:
        """Whether the split is paid, given the other player's action (or an array of them)."""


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


def split_name(split: int, splits: int) -> str:
    """A split in words."""
    if split == 0:
        return "the equal split"
    return "the unequal split" if splits == 2 else f"unequal split {split}"


def record_name(split: int, accepted: bool, splits: int) -> str:
    """A player's record in words."""
    name = "equal" if split == 0 else "unequal" if splits == 2 else f"unequal {split}"
    return name if accepted else f"{name} (rejected)"
