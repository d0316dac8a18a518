"""Score learners on a suite of games, against exact answers.

A learner is a built-in one, or module:function for a function
train(make_env, rounds, seed) -> policies.
"""

import argparse

from gathershare.agents.catalogue import LEARNERS
from gathershare.envs.core.errors import BadInput
from gathershare.experiments import api
from gathershare.experiments.commands import game_flags, run_flags
from gathershare.experiments.planning import config_file, suites
from gathershare.experiments.planning.experiment import KEYS
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.scorecard import card_tables


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "learners", nargs="*", help="learners, as for --algo, and at most one TOML config"
    )
    run_flags.add(parser, ", ".join(LEARNERS))
    run_flags.add_draw(parser)
    parser.add_argument("--suite", help=f"one of {', '.join(suites.NAMES)} (default quick)")
    parser.add_argument("--groups", help="only some of the suite's groups, as a list a,b")
    parser.add_argument(
        "--all-runs",
        action="store_true",
        default=None,
        help="on the frontier, also do the runs that cannot change a score",
    )
    parser.add_argument("--json", action="store_true", help="print the scorecard as JSON")
    parser.add_argument("--list", action="store_true", help="print the tasks, and run nothing")


def run(arguments: argparse.Namespace) -> int:
    if arguments.list:
        suite = suites.named(arguments.suite or "full", arguments.draw)
        terminal.print_table(*card_tables.catalogue(suite))
        return 0
    words = [*arguments.learners, *(arguments.algo or ())]
    configs = [
        word
        for word in words
        if word.endswith(".toml") or (word not in LEARNERS and config_file.exists(word))
    ]
    if len(configs) > 1:
        raise BadInput(f"give one config, not {' and '.join(configs)}")
    keys = game_flags.given(arguments, KEYS["benchmark"])
    keys["algo"] = run_flags.names_in([word for word in words if word not in configs]) or None
    keys["set"] = run_flags.settings_in(arguments.set)
    results = api.benchmark(config=next(iter(configs), None), ray=arguments.ray, **keys)
    if arguments.json:
        terminal.print_json(results.scorecard)
    else:
        print(results)
        print(f"Report:     {results.folder / 'report.html'}")
        print(f"Scorecard:  {results.folder / 'scorecard.json'}")
    return run_flags.exit_code(results)
