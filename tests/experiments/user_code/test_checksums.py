import json
import os
import re
import subprocess
import sys
from argparse import Namespace
from collections import deque
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, partial
from operator import itemgetter
from pathlib import Path
from types import FunctionType, ModuleType, SimpleNamespace

import numpy as np
import pytest
from gymnasium.spaces import Discrete

from gathershare.agents import Fixed
from gathershare.envs import Arena
from gathershare.experiments.user_code.checksums import SINCE_FORMAT_4, UNSURE, checksum_of


@dataclass(slots=True)
class InSlots:
    rate: float


def naming(value):
    return lambda make_env, rounds, seed: value


def with_property(x):
    return type("Settings", (), {"rate": property(lambda self: x)})()


def network(x):
    torch = pytest.importorskip("torch")
    layer = torch.nn.Linear(1, 1, bias=False)
    torch.nn.init.constant_(layer.weight, x)
    return torch.nn.Sequential(layer)


CONSTANTS = [
    np.float32,
    range,
    with_property,
    InSlots,
    lambda x: Path(f"weights_{x}"),
    lambda x: {"rate": (x,)},
    lambda x: SimpleNamespace(rate=x),
    lambda x: Namespace(rate=x),
    lambda x: cache(lambda: x),
    lambda x: partial(print, end=x),
    lambda x: {1: min, 2: max}[x],
    lambda x: {1: np.sin, 2: np.cos}[x],
    lambda x: {1: json.loads, 2: json.dumps}[x],
    itemgetter,
    Fraction,
    np.random.default_rng,
    lambda x: re.compile(str(x)),
    lambda x: Discrete(x),
    lambda x: contextmanager(lambda: (yield x)),
]
DATA = [
    network,
    lambda x: network(x)[0].weight.to_sparse(),
    lambda x: [[x]],
    lambda x: deque([x]),
    lambda x: {x, "a"},
    lambda x: {(0, 0): x},
    lambda x: np.insert(np.zeros(5000), 2500, x),
    lambda x: partial(print, end=[x]),
]


@pytest.mark.parametrize("holding", CONSTANTS + DATA)
def test_every_value_that_a_function_names_counts(holding):
    one, same, other = (checksum_of(naming(holding(x))) for x in (1, 1, 2))
    assert one == same != other
    assert not one.startswith(UNSURE)


def test_what_cannot_be_read_is_marked():
    assert checksum_of(naming(x for x in "a generator")).startswith(UNSURE)


def test_an_installed_function_is_known_by_its_code():
    one, other = (FunctionType(f.__code__, vars(json), "train") for f in (json.loads, json.dumps))
    one.__qualname__ = other.__qualname__
    assert checksum_of(one) != checksum_of(other)


def test_the_values_in_a_users_module_count():
    helpers = ModuleType("helpers")
    found = set()
    for helpers.RATE in (1, 1, 2):
        found.add(checksum_of(naming(helpers)))
    assert len(found) == 2


def test_another_process_gets_the_same_checksum():
    script = """
import numpy as np
from gathershare.agents import Fixed
from gathershare.experiments.user_code.checksums import checksum_of
names, rng, circle = {"a", "b", "c", "d"}, np.random.default_rng(0), [object()]
circle.append(circle)
things = np.array([object(), 1])
print(checksum_of(lambda: (names, rng, circle, things, np.ones, Fixed, "x" in {"p", "q", "r"})))
"""
    command = [sys.executable, "-c", script]
    printed = {
        subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12"
    }
    assert len(printed) == 1


CELL = """
import enum, typing
from dataclasses import dataclass, field

@dataclass(frozen=True)
class Config:
    sizes: list[int] = field(default_factory=list)
    rate: float = 0.1

class Step(typing.NamedTuple):
    reward: float = 0.2

class Mode(enum.Enum):
    FAST = 3

class Plain:
    width: int = 4

def learner(make_env: "Arena", rounds: int, seed: int) -> typing.Callable:
    class Policy:
        action: int = 7
        def __call__(self, seen: int) -> int:
            return Config().rate + Step().reward + Mode.FAST.value + Plain.width + self.action
    return Policy()
"""


def of_cell(text):
    names = {"__name__": "__main__"}
    exec(compile(text, "<cell>", "exec"), names)
    return checksum_of(names["learner"])


def test_line_numbers_do_not_count_but_every_value_does():
    (checksum,) = {of_cell("\n" * lines + CELL) for lines in (0, 1, 300)}
    assert not checksum.startswith(UNSURE)
    assert of_cell(CELL.replace("width: int", "width: float")) == checksum
    for value in ("0.1", "0.2", "= 3", "= 4", "= 7"):
        assert of_cell(CELL.replace(value, value + "5")) != checksum


def test_our_own_code_may_move(monkeypatch):
    before = checksum_of(naming((Fixed, Fixed(1))))
    monkeypatch.setattr(Fixed, "__module__", "gathershare.agents")
    assert (
        checksum_of(naming((Fixed, Fixed(1)))) == before != checksum_of(naming((Arena, Fixed(1))))
    )


@pytest.mark.parametrize("value", [Fixed, {Fixed}, [Fixed(1)]])
def test_a_checksum_that_a_release_made_otherwise_is_marked(value):
    assert checksum_of(naming(value)).startswith(SINCE_FORMAT_4)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="each Python has its own bytecode")
def test_a_function_that_names_nothing_of_ours_keeps_its_released_checksum():
    assert of_cell(CELL) == "3d7a0c2686fad53f"
