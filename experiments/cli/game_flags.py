"""The flags that set a game: the fields of `Rules`, a variant, and the players' preferences."""

import argparse
import json
from collections.abc import Iterable
from typing import Any

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput, NeedsVariantCode
from gathershare.envs.core.observations import FORMS
from gathershare.envs.preferences import PREFERENCES, BySeat, preferences_by_seat
from gathershare.envs.rules import FIELD_INFO, FIELDS, Rules, field_help
from gathershare.envs.settings import PREFIX, settings_of
from gathershare.experiments.planning import parsing
from gathershare.experiments.planning.grid import Grid
from gathershare.experiments.planning.variant_choice import SECOND_KEY, SHIPPED, VariantChoice

_PREFERENCE_HELP = {
    "altruism": "the reward for each unit of food that the others get, on average",
    "envy": "the penalty for each unit by which another player gets more",
    "guilt": "the penalty for each unit by which another player gets less",
}


def add(parser: argparse.ArgumentParser) -> None:
    """Add the flags of a command that takes one game."""
    _add(parser, None).add_argument(
        "--set", action="append", metavar="variant.FIELD=X", help="a field of the variant"
    )


def add_grid(parser: argparse.ArgumentParser) -> None:
    """Add the flags of a command that takes many games, and has a `--set` of its own."""
    _add(parser, "Each takes a value, a list a,b,c or start:stop:count.")


def _add(parser: argparse.ArgumentParser, description: str | None) -> Any:
    """A flag with an underscore can be written with a hyphen too."""
    group = parser.add_argument_group("the game", description)
    for name, info in FIELD_INFO.items():
        spellings = dict.fromkeys([name.replace("_", "-"), name, info.alias or name])
        group.add_argument(*(f"--{word}" for word in spellings), metavar="X", help=field_help(name))
    group.add_argument(
        "--variant",
        dest=SECOND_KEY,
        metavar="NAME",
        help=f"other rules than the paper's: one of {', '.join(SHIPPED)}, or module:Class for "
        "your own subclass of Variant. Its fields are set as in --set variant.lean=0.4",
    )
    return group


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


def settings_in(assignments: list[str] | None) -> dict[str, Any]:
    """The `--set` flags as a config's `set` table."""
    found: dict[str, Any] = {}
    for assignment in assignments or ():
        key, equals, value = assignment.partition("=")
        if not (key and equals):
            raise BadInput(f"--set takes KEY=VALUE, not {validation.shown(assignment)}")
        name = key.removesuffix(":").strip()
        if name in found:
            raise BadInput(f"--set names {name} twice; list its values, as {name}=a,b")
        found[name] = [_json_value(name, value)] if key.endswith(":") else value
    return found


def _json_value(name: str, text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        raise BadInput(
            f'{name}:= takes JSON, such as [1,2], null or "text", not {validation.shown(text)}'
        ) from None


def one_game(arguments: argparse.Namespace, base: Rules | None = None) -> Rules:
    """The game that the flags set, on top of `base` if there is one."""
    settings = settings_in(arguments.set)
    with parsing.hinting_at_decimal_commas(given(arguments) | settings):
        variant = _variant(getattr(arguments, SECOND_KEY), settings, base)
        grid = Grid(given(arguments), variant)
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
    if variant is not None:
        kept.pop("variant", None)
        return variant.one_game(kept | changes)
    try:
        return Rules(**(kept | changes))
    except NeedsVariantCode as error:
        raise BadInput(f"{error}, with --variant module:Class") from None


def _variant(
    name: str | None, settings: dict[str, Any], base: Rules | None
) -> VariantChoice | None:
    """The variant that the flags name. If `base` is a game of it, that game's settings stay."""
    for key in settings:
        if not key.startswith(PREFIX):
            raise BadInput(f"here --set takes a variant's fields, such as variant.lean, not {key}")
    if name is not None:
        return VariantChoice(name, settings, earlier=settings_of(base) if base else {})
    if settings:
        raise BadInput(f"setting {min(settings)} needs the variant's code: add --variant NAME")
    return None


def for_json(rules: Rules, preferences: BySeat) -> dict[str, Any]:
    """The keys that say which game a JSON document is about."""
    felt = {"preferences": [vars(own) for own in preferences]} if preferences else {}
    return {"rules": settings_of(rules), **felt}
