"""Splits and records in words."""


def split_name(split: int, splits: int) -> str:
    """A split in words."""
    if split == 0:
        return "the equal split"
    return "the unequal split" if splits == 2 else f"unequal split {split}"


def record_name(split: int, accepted: bool, splits: int) -> str:
    """A player's record in words."""
    name = "equal" if split == 0 else "unequal" if splits == 2 else f"unequal {split}"
    return name if accepted else f"{name} (rejected)"
