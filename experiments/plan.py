"""The nouns of an experiment, as plain data that a run folder can store.

A *learner* is set a *task*, with a budget of rounds and a seed. That is one *run*, and it gives one
*result*. A *plan* lists the runs of an experiment.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import product, takewhile
from typing import Any, Literal, NamedTuple

from gathershare.agents.learner import Algorithm
from gathershare.envs.arena.perturbation import Perturbation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.stored_variant import StoredVariant
from gathershare.envs.preferences import BySeat, Preferences
from gathershare.envs.rules import Rules, stored_variant
from gathershare.envs.settings import later_fields

FELT = "felt_"
"""What goes before the name of a social preference, if a function has a keyword of that name."""


@dataclass(frozen=True, eq=False)
class Learner:
    """An algorithm with one choice of its settings, under the name that results give it.

    Attributes:
        algo: the built-in algorithm, or the user's function or class, that `name` stands for.
        checksum: of a user's code; see `user_code.checksums`.
        defaults: the defaults of a user's keywords.
        import_name: the `module:function` of a function that was given as an object, if it has one.
        algorithm: what does the training. A plan that was read from a folder has none.
    """

    name: str
    algo: str
    settings: dict[str, Any]
    kind: Literal["built-in", "function", "class", "program", "scripted"] = "built-in"
    preferences: Preferences = field(default_factory=Preferences)
    given_rules: bool = False
    sees_others_rewards: bool = False
    checksum: str = ""
    defaults: dict[str, Any] = field(default_factory=dict)
    import_name: str = ""
    algorithm: Algorithm | None = field(default=None, repr=False)

    @property
    def is_built_in(self) -> bool:
        """Whether all of its code is ours."""
        return self.kind in ("built-in", "scripted")

    @property
    def is_program(self) -> bool:
        """Whether its `algo` is a command line."""
        return self.kind == "program"

    @property
    def read_from_moves(self) -> bool:
        """Whether its policies are estimated from its late moves, as a program's are."""
        return self.is_program

    @property
    def runnable(self) -> Algorithm:
        """Its algorithm, in a plan that is about to be run."""
        assert self.algorithm is not None, "a plan that was read from a folder cannot be run"
        return self.algorithm

    @cached_property
    def has_preferences(self) -> bool:
        """Whether it cares about anything but its own food."""
        return bool(self.preferences)

    @cached_property
    def identity(self) -> str:
        """Equal for learners whose runs are the same, as long as their code is."""
        parts = [self.name, self.algo, self.settings, asdict(self.preferences)]
        return json.dumps(parts, sort_keys=True)

    @cached_property
    def all_settings(self) -> dict[str, Any]:
        """Its algorithm's settings, and then its social preferences."""
        preferences = {
            FELT + name if name in self.settings | self.defaults else name: weight
            for name, weight in asdict(self.preferences).items()
        }
        return self.settings | preferences

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Learner):
            return NotImplemented
        return (self.identity, self.checksum) == (other.identity, other.checksum)

    def __hash__(self) -> int:
        return hash(self.identity)


def varied_settings(learners: Iterable[Learner]) -> list[str]:
    """The settings in which two of these learners differ, although they have the same `algo`."""
    by_algo: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for learner in learners:
        by_algo[learner.algo].append(learner.all_settings)
    varied = {}
    for choices in by_algo.values():
        for key in {key: None for settings in choices for key in settings}:
            if len({json.dumps(settings.get(key)) for settings in choices}) > 1:
                varied[key] = True
    return list(varied)


def labels(learners: Sequence[Learner]) -> list[str]:
    """Each learner's name, with the settings that tell it from others of that name."""
    by_name = defaultdict(list)
    for learner in learners:
        by_name[learner.name].append(learner)
    varied = {name: varied_settings(namesakes) for name, namesakes in by_name.items()}
    found = []
    for learner in learners:
        settings = [f"{key}={learner.all_settings.get(key)}" for key in varied[learner.name]]
        found.append(" ".join([learner.name, *settings]))
    return _told_apart(found, learners)


def _told_apart(found: list[str], learners: Sequence[Learner]) -> list[str]:
    """Where labels are equal, add what differs: words of a command, the code, or else a number."""
    places = defaultdict(list)
    for place, label in enumerate(found):
        places[label].append(place)
    distinct = list(found)
    for label, same in places.items():
        if len(same) == 1:
            continue
        namesakes = [learners[place] for place in same]
        words = _own_words([one.algo for one in namesakes])
        code = [f"code {one.checksum[-6:] or one.algo}" for one in namesakes]
        numbers = [f"no. {k + 1}" for k in range(len(same))]
        are_programs = all(one.is_program for one in namesakes)
        choices = [words, code, numbers] if are_programs else [code, words, numbers]
        marks = next(choice for choice in choices if len(set(choice)) == len(same))
        for place, mark in zip(same, marks, strict=True):
            distinct[place] = f"{label} ({mark})" if mark else label
    return distinct


def _own_words(commands: list[str]) -> list[str]:
    """Each command without the beginning and the end that all share, but for a value's flag."""
    words = [command.split() for command in commands]
    start = _shared_start(words)
    end = _shared_start([own[start:][::-1] for own in words])
    if start and words[0][start - 1].startswith("-"):
        start -= 1
    return [" ".join(own[start : len(own) - end]) for own in words]


def _shared_start(lists: list[list[str]]) -> int:
    """How many words all these lists begin with."""
    columns = zip(*lists, strict=False)
    return len(list(takewhile(lambda column: len(set(column)) == 1, columns)))


def marked(label: str, learner: Learner | None) -> str:
    """A learner's label, with whatever sets its results apart from an ordinary learner's."""
    if learner is None:
        return label
    applies = {
        "given the rules": learner.given_rules,
        "sees the other's rewards": learner.sees_others_rewards and not learner.given_rules,
        "estimated from its moves": learner.read_from_moves,
    }
    marks = [mark for mark in applies if applies[mark]]
    return f"{label} ({', '.join(marks)})" if marks else label


@dataclass(frozen=True, eq=False)
class Partner:
    """Who plays every seat but the learner's: a fixed `policy`, or another `learner`.

    A scripted player in a tournament has both. A plan that was read from a folder has no `policy`,
    but every result holds the partner's moves. `checksum` is that of a user's policy.
    """

    name: str
    policy: Any = field(default=None, repr=False)
    learners_seat: int = 0
    learner: Learner | None = field(default=None, repr=False)
    checksum: str = field(default="", repr=False)

    @property
    def learns(self) -> bool:
        """Whether its policy changes during a run."""
        return self.learner is not None and self.learner.kind != "scripted"

    @property
    def identity(self) -> tuple[str, int]:
        """Equal for the same partner, whatever label it has in an experiment."""
        return self.learner.identity if self.learner else self.name, self.learners_seat

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Partner) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)


@dataclass(frozen=True)
class Task:
    """What a learner is set: a game, perhaps with a partner. The rest is for a task of a suite.

    Attributes:
        id: such as `patience/0`.
        goal: what it takes to solve the task; see `judging.scoring`.
        level: how hard it is, in words, if it is a rung of a ladder.
        stranger: the player that the learned policies meet, where that is the goal. A plan that
            was read from a folder has none.
        draw: the seed from which its suite was drawn, if it was.
        group: what the task tests.
        seed_name: what its runs' seeds are made from. Twins share it.
    """

    rules: Rules
    id: str = ""
    partner: Partner | None = None
    perturbation: Perturbation | None = None
    goal: str = ""
    level: str = field(default="", compare=False)
    stranger: Any = field(default=None, compare=False)
    draw: int | None = None
    group: str = field(default="", compare=False)
    seed_name: str = field(default="", compare=False)

    @property
    def is_scored(self) -> bool:
        """Whether it is from a suite, and so has a goal by which its runs are scored."""
        return bool(self.goal)


def changed_variant(old: Iterable[Task], new: Iterable[Task]) -> str | None:
    """The variant, if any, that has other tables in a new task than an old task says it should."""
    known: dict[Any, set[StoredVariant]] = defaultdict(set)
    for variant in {stored_variant(task.rules) for task in old if task.rules.variant}:
        known[variant.name, variant.settings, variant.depends_on].add(variant)
    # The tables follow from the variant's own fields, and from those of the game that it reads.
    read = {tuple(name for name, _ in depends_on) for _, _, depends_on in known}
    for rules, names in product({task.rules for task in new if task.rules.variant}, read):
        variant = stored_variant(rules)
        values = tuple((name, getattr(rules, name)) for name in names)
        if known[variant.name, variant.settings, values] - {variant}:
            return repr(variant)
    return None


class Suite(NamedTuple):
    """Tasks, the budgets at which each is run, and the usual number of seeds.

    `groups` says what each group of tasks tests. A suite that is drawn from a seed has a `draw`,
    and its groups are ladders: pairs of tasks that get harder and harder.
    """

    name: str
    version: int
    groups: Mapping[str, str]
    tasks: tuple[Task, ...]
    budgets: tuple[int, ...]
    seeds: int
    draw: int | None = None

    @property
    def has_ladders(self) -> bool:
        return self.draw is not None


class Run(NamedTuple):
    """One training. `seed` counts from 0. With no `checkpoints` it keeps no learning curve."""

    number: int
    task: Task
    learner: Learner
    rounds: int
    seed: int
    checkpoints: int

    @property
    def identity(self) -> tuple[Any, ...]:
        """Equal for the same run, in whatever experiment."""
        return self.task, self.learner.identity, self.rounds, self.seed, self.checkpoints

    @property
    def learners_by_seat(self) -> list[Learner | None]:
        """Who sits where. A fixed policy that is no learner is `None`."""
        partner = self.task.partner
        return [
            self.learner if partner is None or seat == partner.learners_seat else partner.learner
            for seat in range(self.task.rules.players)
        ]

    @property
    def preferences(self) -> BySeat:
        """Each seat's social preferences, or `()` if nobody has any."""
        if self.task.partner is None and not self.learner.has_preferences:
            return ()
        seats = tuple(one.preferences if one else _PLAIN for one in self.learners_by_seat)
        return seats if any(seats) else ()

    @property
    def judged_preferences(self) -> BySeat:
        """Those of the game in which it is judged. A suite's task ignores the learner's own."""
        if not self.task.is_scored:
            return self.preferences
        return self.task.perturbation.preferences if self.task.perturbation else ()

    @property
    def random_seed(self) -> int:
        """The seed of its draws. Twins share one, so that it cannot tell them apart."""
        if self.task.is_scored:
            return seed_from(self.task.seed_name, self.seed)
        algo = self.learner.algo if self.learner.is_built_in else "function"
        return run_seed(self.task.rules, algo, self.seed)


_PLAIN = Preferences()


def seed_from(*identity: Any) -> int:
    """A seed below 2^31 that depends on the given JSON values alone."""
    digest = hashlib.sha256(json.dumps(identity).encode()).digest()
    return int.from_bytes(digest[:4]) >> 1


def run_seed(rules: Rules, algo: str, seed: int) -> int:
    """Each game, algorithm and seed has draws of its own, whatever else is in the grid."""
    numbers = (rules.inequity, rules.discount, rules.abundance, rules.threshold, rules.noise)
    game = [f"{x:.12g}" for x in (*numbers, rules.recovery, *rules.chances)]
    shape = rules.sharing, rules.splits, rules.health_levels
    return seed_from(game, *shape, algo, seed, *later_fields(rules))


class Result(NamedTuple):
    """What a run gave. `policy` and `curve` are packed arrays, and empty where there is none.

    `record` holds the verdict, or why there is none: a `failure`, or that the run was `skipped`.
    """

    number: int
    record: dict[str, Any]
    policy: bytes = b""
    curve: bytes = b""


@dataclass(frozen=True, eq=False)
class Plan:
    """All that an experiment is to run. A run folder stores it whole.

    Attributes:
        kind: one of `kinds.KINDS`.
        config: the keys that repeat the experiment, with the defaults filled in.
        table: a row for each run: its place in `tasks` and in `learners`, its budget and its seed.
        stops_early: whether results decide which further runs are done; see `Kind.stages`.
        released_defaults: keys whose defaults were different when its folder was started.
        omitted_columns: what a folder of an earlier format leaves out of `results.csv`.
    """

    kind: str
    config: dict[str, Any]
    tasks: list[Task]
    learners: list[Learner]
    table: Array
    stops_early: bool = False
    released_defaults: dict[str, Any] = field(default_factory=dict)
    omitted_columns: Sequence[str] = ()

    @property
    def size(self) -> int:
        """How many runs there are."""
        return len(self.table)

    @property
    def seeds(self) -> int:
        return int(self.config["seeds"])

    @property
    def title(self) -> str:
        return str(self.config.get("title", ""))

    @property
    def timeout(self) -> float | None:
        """The seconds that a run may take."""
        return self.config.get("timeout")

    @cached_property
    def budgets(self) -> dict[Learner, list[int]]:
        """The budgets at which each learner runs."""
        found: dict[Learner, list[int]] = {learner: [] for learner in self.learners}
        for learner, rounds in dict.fromkeys(map(tuple, self.table[:, 1:3].tolist())):
            found[self.learners[learner]].append(rounds)
        return found

    @cached_property
    def everybody(self) -> list[Learner]:
        """The learners, and then those who are only partners."""
        partners = [task.partner.learner for task in self.tasks if task.partner]
        return list(dict.fromkeys([*self.learners, *filter(None, partners)]))

    def run(self, number: int) -> Run:
        """One run."""
        task, learner, rounds, seed = self.table[number].tolist()
        checkpoints = self.config.get("checkpoints", 0)
        return Run(number, self.tasks[task], self.learners[learner], rounds, seed, checkpoints)

    def runs(self) -> Iterator[Run]:
        """Every run, in the order of their numbers."""
        return map(self.run, range(self.size))
