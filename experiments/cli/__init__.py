"""The `gathershare` command."""

import argparse
import atexit
import gc
import importlib
import io
import os
import re
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any, NoReturn

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.kinds import KINDS
from gathershare.experiments.messages import say

COMMANDS = {
    **{name: entry.summary for name, entry in KINDS.items()},
    "solve": "print a game's equilibria",
    "evaluate": "say exactly how far policies are from equilibrium",
    "report": "write a run folder's report again, or compare several",
    "figures": "compute and draw the results of the paper",
    "play": "play in the terminal against a scripted or saved policy",
}
_DASHED_FLAG = re.compile(r"^[-–—−]?[–—−]-?(?=[a-z][\w-]*(=|$))")
"""What a word processor makes of the two hyphens that begin a flag."""


class _StoreLast(argparse.Action):
    """Keeps the last value of a flag that is given twice, as argparse does, but says so."""

    def __call__(self, parser: Any, arguments: Any, value: Any, flag: str | None = None) -> None:
        before = getattr(arguments, self.dest, self.default)
        if flag is not None and before is not self.default and before != value:
            dropped = " ".join(before) if isinstance(before, list) else before
            say(
                f"{flag} is given twice, so {dropped} is dropped. "
                "Where a flag takes several values, write them as one list: a,b."
            )
        setattr(arguments, self.dest, value)


class Parser(argparse.ArgumentParser):
    """Reports bad arguments as all other bad input is reported, and takes `-0.9:0.9:19`."""

    def __init__(self, prog: str, description: str) -> None:
        super().__init__(prog, description=description, allow_abbrev=False)
        self._negative_number_matcher = re.compile(r"^-\.?\d")
        self.register("action", None, _StoreLast)

    def error(self, message: str) -> NoReturn:
        raise BadInput(f"{message} (see {self.prog} --help)")


def module_of(command: str) -> str:
    """The module that has a command's `configure(parser)` and `run(arguments)`."""
    if command in KINDS:
        return f"gathershare.experiments.{KINDS[command].folder}.command"
    return f"gathershare.experiments.cli.{command}"


def _overview() -> str:
    lines = [f"  {name:<10} {what}" for name, what in COMMANDS.items()]
    return "\n".join(["usage: gathershare COMMAND [--help] ...", "", *lines])


def _dispatch(words: Sequence[str]) -> int:
    if not words or words[0] in ("-h", "--help"):
        print(_overview())
        return 0
    if words[0] == "--version":
        print("gathershare", version("gathershare"))
        return 0
    name = words[0].lower()
    validation.known_keys("command", [name], COMMANDS)
    command = importlib.import_module(module_of(name))
    rest, program = list(words[1:]), None
    if name in KINDS:
        from gathershare.experiments.cli import run_flags

        rest, program = run_flags.split_off_program(rest)
    rest = [_DASHED_FLAG.sub("--", word) for word in rest]
    parser = Parser(f"gathershare {name}", command.__doc__ or "")
    command.configure(parser)
    arguments, unknown = parser.parse_known_intermixed_args(rest)
    arguments.program = program
    flags = [word.split("=")[0] for word in unknown if word.startswith("-")]
    validation.known_keys("flag", flags, list(parser._option_string_actions))
    if unknown:
        parser.error(f"unexpected argument {unknown[0]!r}")
    return int(command.run(arguments) or 0)


def main(words: Sequence[str] | None = None) -> int:
    """Run a command. Exits with 2 on bad input, 1 on another failure and 130 on Ctrl-C."""
    # Importing and drawing make many lasting objects, and Python would keep searching them for
    # garbage, at exit too. That would be a tenth of a short command's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Not every terminal has Greek letters.
        sys.stdout.reconfigure(errors="replace")
    try:
        code = _dispatch(sys.argv[1:] if words is None else words)
        sys.stdout.flush()
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (BadInput, OSError, MemoryError) as error:
        print(getattr(error, "traceback", ""), end="", file=sys.stderr)  # Of a user's import.
        _say_on_one_line(
            "error:", str(error) or type(error).__name__, *getattr(error, "__notes__", ())
        )
        return 2 if isinstance(error, BadInput) else 1
    except KeyboardInterrupt as error:
        _say_on_one_line("Interrupted.", *getattr(error, "__notes__", ()))
        return 130
    return code


def _say_on_one_line(*parts: str) -> None:
    say(" ".join(" ".join(parts).splitlines()))
