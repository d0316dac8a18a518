"""Print a game's phase, its equilibria, and the discounts at which the phase changes.

An equilibrium is a policy for each player from which nobody gains by deviating, in any state. The
phase says who shares in the best one: everybody (generosity), nobody (selfishness), or only some
(exploitation).
"""

import argparse

from gathershare.envs.theory import solve
from gathershare.experiments.cli import game_flags
from gathershare.experiments.reporting import solutions, terminal, verdict_words


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument(
        "--seed", type=int, default=0, help="the seed of the search that a large game needs"
    )
    game_flags.add(parser)
    game_flags.add_preferences(parser)


def run(arguments: argparse.Namespace) -> None:
    rules = game_flags.one_game(arguments)
    preferences = game_flags.preferences(arguments, rules)
    solution = solve(rules, seed=arguments.seed, preferences=preferences)
    if arguments.json:
        equilibria = [
            {key: value for key, value in vars(found).items() if key != "policies"}
            for found in solution.equilibria
        ]
        game = game_flags.for_json(rules, preferences)
        terminal.print_json({**game, **vars(solution), "equilibria": equilibria})
        return
    terminal.show(
        *verdict_words.game(rules, preferences), *solutions.in_full(rules, preferences, solution)
    )
