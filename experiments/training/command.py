"""Train independent learners on a grid of games, and judge every run exactly."""

import argparse

from gathershare.experiments.cli import game_flags, run_flags
from gathershare.experiments.planning import config_file, players


def configure(parser: argparse.ArgumentParser) -> None:
    names = ", ".join(config_file.shipped())
    parser.add_argument("config", nargs="?", help=f"a TOML file, or one of: {names}")
    run_flags.add(parser)
    parser.add_argument("--checkpoints", help="points on each learning curve (default 20)")
    parser.add_argument("--task", help="play one task of benchmark or check, such as crowd/2a")
    parser.add_argument("--draw", help="the draw of the frontier that --task is from (default 0)")
    parser.add_argument(
        "--partner",
        help="who plays the other seats: any learner that --algo takes, "
        f"or fixed players, which are {players.HELP}",
    )
    parser.add_argument("--seat", help="the learner's seat against a partner (default 0)")
    parser.add_argument("--run", help="which run of a partner's folder (default 0)")
    game_flags.add_observation(parser, "a partner's function", default=None)
    game_flags.add_grid(parser)


def run(arguments: argparse.Namespace) -> int:
    config, words = arguments.config, arguments.algo
    if config is None and words and len(words) > 1 and run_flags.is_config(words[-1], ()):
        config = words.pop()  # As in `--algo q phase_diagram`.
    if arguments.partner and (program := run_flags.program_in(arguments.partner)):
        arguments.partner = [program]
    results = run_flags.run("train", config, arguments, ["results.csv", "figures"])
    return run_flags.exit_code(results)
