"""The name that results give a player of any kind, and the names of the scripted ones."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gathershare.agents.catalogue import LEARNERS
from gathershare.agents.programs.program import Program
from gathershare.agents.scripted import Fixed, MemoryOne
from gathershare.envs.rules import Rules
from gathershare.envs.theory.solution import equilibrium_policy
from gathershare.experiments.planning import parsing
from gathershare.experiments.user_code import functions

GRIM = MemoryOne([[1, 0], [0, 0]])
SCRIPTED: dict[str, Callable[[Rules], Any]] = {
    "equal": lambda _: Fixed(1.0),
    "unequal": lambda _: Fixed(0.0),
    "mixed": lambda _: Fixed(0.5),
    "rejecting": lambda _: Fixed(1.0, accept_unequal=0.0),
    "equilibrium": equilibrium_policy,
    "tit_for_tat": lambda _: MemoryOne([[1, 0], [1, 0]]),
    "grim": lambda _: GRIM,
    "forgiving_tit_for_tat": lambda _: MemoryOne([[1, 1 / 3], [1, 1 / 3]]),
    "win_stay_lose_shift": lambda _: MemoryOne([[1, 0], [0, 1]]),
}


def name_of(player: Any) -> str:
    """What results call a learner, a policy or a program, given as an object or by a word."""
    if isinstance(player, str | os.PathLike):
        text = os.fspath(player)
        return str(text if is_folder(text) else parsing.word(text, SCRIPTED))
    if isinstance(player, Program):
        return f"your_{player.name}" if player.name in LEARNERS else player.name
    return repr(player) if is_scripted(player) else functions.name_of(player)


def is_scripted(player: Any) -> bool:
    """Whether it is one of our scripted players, or the name of one."""
    if isinstance(player, str):
        return parsing.word(player, SCRIPTED) in SCRIPTED
    return isinstance(player, Fixed | MemoryOne)


def is_folder(name: str) -> bool:
    """Whether a name stands for a run folder."""
    return name not in SCRIPTED and Path(name).expanduser().is_dir()
