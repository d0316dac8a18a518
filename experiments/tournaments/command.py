"""Let every pair of some learners learn together, in both seatings, and say who eats how much.

It also says who exploits whom, and who would spread in a population that food selects. An entrant
is a built-in learner, module:name for a function or an agent class of yours, or a scripted player.
"""

import argparse

from gathershare.agents.catalogue import LEARNERS
from gathershare.experiments import api
from gathershare.experiments.cli import game_flags, run_flags
from gathershare.experiments.planning.players import SCRIPTED
from gathershare.experiments.reporting import terminal
from gathershare.experiments.tournaments.kind import KIND


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "learners",
        nargs="*",
        help=f"learners, as for --algo; scripted players ({', '.join(SCRIPTED)}); and at most one "
        "TOML config, such as evolution",
    )
    run_flags.add(parser, ", ".join(LEARNERS))
    parser.add_argument("--json", action="store_true", help="print the tournament as JSON")
    game_flags.add(parser, "Each takes a value, a list a,b,c or start:stop:count.")


def run(arguments: argparse.Namespace) -> int:
    config, learners = run_flags.config_and_learners(arguments, [*LEARNERS, *SCRIPTED])
    keys = run_flags.given(arguments, KIND.keys, learners)
    results = api.tournament(config=config, ray=arguments.ray, **keys)
    if arguments.json:
        terminal.print_json({"tournaments": results.tournaments})
    else:
        print(results)
        print(f"\nReport:      {results.folder / 'report.html'}")
        print(f"Tournament:  {results.folder / 'tournament.csv'}")
    return run_flags.exit_code(results)
