"""The flags that set a game: one for each field of `Rules`."""

import argparse
from collections.abc import Iterable
from typing import Any

from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import FIELDS, Rules
from gathershare.experiments.planning import parsing
from gathershare.experiments.planning.grid import SYMBOLS, Grid

_HELP = {
    "specialization": "s in [-1, 1]: player_0 proposes with probability (1+s)/2 (default 0)",
    "inequity": "δ in (0, 1]: how unequal the most unequal split is (default 0.5)",
    "discount": "γ in [0, 1), per round (default 0.9)",
    "abundance": "a > 0: what a healthy proposer gathers (default 1)",
    "threshold": "θ > 0: the share that feeds (default 1/players)",
    "noise": "η in [0, 1]: the chance that a health is drawn afresh (default 0)",
    "recovery": "ρ in [0, 1]: the chance that such a draw is healthy (default 0.5)",
    "sharing": "dictator (default) or ultimatum",
    "players": "n >= 2 (default 2)",
    "weights": "each player's chance of proposing, as 0.5,0.3,0.2; ';' separates several",
    "splits": "K >= 2 actions (default 2)",
    "health_levels": "L >= 2 (default 2)",
    "memory": "1 shows everybody the split that each player last offered (default 0)",
}


def add(parser: argparse.ArgumentParser, description: str | None = None) -> None:
    """Add the flags. Those with an underscore can be written with a hyphen too."""
    group = parser.add_argument_group("the game", description)
    for name in FIELDS:
        spellings = dict.fromkeys([f"--{name.replace('_', '-')}", f"--{name}"])
        spellings |= {f"--{symbol}": None for symbol, field in SYMBOLS.items() if field == name}
        group.add_argument(*spellings, metavar="X", help=_HELP[name])


def given(arguments: argparse.Namespace, keys: Iterable[str] = FIELDS) -> dict[str, Any]:
    """The flags that were set."""
    return {key: value for key in keys if (value := getattr(arguments, key, None)) is not None}


def one_game(arguments: argparse.Namespace, base: Rules | None = None) -> Rules:
    """The game that the flags set, on top of `base` if there is one."""
    with parsing.hinting_at_decimal_commas(given(arguments)):
        grid = Grid(given(arguments))
        if grid.varied:
            raise BadInput(
                f"this command takes one game, but {next(iter(grid.varied))} has several"
            )
    changes = {name: values[0] for name, values in grid.axes.items()}
    kept = {} if base is None else dict(vars(base))
    if base is not None and changes.get("players", base.players) != base.players:
        raise BadInput(f"the policies are for {base.players} players, not {changes['players']}")
    if "specialization" in changes or "weights" in changes:
        kept |= {"specialization": None, "weights": None}
    return Rules(**(kept | changes))
