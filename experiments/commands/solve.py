"""Print a game's phase, its equilibria, and the discounts at which the phase changes."""

import argparse

from gathershare.envs.theory import Solution, solve
from gathershare.experiments.commands import game_flags
from gathershare.experiments.reporting import solutions, terminal


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--seed", type=int, default=0, help="for the search in a large game")
    game_flags.add(parser)


def run(arguments: argparse.Namespace) -> None:
    rules = game_flags.one_game(arguments)
    solution = solve(rules, seed=arguments.seed)
    if arguments.json:
        equilibria = [
            {key: value for key, value in vars(found).items() if key != "policies"}
            for found in solution.equilibria
        ]
        terminal.print_json({"rules": vars(rules), **vars(solution), "equilibria": equilibria})
        return
    print(f"Game:   {terminal.describe(rules)}")
    print(f"Phase:  {solution.phase or 'not known: no theory covers graded health or memory'}")
    terminal.print_table(*solutions.equilibria(solution))
    print(solutions.completeness(solution))
    if solution.phase_changes is not None:
        print(_changes(solution))
    if rules.memory:
        print(_reciprocity(solution.reciprocity_from))


def _changes(solution: Solution) -> str:
    if not solution.phase_changes:
        return "The phase is selfishness at every discount."
    steps = [f"{phase} from discount {at:.6g}" for phase, at in solution.phase_changes.items()]
    return f"As the discount rises: selfishness, then {', then '.join(steps)}."


def _reciprocity(least: float | None) -> str:
    if least is None:
        return "The discount that reciprocity needs is derived for two-player dictator games only."
    if least >= 1:
        return "Reciprocity can hold generosity at no discount."
    return f"Reciprocity can hold generosity from discount {least:.6g} (grim is then Nash)."
