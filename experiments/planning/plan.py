"""A benchmark to be run: learners × tasks × seeds × budgets."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import product
from math import prod
from typing import Any

from gathershare.agents.catalogue import LEARNERS
from gathershare.experiments.planning import user_code
from gathershare.experiments.planning.tasks import SUITES, Task
from gathershare.experiments.running.trials import Trial


@dataclass(frozen=True)
class Plan:
    """The settings of a benchmark folder. `code` identifies each learner as it was."""

    suite: str
    suite_version: int
    groups: Sequence[str]
    learners: Sequence[str]
    code: Sequence[Any]
    seeds: int
    timeout: float

    @property
    def tasks(self) -> list[Task]:
        return [task for task in SUITES[self.suite].tasks if task.group in self.groups]

    @property
    def budgets(self) -> tuple[int, ...]:
        return SUITES[self.suite].budgets

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """The runs are numbered as an array [learner, task, seed, budget]."""
        return len(self.learners), len(self.tasks), self.seeds, len(self.budgets)

    @property
    def size(self) -> int:
        return prod(self.shape)

    def fingerprint(self) -> str:
        """Equal for benchmarks with the same runs."""
        return hashlib.sha256(json.dumps(asdict(self)).encode()).hexdigest()

    def trials(self) -> Iterator[Trial]:
        """Every run, in order."""
        runs = product(self.learners, self.tasks, range(self.seeds), self.budgets)
        for number, run in enumerate(runs):
            yield Trial(number, *run, self.timeout)


def code_of(learner: str) -> Any:
    """A built-in learner's settings, or a checksum of the module that holds a user's function."""
    if learner in LEARNERS:
        return asdict(LEARNERS[learner]())
    return hashlib.sha256(user_code.source_of(learner).read_bytes()).hexdigest()[:16]
