"""The kinds of experiment. To add one, give it a folder, and add a line to `KINDS`.

A kind's folder has `kind.py`, which defines its `KIND`, and `command.py`, which has its flags. Both
are imported only when they are needed, which keeps the other commands quick to start.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.plan import Plan, Run, Suite

if TYPE_CHECKING:
    from gathershare.experiments.planning.planner import Planner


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
class Kind:
    """All that the pipeline knows of a kind of experiment.

    Attributes:
        planner: its subclass of `Planner`.
        results_class: its subclass of `Results`, as "module:name", since that is slow to import.
        stages: for a plan that `stops_early`, yields the runs a few at a time. The records that
            it is given gain each stage's results before it is asked for the next stage.
        suites: its suites by name, each as a function of the draw.
        folder_name: how a new run folder's name begins, if not with the name of the kind.
        skips_most: whether so few of a plan's runs are done that its size says nothing of the wait.
    """

    planner: "type[Planner]"
    results_class: str
    stages: Callable[[Plan, Records], Iterator[Stage]] | None = None
    suites: Mapping[str, Callable[[Any], Suite]] = field(default_factory=dict)
    folder_name: str = ""
    skips_most: bool = False

    @property
    def keys(self) -> Sequence[str]:
        """The keys that its configs may have."""
        return self.planner.keys

    def results(self, folders: Sequence[Any]) -> Any:
        """What some run folders of this kind hold."""
        return resolve_name(self.results_class)(folders)


def kind_named(name: str) -> Kind:
    """One kind of experiment."""
    if name not in KINDS:
        raise BadInput(f"a {name} is a new kind of experiment: upgrade gathershare")
    kind: Kind = import_module(f"gathershare.experiments.{KINDS[name].folder}.kind").KIND
    return kind


def make_plan(kind: str, config: Mapping[str, Any], flags: Mapping[str, Any] | None = None) -> Plan:
    """The plan of an experiment. Flags override the config."""
    return kind_named(kind).planner(config, flags or {}).plan()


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
