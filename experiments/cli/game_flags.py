"""The flags that set a game: one for each field of `Rules`, and the players' preferences."""

import argparse
from collections.abc import Iterable
from typing import Any

from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.observations import FORMS
from gathershare.envs.preferences import PREFERENCES, BySeat, preferences_by_seat
from gathershare.envs.rules import FIELD_INFO, FIELDS, Rules, field_help
from gathershare.experiments.planning import parsing
from gathershare.experiments.planning.grid import Grid

_PREFERENCE_HELP = {
    "altruism": "the reward for each unit of food that the others get, on average",
    "envy": "the penalty for each unit by which another player gets more",
    "guilt": "the penalty for each unit by which another player gets less",
}


def add(parser: argparse.ArgumentParser, description: str | None = None) -> None:
    """Add the flags. Those with an underscore can be written with a hyphen too."""
    group = parser.add_argument_group("the game", description)
    for name, info in FIELD_INFO.items():
        spellings = dict.fromkeys([name.replace("_", "-"), name, info.alias or name])
        group.add_argument(*(f"--{word}" for word in spellings), metavar="X", help=field_help(name))


def add_preferences(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each social preference."""
    group = parser.add_argument_group(
        "social preferences",
        "Give one number for all players, or one for each seat, as in --envy 2,0. Gains and "
        "equilibria then follow the rewards that the players feel, while values stay food.",
    )
    for name in PREFERENCES:
        group.add_argument(f"--{name}", metavar="X", help=_PREFERENCE_HELP[name])


def add_observation(parser: argparse.ArgumentParser, reader: str, default: str | None) -> None:
    """Add `--observation`. Give no `default` where a config may set it instead."""
    parser.add_argument(
        "--observation",
        type=str.lower,
        choices=FORMS,
        default=default,
        help=f"the form of observation that {reader} reads (default box)",
    )


def preferences(arguments: argparse.Namespace, rules: Rules, base: BySeat = ()) -> BySeat:
    """The preferences that the flags set, on top of `base`."""
    weights = {}
    for name, text in given(arguments, PREFERENCES).items():
        numbers = [parsing.number(name, item) for item in parsing.items(text)]
        weights[name] = numbers[0] if len(numbers) == 1 else numbers
    return preferences_by_seat(rules, base, **weights)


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


def for_json(rules: Rules, preferences: BySeat) -> dict[str, Any]:
    """The keys that say which game a JSON document is about."""
    felt = {"preferences": [vars(own) for own in preferences]} if preferences else {}
    return {"rules": vars(rules), **felt}
