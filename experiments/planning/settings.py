"""The values of a learner's settings: from flags and configs, and back into them."""

import json
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from itertools import product
from typing import Any

from gathershare.agents.catalogue import LEARNERS
from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.plan import Learner, Plan, Task
from gathershare.experiments.planning import parsing

MAX_ROUNDS = 10**12
_LITERALS = {"true": True, "false": False, "none": None}
_NUMBER = r"-?(0|[1-9]\d{0,14})(\.\d+)?(e-?\d+)?"
_NUMBER_OR_RANGE = re.compile(rf"{_NUMBER}(:{_NUMBER}:\d+)?")
_NONE = {"none": True}
"""How a config writes `None`, for which TOML has no word."""


def budgets_in(value: Any) -> tuple[int, ...]:
    """The budgets that `rounds` lists."""
    found = parsing.numbers("rounds", value, are_whole=True)
    return tuple(validation.integer("rounds", rounds, 1, MAX_ROUNDS) for rounds in found)


def keyword_values(key: str, value: Any, default: Any) -> list[Any]:
    """The values of a function's keyword. Text is read as the type of the default suggests."""
    if not isinstance(value, str):
        return [_storable(key, item, default) for item in parsing.items(value)]
    words = parsing.items(value)
    if isinstance(default, str):
        return words
    if not any(word[:1].isalpha() for word in words):
        is_count = type(default) is int and all("." not in w or w.endswith(".000") for w in words)
        found = parsing.numbers(key, value, are_whole=is_count)
        as_counts = default is None and not set(value) & set(".e%/")
        return [parsing.whole(key, x) for x in found] if as_counts else found
    return [
        _LITERALS.get(word.lower(), word)
        if word[:1].isalpha()
        else keyword_values(key, word, default)[0]
        for word in words
    ]


def placeholder_values(key: str, value: Any) -> list[Any]:
    """The values of a program's setting. All but plain numbers reach it just as they were typed."""
    if isinstance(value, str) and all(map(_NUMBER_OR_RANGE.fullmatch, parsing.items(value))):
        return keyword_values(key, value, None)
    return keyword_values(key, value, "")


def _storable(key: str, value: Any, default: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_storable(key, item, default) for item in value]
    if isinstance(value, float):
        return float(value)
    if isinstance(value, dict) and value == _NONE:
        return None
    if value is None or isinstance(value, int | str):
        return None if value == "none" and not isinstance(default, str) else value
    raise BadInput(
        f"{key} must be numbers, text or lists of them, not {validation.shown(value)}; bind other "
        "values with functools.partial"
    )


def for_config(value: Any) -> Any:
    """A value as TOML can hold it."""
    if isinstance(value, list | tuple):
        return [for_config(item) for item in value]
    return _NONE if value is None else value


def choices(axes: Mapping[str, Sequence[Any]]) -> Iterator[dict[str, Any]]:
    """Every way to choose one value for each key, the last key varying fastest."""
    return (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))


def one_or_all(values: Sequence[Any]) -> Any:
    """A list of values as a config has it: without brackets, if there is only one."""
    return values[0] if len(values) == 1 else list(values)


def repeat_command(plan: Plan, learner: Learner, task: Task, rounds: int, seeds: int) -> str:
    """The command that repeats a learner's runs on one task of a suite, with their curves."""
    words = ["train", "--task", task.id]
    if task.draw:
        words += ["--draw", str(task.draw)]
    flags = ["--rounds", str(rounds), "--seeds", str(seeds)]
    if plan.timeout is not None:
        flags += ["--timeout", str(plan.timeout).removesuffix(".0")]
    return command_for(" ".join(words), learner, *flags)


def command_for(start: str, learner: Learner, *flags: str) -> str:
    """A command line with a learner, and each of its settings that is no default.

    `start` is a kind of experiment, and any flags that go before the learner.
    """
    algo = learner.import_name or learner.algo
    defaults = learner.defaults
    if learner.is_built_in and algo in LEARNERS:
        defaults = asdict(LEARNERS[algo]())
    elif ":" not in algo:  # A function from a notebook, say, has no name outside its process.
        algo = f"YOUR_MODULE:{algo}"
    settings = []
    for key, value in learner.all_settings.items():
        usual = defaults if key in learner.settings else {key: 0.0}
        if key not in usual or json.dumps(value) != json.dumps(usual[key]):
            settings += ["--set", _assignment(key, value, usual.get(key))]
    if learner.is_program:
        return f"gathershare {start} {shlex.join([*settings, *flags, '--'])} {learner.algo}"
    named = ["--algo", algo] if start.startswith("train") else [algo]
    return f"gathershare {start} {shlex.join([*named, *settings, *flags])}"


def _assignment(key: str, value: Any, default: Any) -> str:
    """`key=text` if that is read back as this very value, and else `key:=JSON`."""
    with suppress(BadInput):
        if json.dumps(keyword_values(key, str(value), default)) == json.dumps([value]):
            return f"{key}={value}"
    return f"{key}:={json.dumps(value, separators=(',', ':'))}"
