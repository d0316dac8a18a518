"""Look for the common bugs in a learner, by training it on small games with known answers.

A learner is module:function for a function train(make_env, rounds, seed) -> policies, or a built-in
one. The exit code is 0 if it passes, 1 if something is wrong, and 3 if it is undecided.
"""

import argparse

from gathershare.agents.catalogue import LEARNERS
from gathershare.experiments import api
from gathershare.experiments.checking.faults import FAULTS
from gathershare.experiments.checking.kind import KIND
from gathershare.experiments.cli import run_flags
from gathershare.experiments.reporting import terminal

_EXIT_CODES = {"passed": 0, "undecided": 3}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "learners",
        nargs="*",
        metavar="learner",
        help="one learner, as for --algo, or a TOML config",
    )
    run_flags.add(parser, ", ".join(LEARNERS))
    parser.add_argument(
        "--allow",
        action="append",
        metavar="FAULT",
        help=f"faults that are deliberate choices of yours, as a list a,b: {', '.join(FAULTS)}",
    )
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")


def run(arguments: argparse.Namespace) -> int:
    config, learners = run_flags.config_and_learners(arguments, LEARNERS)
    keys = run_flags.given(arguments, KIND.keys, learners)
    keys["allow"] = run_flags.names_in(arguments.allow or []) or None
    found = api.check(config=config, ray=arguments.ray, **keys)
    if arguments.json:
        terminal.print_json(found.findings)
    else:
        print(found)
        print(f"Report: {found.folder / 'report.html'}")
    return _EXIT_CODES.get(found.findings["outcome"], 1)
