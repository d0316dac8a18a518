"""What the commands of all experiments share: their flags, running them, and what they print."""

import argparse
import json
import os
import sys
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

from gathershare.agents.catalogue import LEARNERS
from gathershare.agents.programs.program import ENVIRONMENTS, Program
from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.cli import game_flags
from gathershare.experiments.kinds import kind_named
from gathershare.experiments.planning import config_file
from gathershare.experiments.planning.players import SCRIPTED
from gathershare.experiments.reporting import terminal

_TWO_HYPHENS = ("--", "–", "—")  # A word processor makes a dash of them.


def add(parser: argparse.ArgumentParser, learners: str = "", document: str = "") -> None:
    """Add the flags. Give the help for `learners` as bare words, and a `document` for `--json`."""
    if learners:
        parser.add_argument("learners", nargs="*", help=learners)
    if document:
        parser.add_argument("--json", action="store_true", help=f"print {document} as JSON")
    parser.epilog = (
        "A training program can be the learner. Put its command last, after --, as in: -- python "
        "ppo.py --env-id {env} --gamma {gamma} --total-timesteps {rounds} --seed {seed}. {env} is "
        "a Gymnasium id for one seat, {multi_env} one for all seats, and {pettingzoo} a module. "
        "Any other {name} is a setting for --set."
    )
    parser.add_argument(
        "--algo",
        nargs="+",
        help=f"one or more of {', '.join(LEARNERS)}, or module:function; NAME=LEARNER makes a "
        "named variant",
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


def split_off_program(words: list[str]) -> tuple[list[str], Program | None]:
    """Our own words, and the program after `--`, whose words must be left just as they are."""
    start = next((k for k, word in enumerate(words) if word in _TWO_HYPHENS), len(words))
    ours, theirs = words[:start], words[start + 1 :]
    if any(f"{{{name}}}" in word for name in ENVIRONMENTS for word in ours):
        raise BadInput("a program comes last, after two hyphens: -- python ppo.py --env-id {env}")
    if all(map(_is_learner_or_config, theirs)):  # That is what argparse makes of `--`.
        return ours + theirs, None
    is_quoted = len(theirs) == 1 and not os.path.isfile(theirs[0])
    return ours, Program(theirs[0] if is_quoted else theirs)


def _is_learner_or_config(word: str) -> bool:
    names = [name.rpartition("=")[2] for name in names_in([word])]
    are_learners = all(":" in name or name in LEARNERS or name in SCRIPTED for name in names)
    return "{" not in word and (
        are_learners or word.endswith(".toml") or word in config_file.shipped()
    )


def names_in(words: list[str]) -> list[str]:
    """Learners, whether spaces or commas stand between them."""
    return [name.strip() for word in words for name in word.split(",") if name.strip()]


def config_in(arguments: argparse.Namespace, built_in: Collection[str] = LEARNERS) -> str | None:
    """The config among a command's words. The others are its learners, and go to `--algo`.

    A `built_in` name is a learner, even if a config has it too.
    """

    def is_config(word: str) -> bool:
        return word.endswith(".toml") or (word not in built_in and config_file.exists(word))

    words = [*arguments.learners, *(arguments.algo or ())]
    configs = [word for word in words if is_config(word)]
    if len(configs) > 1:
        raise BadInput(f"give one config, not {' and '.join(configs)}")
    arguments.algo = [word for word in words if word not in configs]
    return next(iter(configs), None)


def given(kind: str, arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags that were set, as config keys. A program is one more entry of `algo`."""
    algo: list[Any] | None = names_in(arguments.algo) if arguments.algo else None
    if arguments.program:
        algo = [*(algo or ()), arguments.program]
    flags = game_flags.given(arguments, kind_named(kind).keys)
    flags |= {"algo": algo, "set": _settings_in(arguments.set)}
    return {key: value for key, value in flags.items() if value is not None}


def run(
    kind: str,
    config: str | None,
    arguments: argparse.Namespace,
    files: Sequence[str] = (),
    document: Callable[[Any], Any] | None = None,
) -> Any:
    """Run an experiment, and print its results and where its report and `files` are."""
    from gathershare.experiments.pipeline import run_experiment

    results = run_experiment(kind, config, given(kind, arguments), arguments.ray)
    if document and arguments.json:
        terminal.print_json(document(results))
        return results
    print(results, end="\n\n")
    labels = {file: f"{Path(file).stem.title()}:" for file in ("report.html", *files)}
    for file, label in labels.items():
        print(label.ljust(max(map(len, labels.values()))), results.folder / file)
    return results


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


def exit_code(results: Any) -> int:
    """1 if some learner did nothing but fail, which is said on standard error."""
    if lost := results.failed_throughout:
        print(f"error: every run of {', '.join(lost)} failed", file=sys.stderr)
    return 1 if lost else 0
