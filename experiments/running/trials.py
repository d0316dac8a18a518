"""One learner on one task, with one seed and one budget."""

import errno
import random
import sys
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gathershare.agents.catalogue import LEARNERS
from gathershare.envs.core.arrays import Array
from gathershare.envs.views.arena import Arena, backstage
from gathershare.experiments.planning import user_code
from gathershare.experiments.planning.experiment import seed_from
from gathershare.experiments.planning.tasks import Task
from gathershare.experiments.running import marking
from gathershare.experiments.running.sweep import verdict_record
from gathershare.experiments.running.worker import Job
from gathershare.experiments.storing.archive import Run, pack

_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


@dataclass(frozen=True)
class Trial(Job):
    """`learner` is a built-in learner's name or `module:function`."""

    number: int
    learner: str
    task: Task
    seed: int
    rounds: int
    seconds: float

    @property
    def timeout(self) -> float:
        return self.seconds

    def prepare(self) -> None:
        if self.learner in LEARNERS:
            LEARNERS[self.learner]().require_installed()
        else:
            user_code.load(self.learner)

    def run(self) -> list[Run]:
        seed = seed_from(self.task.id, self.seed)
        arena = Arena(self.task.rules, self.rounds, marking.partners(self.task), seed)
        try:
            learned = self._train(arena, seed)
        except BaseException as error:  # A learner may even call sys.exit.
            if isinstance(error, OSError) and error.errno in _NO_ROOM:
                raise  # That is not the learner's fault, and must not go into its score.
            return self.failed(_reason(error))
        mark = marking.mark(self.task, learned)
        record = self._record(
            rounds_played=arena.played,
            solved=mark.solved,
            score=mark.score,
            failure=None,
            **verdict_record(mark.verdict),
        )
        return [Run(self.number, record, pack(mark.table))]

    def failed(self, reason: str) -> list[Run]:
        return [Run(self.number, self._record(solved=False, score=0.0, failure=reason))]

    def _record(self, **outcome: Any) -> dict[str, Any]:
        which = {"task": self.task.id, "algo": self.learner, "seed": self.seed}
        return {"rules": vars(self.task.rules), **which, "rounds": self.rounds, **outcome}

    def _train(self, arena: Arena, seed: int) -> Array:
        if self.learner in LEARNERS:
            return LEARNERS[self.learner]().train(arena, seed)
        train = user_code.load(self.learner)
        # A worker does many trials. One that draws from a global generator must not depend on which
        # came before it.
        random.seed(seed)
        np.random.seed(seed)
        if "torch" in sys.modules:
            sys.modules["torch"].manual_seed(seed)
        return backstage(arena).table_of(train(arena, self.rounds, seed))


def _reason(error: BaseException) -> str:
    """The error on one line, with the last place outside gathershare that it passed through."""
    reason = " ".join(f"{type(error).__name__}: {error}".split())[:500]
    theirs = [
        f" ({Path(frame.f_code.co_filename).name}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not frame.f_globals.get("__name__", "").startswith("gathershare.")
    ]
    return reason + (theirs[-1] if theirs else "")
