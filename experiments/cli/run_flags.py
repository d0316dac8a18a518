"""The flags that all experiments share, and what they print at the end."""

import argparse
import json
import sys
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.cli import game_flags
from gathershare.experiments.planning import config_file

if TYPE_CHECKING:
    from gathershare.experiments.reporting.results import Results


def add(parser: argparse.ArgumentParser, learners: str) -> None:
    """Add the flags."""
    parser.add_argument(
        "--algo",
        nargs="+",
        help=f"one or more of {learners}, or module:function; NAME=LEARNER makes a named variant",
    )
    parser.add_argument(
        "--set",
        action="append",
        metavar="[LEARNER.]KEY=X",
        help="a setting of one learner, or of all that have it, such as altruism; each value of a "
        "list a,b,c is run; KEY:=JSON gives one value exactly, such as layers:=[64,64]",
    )
    parser.add_argument("--seeds", help="how many seeds")
    parser.add_argument("--rounds", help="the training budget of each run, or a list of budgets")
    parser.add_argument("--timeout", help="the seconds that one run may take")
    parser.add_argument("--title", help="the heading of the report")
    parser.add_argument(
        "--out", help="the run folder; an existing one is resumed, and gains what it lacks"
    )
    parser.add_argument("--workers", help="the cores to use (default: all); 0 runs in this process")
    parser.add_argument("--ray", metavar="ADDRESS", help="run on this Ray cluster instead")


def names_in(words: list[str]) -> list[str]:
    """Learners, whether spaces or commas stand between them."""
    return [name.strip() for word in words for name in word.split(",") if name.strip()]


def config_and_learners(
    arguments: argparse.Namespace, built_in: Collection[str]
) -> tuple[str | None, list[str] | None]:
    """Sort a command's words. A `built_in` name is a learner, even if a config has it too."""

    def is_config(word: str) -> bool:
        return word.endswith(".toml") or (word not in built_in and config_file.exists(word))

    words = [*arguments.learners, *(arguments.algo or ())]
    configs = [word for word in words if is_config(word)]
    if len(configs) > 1:
        raise BadInput(f"give one config, not {' and '.join(configs)}")
    learners = names_in([word for word in words if word not in configs])
    return next(iter(configs), None), learners or None


def given(
    arguments: argparse.Namespace, keys: Iterable[str], learners: list[str] | None
) -> dict[str, Any]:
    """The flags that were set, as config keys. `learners` become `algo`."""
    flags = game_flags.given(arguments, keys)
    flags |= {"algo": learners, "set": _settings_in(arguments.set)}
    return {key: value for key, value in flags.items() if value is not None}


def _settings_in(assignments: list[str] | None) -> dict[str, Any] | None:
    """The `--set` flags as a config's `set` table."""
    found: dict[str, Any] = {}
    for assignment in assignments or ():
        key, equals, value = assignment.partition("=")
        if not (key and equals):
            raise BadInput(f"--set takes KEY=VALUE, not {validation.shown(assignment)}")
        name = key.removesuffix(":").strip()
        if name in found:
            raise BadInput(f"--set names {name} twice; list its values, as {name}=a,b")
        found[name] = [_json_value(name, value)] if key.endswith(":") else value
    return found or None


def _json_value(name: str, text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        raise BadInput(
            f'{name}:= takes JSON, such as [1,2], null or "text", not {validation.shown(text)}'
        ) from None


def exit_code(results: "Results") -> int:
    """1 if some learner did nothing but fail, which is said on standard error."""
    if lost := results.failed_throughout:
        print(f"error: every run of {', '.join(lost)} failed", file=sys.stderr)
    return 1 if lost else 0
