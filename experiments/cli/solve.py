"""Print a game's phase, its equilibria, and the most that a player can get by committing.

An equilibrium is a policy for each player from which nobody gains by deviating, in any state. The
phase says who shares in the best one: everybody (generosity), nobody (selfishness), or only some
(exploitation).
"""

import argparse
from typing import Any

from gathershare.envs.theory import Commitment, Equilibrium, commitment, solve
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
    # A ceiling is about food, and needs one player to follow.
    leaders = (0, 1) if rules.players == 2 and not preferences else ()
    commitments = [commitment(rules, leader, seed=arguments.seed) for leader in leaders]
    if arguments.json:
        game = game_flags.for_json(rules, preferences)
        lists = {
            "equilibria": list(map(_without_policies, solution.equilibria)),
            "commitments": list(map(_without_policies, commitments)),
        }
        terminal.print_json(game | vars(solution) | lists)
        return
    terminal.show(
        *verdict_words.game(rules, preferences),
        *solutions.in_full(rules, solution),
        *(solutions.commitments(commitments) if commitments else ()),
    )


def _without_policies(found: Equilibrium | Commitment) -> dict[str, Any]:
    policies = "policies", "policy", "response"
    return {key: value for key, value in vars(found).items() if key not in policies}
