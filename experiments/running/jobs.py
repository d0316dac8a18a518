"""Runs, in jobs that a worker can do without knowing anything else: train, then judge."""

import errno
import sys
import traceback
from bdb import BdbQuit
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gathershare.agents.function import UserFunction
from gathershare.envs.core.observations import observer_of
from gathershare.envs.theory.values import DIRECT_LIMIT
from gathershare.envs.views.arena import Arena, setup_of
from gathershare.experiments.judging import scoring, verdicts
from gathershare.experiments.planning.experiment import Run
from gathershare.experiments.planning.user_code import CodeChanged
from gathershare.experiments.storing.database import Result

_JOB_SECONDS = 0.25
"""Roughly the most work that an interruption loses on each core, when runs are short."""
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


@dataclass(frozen=True)
class Job:
    """Runs of one learner and budget on games of one shape. Its result depends on nothing else.

    Each run may take `seconds`, if that is set.
    """

    specs: tuple[Run, ...]
    seconds: float | None = None

    @property
    def timeout(self) -> float | None:
        """The seconds that `run` may take."""
        return self.seconds and self.seconds * len(self.specs)

    def prepare(self) -> None:
        """Import what a user's function needs, which does not count against `timeout`."""
        learner = self.specs[0].entrant.learner
        if isinstance(learner, UserFunction):
            with suppress(Exception), learner.opened():  # `run` meets any error again.
                pass

    def run(self) -> list[Result]:
        """Do the work. A user's function may fail, but an error in our own code is raised."""
        first = self.specs[0]
        seeds = [spec.stream for spec in self.specs]
        learner = first.entrant.learner
        arenas = list(map(_arena, self.specs, seeds))
        at_once = learner.runs_at_once(first.task.rules)
        checkpoints = max(1, first.checkpoints)
        try:
            histories = [
                history
                for k in range(0, len(arenas), at_once)
                for history in learner.learn_together(
                    arenas[k : k + at_once], seeds[k : k + at_once], checkpoints
                )
            ]
        except (KeyboardInterrupt, BdbQuit):
            raise
        except BaseException as error:  # A learner may even call sys.exit.
            is_out_of_room = isinstance(error, OSError) and error.errno in _NO_ROOM
            if first.entrant.is_built_in or is_out_of_room or isinstance(error, CodeChanged):
                raise  # That is not the learner's fault, and must not go into a score.
            return self.failed(_reason(error), traceback=traceback.format_exc())
        return verdicts.judged(self.specs, arenas, histories)

    def failed(self, reason: str, **more: Any) -> list[Result]:
        """The records of runs that raised, hung or kept killing their process."""
        return [verdicts.failed(spec, reason, **more) for spec in self.specs]


def _arena(spec: Run, seed: int) -> Arena:
    task = spec.task
    arena = Arena(task.rules, spec.rounds, scoring.partners(task), seed, task.wrapper)
    if spec.entrant.given_rules:
        setup_of(arena).hides_rules = False
    return arena


def _reason(error: BaseException) -> str:
    """The error on one line, with the last place outside gathershare that it passed through."""
    reason = " ".join(f"{type(error).__name__}: {error}".split())[:500]
    not_theirs = {"gathershare", *sys.stdlib_module_names}
    theirs = [
        f" ({Path(frame.f_code.co_filename).name}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in not_theirs
    ]
    return reason + (theirs[-1] if theirs else "")


def jobs(specs: Iterable[Run], timeout: float | None = None) -> Iterator[Job]:
    """The runs, in jobs long enough to be worth sending, and full enough to train together."""
    filling: dict[tuple[Any, ...], list[Run]] = {}
    for spec in specs:
        rules, learner = spec.task.rules, spec.entrant.learner
        key = spec.entrant, spec.rounds, rules.shape
        batch = filling.setdefault(key, [])
        batch.append(spec)
        seconds = len(batch) * (0.001 + spec.rounds / learner.rounds_a_second)
        is_long = seconds >= _JOB_SECONDS and len(batch) % learner.runs_at_once(rules) == 0
        if is_long or observer_of(rules).states > DIRECT_LIMIT:
            yield Job(tuple(filling.pop(key)), timeout)
    for batch in filling.values():
        yield Job(tuple(batch), timeout)
