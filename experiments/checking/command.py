"""Look for the common bugs in a learner, by training it on small games with known answers.

A learner is module:function for a function train(make_env, rounds, seed) -> policies, or a built-in
one. The exit code is 0 if it passes, 1 if something is wrong, and 3 if it is undecided.
"""

import argparse

from gathershare.experiments.checking.faults import FAULTS
from gathershare.experiments.cli import run_flags

_EXIT_CODES = {"passed": 0, "undecided": 3}


def configure(parser: argparse.ArgumentParser) -> None:
    run_flags.add(parser, "one learner, as for --algo, or a TOML config", "the findings")
    parser.add_argument(
        "--allow",
        action="append",
        metavar="FAULT",
        help=f"faults that are deliberate choices of yours, as a list a,b: {', '.join(FAULTS)}",
    )


def run(arguments: argparse.Namespace) -> int:
    arguments.allow = run_flags.names_in(arguments.allow or []) or None
    config = run_flags.config_in(arguments)
    found = run_flags.run("check", config, arguments, document=lambda found: found.findings)
    return _EXIT_CODES.get(found.findings["outcome"], 1)
