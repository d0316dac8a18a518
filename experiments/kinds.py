"""The kinds of experiment. To add one, give it a folder, and add a line to `KINDS`.

A kind's folder has `kind.py`, which defines its `KIND`, and `command.py`, which has its flags. Both
are imported only when they are needed, which keeps the other commands quick to start.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from pkgutil import resolve_name
from typing import Any, NamedTuple

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.plan import Plan, Run, Suite

CONFIG_VERSION = 2
LATER_KEYS = ("all_runs", "allow", "game_variant")
"""Config keys that a released program may have used as the name of a learner."""


class Listing(NamedTuple):
    """A kind's folder, and what `gathershare --help` says of it."""

    folder: str
    summary: str


KINDS = {
    "check": Listing("checking", "look for the common bugs in a learner of yours"),
    "train": Listing("training", "train learners on a game or a grid of games"),
    "benchmark": Listing("benchmarks", "score learners on a suite of games, and compare them"),
    "tournament": Listing("tournaments", "let learners meet each other in pairs"),
}

Records = Mapping[int, Mapping[str, Any]]
"""The record of each finished run, by the run's number."""


class Stage(NamedTuple):
    """The runs to do next, and those that earlier results have made needless."""

    runs: Sequence[Run] = ()
    skipped: Sequence[Run] = ()


@dataclass(frozen=True)
class Request:
    """What a user asks of one kind of experiment. The kind makes a plan of it.

    Attributes:
        keys: the kind's own keys. Any other key is a learner's table, or a learner's setting.
        config: the keys of the config, on top of the kind's defaults.
        started: the plan in the folder that is being resumed, if there is one.
    """

    kind: str
    keys: Sequence[str]
    config: Mapping[str, Any]
    flags: Mapping[str, Any]
    started: Plan | None = None

    @cached_property
    def given(self) -> dict[str, Any]:
        """The config, with the flags on top."""
        return {**self.config, **self.flags}

    @property
    def version(self) -> int:
        """The version of the config, on which some learners' defaults depend."""
        return _version_of(self.given)


@dataclass(frozen=True)
class Kind:
    """All that the pipeline knows of a kind of experiment.

    Attributes:
        plan: checks a request and lists its runs, with the help of `planning.steps`.
        results_class: its subclass of `Results`, as "module:name", since that is slow to import.
        stages: for a plan that `stops_early`, yields the runs a few at a time. The records that
            it is given gain each stage's results before it is asked for the next stage.
        suites: its suites by name, each as a function of the draw.
        keys: the keys that its configs may have, and `defaults` the values of some.
        report_keys: those of them that change its report, but none of its runs.
        folder_name: how a new run folder's name begins, if not with the name of the kind.
        skips_most: whether so few of a plan's runs are done that its size says nothing of the wait.
    """

    plan: Callable[[Request], Plan]
    results_class: str
    stages: Callable[[Plan, Records], Iterator[Stage]] | None = None
    suites: Mapping[str, Callable[[Any], Suite]] = field(default_factory=dict)
    keys: Sequence[str] = ()
    defaults: Mapping[str, Any] = field(default_factory=dict)
    report_keys: Sequence[str] = ()
    folder_name: str = ""
    skips_most: bool = False

    def results(self, folders: Sequence[Any]) -> Any:
        """What some run folders of this kind hold."""
        return resolve_name(self.results_class)(folders)


def kind_named(name: str) -> Kind:
    """One kind of experiment."""
    if name not in KINDS:
        raise BadInput(f"a {name} is a new kind of experiment: upgrade gathershare")
    kind: Kind = import_module(f"gathershare.experiments.{KINDS[name].folder}.kind").KIND
    return kind


def make_plan(
    kind: str,
    config: Mapping[str, Any],
    flags: Mapping[str, Any] | None = None,
    started: Plan | None = None,
) -> Plan:
    """The plan of an experiment. Flags override the config.

    `started` is the plan in a folder that is being resumed. That folder goes on with the defaults
    that it was started with.
    """
    flags = flags or {}
    if started and started.kind != kind:
        started = None  # Resuming refuses that folder.
    if started:
        config = {**started.released_defaults, **config}
        if started.config["version"] == 1:
            flags = {**flags, "version": 1}
    own = kind_named(kind)
    request = Request(kind, own.keys, {**own.defaults, **config}, flags, started)
    _check(request)
    return own.plan(request)


def _check(request: Request) -> None:
    """Refuse what is wrong for every kind."""
    given = request.given
    _version_of(request.config)
    _version_of(given)
    for key, value in given.items():
        if key not in (*request.keys, *LATER_KEYS) and not isinstance(value, Mapping):
            for other in KINDS:
                if key in kind_named(other).keys:
                    raise BadInput(f"{key} is a key of {other}, not of {request.kind}")
    if not isinstance(given.get("title", ""), str):
        raise BadInput(f"title must be text, not {validation.shown(given['title'])}")
    if "algo" not in given:
        raise BadInput("name a learner: module:function, or a built-in one such as q")


def _version_of(keys: Mapping[str, Any]) -> int:
    version = validation.integer("version", keys.get("version", CONFIG_VERSION), 1)
    if version > CONFIG_VERSION:
        raise BadInput(f"the config has version {version}: upgrade gathershare")
    return version


def suites() -> dict[str, Callable[[Any], Suite]]:
    """The suites of all kinds."""
    return {name: make for kind in KINDS for name, make in kind_named(kind).suites.items()}


def suite_of_task(task: str, draw: Any = None) -> Suite:
    """The first suite that has a task of this id."""
    known: list[str] = []
    for make in suites().values():
        known += [one.id for one in make(None).tasks]
        if task in known:
            return make(draw)
    raise BadInput(f"unknown task {task!r}; {validation.suggestion(task, dict.fromkeys(known))}")
