"""What the commands of all experiments share: their flags, running them, and what they print."""

import argparse
import os
import re
import sys
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

from gathershare.agents.catalogue import LEARNERS
from gathershare.agents.programs.program import ENVIRONMENTS, Program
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
        "Any other {name} is a setting for --set. A partner, or a second program, is given as one "
        "word in quotes, which may begin with NAME=."
    )
    parser.add_argument(
        "--algo",
        nargs="+",
        help=f"one or more of {', '.join(LEARNERS)}, or module:function; NAME=LEARNER enters "
        "a learner under another name",
    )
    parser.add_argument(
        "--set",
        action="append",
        metavar="[LEARNER.]KEY=X",
        help="a setting of one learner, or of all that have it, such as altruism, or a field of "
        "the game's variant, such as variant.lean; each value of a list a,b,c is run; KEY:=JSON "
        "gives one value exactly, such as layers:=[64,64]",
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
    if any(_names_environment(word) and not program_in(word) for word in ours):
        raise BadInput("a program comes last, after two hyphens: -- python ppo.py --env-id {env}")
    if all(map(_is_learner_or_config, theirs)):  # That is what argparse makes of `--`.
        return ours + theirs, None
    is_quoted = len(theirs) == 1 and not os.path.isfile(theirs[0])
    return ours, Program(theirs[0] if is_quoted else theirs)


def _names_environment(word: str) -> bool:
    return any(f"{{{name}}}" in word for name in ENVIRONMENTS)


def program_in(word: str) -> Program | dict[str, Program] | None:
    """The program in a word that is a whole command, such as "python a.py {env}" or "NAME=..."."""
    if len(word.split()) < 2 or not _names_environment(word):
        return None
    if named := re.fullmatch(r"([\w.+-]+)=(.*)", word, re.DOTALL):
        return {named[1]: Program(named[2])}
    return Program(word)


def _is_learner_or_config(word: str) -> bool:
    names = [name.rpartition("=")[2] for name in names_in([word])]
    are_learners = all(":" in name or name in LEARNERS or name in SCRIPTED for name in names)
    return "{" not in word and (
        are_learners or word.endswith(".toml") or word in config_file.shipped()
    )


def names_in(words: list[str]) -> list[str]:
    """Learners, whether spaces or commas stand between them."""
    return [name.strip() for word in words for name in word.split(",") if name.strip()]


def is_config(word: str, built_in: Collection[str]) -> bool:
    """Whether a word names a config. A `built_in` name is a learner, even if a config has it."""
    if word in built_in or program_in(word):
        return False
    return word.endswith(".toml") or config_file.exists(word)


def config_in(arguments: argparse.Namespace, built_in: Collection[str] = LEARNERS) -> str | None:
    """The config among a command's words. The others are its learners, and go to `--algo`."""
    words = [*arguments.learners, *(arguments.algo or ())]
    configs = [word for word in words if is_config(word, built_in)]
    if len(configs) > 1:
        raise BadInput(f"give one config, not {' and '.join(configs)}")
    arguments.algo = [word for word in words if word not in configs]
    return next(iter(configs), None)


def given(kind: str, arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags that were set, as config keys. A program is one more entry of `algo`."""
    algo: list[Any] = []
    for word in arguments.algo or ():
        program = program_in(word)
        algo += [program] if program else names_in([word])
    if arguments.program:
        algo.append(arguments.program)
    flags = game_flags.given(arguments, kind_named(kind).keys)
    flags |= {
        "algo": algo if arguments.algo or algo else None,
        "set": game_flags.settings_in(arguments.set) or None,
    }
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


def exit_code(results: Any) -> int:
    """1 if some learner did nothing but fail, which is said on standard error."""
    if lost := results.failed_throughout:
        print(f"error: every run of {', '.join(lost)} failed", file=sys.stderr)
    return 1 if lost else 0
