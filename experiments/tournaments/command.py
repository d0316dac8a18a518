"""Let every pair of some learners learn together, in both seatings, and say who eats how much.

It also says who exploits whom, and who would spread in a population that food selects. An entrant
is a built-in learner, module:name for a function or an agent class of yours, or a scripted player.
"""

import argparse
from typing import Any

from gathershare.agents.catalogue import LEARNERS
from gathershare.experiments.cli import game_flags, run_flags
from gathershare.experiments.planning.players import SCRIPTED


def configure(parser: argparse.ArgumentParser) -> None:
    learners = (
        f"learners, as for --algo; scripted players ({', '.join(SCRIPTED)}); and at most one "
        "TOML config, such as evolution"
    )
    run_flags.add(parser, learners, "the tournament")
    game_flags.add_grid(parser)


def run(arguments: argparse.Namespace) -> int:
    def document(results: Any) -> Any:
        return {"tournaments": results.tournaments}

    config = run_flags.config_in(arguments, [*LEARNERS, *SCRIPTED])
    results = run_flags.run("tournament", config, arguments, ["tournament.csv"], document)
    return run_flags.exit_code(results)
