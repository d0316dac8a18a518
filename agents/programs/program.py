"""A command line that trains a learner, and the placeholders in it."""

import json
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput

CLIENT = "gathershare_client"
"""The name under which a program imports `client.py`. Gymnasium does so for an id `module:name`."""
ENVIRONMENTS = {
    "env": f"{CLIENT}:GatheringSharing-v0",
    "multi_env": f"{CLIENT}:GatheringSharingMulti-v0",
    "pettingzoo": CLIENT,
}
_FILLED_BY_US = (*ENVIRONMENTS, "gamma", "rounds", "seed")
_WITHOUT = {
    "gamma": "so its episodes end at random, where a gamma near 1 is nearly right. How it treats a "
    "time limit, and whether it uses the gamma that it is given, go untested.",
    "seed": "so its runs may not repeat or, if it has a fixed seed, may all be the same run.",
}
_NAME = r"[A-Za-z_][\w-]*"
_PLACEHOLDER = re.compile(rf"\{{(?P<literal>\{{{_NAME}\}})\}}|(?<!\$)\{{(?P<name>{_NAME})\}}")


@dataclass(frozen=True, init=False, repr=False)
class Program:
    """A training program, to be given wherever a training function can be.

    Args:
        command: a list of words, or text that is split as a shell would. No shell runs it.

    For each run we fill in `{env}`, a Gymnasium id for one seat; `{multi_env}`, an id for all
    seats; `{pettingzoo}`, a module with `env()` and `parallel_env()`; and `{gamma}`, `{rounds}` and
    `{seed}`. Any other `{name}` is a setting. Write `{{name}}` for the text `{name}` itself.
    """

    words: tuple[str, ...]

    def __init__(self, command: str | Sequence[Any]) -> None:
        try:
            words = shlex.split(command.replace("\\\n", "")) if type(command) is str else command
        except ValueError as error:
            raise BadInput(f"cannot split {validation.shown(command)}: {error}") from None
        is_list = isinstance(words, list | tuple) and len(words) > 0
        if not is_list or not all(isinstance(word, str | PathLike | int | float) for word in words):
            raise BadInput(
                f"a program is a command line, as text or as a list of words, "
                f"not {validation.shown(command)}"
            )
        vars(self)["words"] = tuple(map(str, words))

    def __str__(self) -> str:
        return shlex.join(self.words)

    def __repr__(self) -> str:
        return f"Program({str(self)!r})"

    @property
    def name(self) -> str:
        """What results call it: its script, or else its module, or else its first word."""
        scripts = [
            word
            for before, word in pairwise(["", *self.words])
            if re.fullmatch(r"[^=]+\.(py|sh)", word) and not _is_shell_code(before, word)
        ]
        modules = self.words[2:3] if self.words[1:2] == ("-m",) else ()
        return re.sub(r"[^\w.+-]", "_", Path([*modules, *scripts, self.words[0]][0]).name)

    @property
    def placeholders(self) -> list[str]:
        """The names in braces, in order."""
        found = (match["name"] for word in self.words for match in _PLACEHOLDER.finditer(word))
        return list(dict.fromkeys(filter(None, found)))

    @property
    def settings(self) -> list[str]:
        """The placeholders that the user has to give values."""
        return [name for name in self.placeholders if name not in _FILLED_BY_US]

    @property
    def environments(self) -> list[str]:
        """The placeholders that stand for an environment."""
        return [name for name in ENVIRONMENTS if name in self.placeholders]

    @property
    def notes(self) -> list[str]:
        """Each usual placeholder that it lacks, with what follows from that."""
        lacking = [name for name in _WITHOUT if name not in self.placeholders]
        return [f"{{{name}}}, {_WITHOUT[name]}" for name in lacking]

    def filled(self, values: Mapping[str, Any]) -> list[str]:
        """Its words, with these values in place of their placeholders."""

        def text_for(match: re.Match[str]) -> str:
            value = values.get(match["name"], match["literal"] or match[0])
            return json.dumps(value) if isinstance(value, list) else str(value)

        return [_PLACEHOLDER.sub(text_for, word) for word in self.words]


def _is_shell_code(before: str, word: str) -> bool:
    """Whether a word is a whole command, as after `bash -c`, and no path with a space."""
    return " " in word and re.fullmatch(r"-[a-z]*c", before) is not None
