"""Runs, in jobs that a worker can do without knowing anything else: train, then judge."""

import errno
import json
import math
import os
import re
import time
from bdb import BdbQuit
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import chdir
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

from gathershare.agents.global_settings import restored_settings
from gathershare.agents.learner import Algorithm, Checkpoints, TrainingFailed
from gathershare.agents.meeting import how_they_meet, train_with_partner
from gathershare.envs.arena.arena import Arena
from gathershare.envs.core.observations import observer_of
from gathershare.envs.theory.values import DIRECT_LIMIT
from gathershare.experiments.judging import scoring, verdicts
from gathershare.experiments.plan import Learner, Result, Run, seed_from
from gathershare.experiments.user_code import failures
from gathershare.experiments.user_code.agents_apart import kept_apart
from gathershare.experiments.user_code.imports import CodeChanged, stays_imported

_JOB_SECONDS = 0.25
"""Roughly the most work that an interruption loses on each core, when runs are short."""
_SECONDS_TO_SET_UP = 0.001
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


@dataclass(frozen=True)
class Job:
    """Runs of one learner, learning partner and budget, on games of one shape.

    Its results depend on nothing else. Each run may take `seconds`, if that is set. A learner that
    keeps its output does so in `folder`, if that is set.
    """

    runs: tuple[Run, ...]
    seconds: float | None = None
    folder: Path | None = None

    @property
    def timeout(self) -> float | None:
        """The seconds after which its worker is killed."""
        if not self.seconds:
            return None
        to_stop = max(one.runnable.seconds_to_stop for one in learners_in(self.runs[0]))
        return (self.seconds + to_stop) * len(self.runs)

    @property
    def user_code(self) -> str:
        """Tells apart the users' learners that it runs. It is empty if all the code is ours."""
        return _user_code(self.runs[0])

    @property
    def takes_turns(self) -> bool:
        """Whether its learner and partner each run a training loop, in a process of its own."""
        run = self.runs[0]
        if _is_one_algorithm(run):
            return False
        return how_they_meet(*(one.runnable for one in learners_in(run))) == "turns"

    def run(self, in_worker: bool = False) -> list[Result]:
        """Do the work. A user's learner may fail, but an error of a built-in one is raised."""
        try:
            return self._users_run(in_worker) if self.user_code else self._results(in_worker)
        except TrainingFailed as error:
            story = failures.encodable(f"{error}\n{error.output}")
            return self.failed(failures.on_one_line(str(error)), traceback=story)
        except BaseException as error:  # A learner may even call sys.exit.
            if not self.user_code or _is_blameless(error, in_worker):
                raise
            return self.failed(failures.reason(error), traceback=failures.traceback_of(error))

    def failed(self, reason: str, **more: Any) -> list[Result]:
        """The results of runs that raised, hung or kept killing their process."""
        return [verdicts.failed(run, reason, **more, **self._kept_outputs()) for run in self.runs]

    def _users_run(self, in_worker: bool) -> list[Result]:
        start = time.monotonic()
        with chdir(os.getcwd()), restored_settings(stays_imported):
            [result] = self._results(in_worker)
        result.record.update(self._kept_outputs(), seconds=round(time.monotonic() - start, 2))
        json.dumps(result.record)  # It holds values that the learner gave us, and must be storable.
        return [result]

    def _results(self, in_worker: bool) -> list[Result]:
        arenas = [_arena(run) for run in self.runs]
        return verdicts.judged(self.runs, arenas, list(self._train(arenas, in_worker)))

    def _outputs(self) -> dict[str, str]:
        """The files for the output of its learner and partner, by their keys in the record.

        Their names outlast the run's number, which changes when a folder grows.
        """
        run = self.runs[0]
        name = re.sub(r"\W+", "-", f"{run.learner.name[:40]} {run.task.id} seed {run.seed}")
        partner = run.task.partner and run.task.partner.identity
        digits = seed_from(run.random_seed, run.learner.identity, partner, run.rounds)
        stem = f"output/{name}-{digits:08x}"
        return {"output": f"{stem}.txt", "partner_output": f"{stem}-partner.txt"}

    def _kept_outputs(self) -> dict[str, str]:
        folder = self.folder
        if folder is None:
            return {}
        return {key: file for key, file in self._outputs().items() if (folder / file).exists()}

    def _algorithm(self, learner: Learner, output_key: str, in_worker: bool) -> Algorithm:
        output = self.folder / self._outputs()[output_key] if self.folder else None
        return learner.runnable.for_run(self.seconds, output, foreground=not in_worker)

    def _train(self, arenas: list[Arena], in_worker: bool) -> Iterator[Checkpoints]:
        first = self.runs[0]
        algorithm = self._algorithm(first.learner, "output", in_worker)
        checkpoints = max(1, first.checkpoints)
        seeds = [arena.seed for arena in arenas]
        partner = _learning_partner(first)
        if partner and not _is_one_algorithm(first):
            beside = self._algorithm(partner, "partner_output", in_worker)
            if not partner.is_built_in and not first.learner.is_built_in:
                if beside.can_be_partner:  # At least one of them is a class.
                    beside = kept_apart(beside)
                else:
                    algorithm = kept_apart(algorithm)
            for run, arena, seed in zip(self.runs, arenas, seeds, strict=True):
                assert run.task.partner is not None
                seat = run.task.partner.learners_seat
                yield train_with_partner(algorithm, beside, seat, arena, seed, checkpoints)
            return
        at_once = algorithm.runs_at_once(first.task.rules)
        for k in range(0, len(arenas), at_once):
            batch = slice(k, k + at_once)
            yield from algorithm.learn_together(arenas[batch], seeds[batch], checkpoints)


def _is_blameless(error: BaseException, in_worker: bool) -> bool:
    """Whether an error is not the learner's fault, and so must not go into its score."""
    # Ctrl-C never reaches a worker, and nobody can quit a debugger there.
    is_users_wish = isinstance(error, KeyboardInterrupt | BdbQuit) and not in_worker
    is_out_of_room = isinstance(error, OSError) and error.errno in _NO_ROOM
    return is_users_wish or is_out_of_room or isinstance(error, CodeChanged)


def _learning_partner(run: Run) -> Learner | None:
    partner = run.task.partner
    return partner.learner if partner and partner.learns else None


def learners_in(run: Run) -> list[Learner]:
    """The learner and, if it learns too, the partner."""
    partner = _learning_partner(run)
    return [run.learner, partner] if partner else [run.learner]


def _is_one_algorithm(run: Run) -> bool:
    """Whether all seats learn as in self-play, if perhaps with different preferences."""
    partner = _learning_partner(run)
    return partner is None or (partner.is_built_in and partner.runnable == run.learner.runnable)


def _user_code(run: Run) -> str:
    return " ".join(learner.identity for learner in learners_in(run) if not learner.is_built_in)


def _arena(run: Run) -> Arena:
    task = run.task
    partners = scoring.partners(task)
    arena = Arena(
        task.rules, run.rounds, partners, run.random_seed, task.perturbation, run.preferences
    )
    if run.learner.given_rules:
        arena.hides_rules = False
    return arena


def jobs(
    runs: Iterable[Run], timeout: float | None = None, folder: Path | None = None
) -> Iterator[Job]:
    """The runs, in jobs long enough to be worth sending, and full enough to train together.

    A run of a user's learner is a job of its own, so that it fails alone. One learner's jobs follow
    one another, since a worker must start afresh for another's.
    """
    filling: dict[tuple[Any, ...], list[Run]] = defaultdict(list)
    by_user_code: dict[str, list[Run]] = defaultdict(list)
    for _, group in groupby(runs, lambda run: (run.task, run.learner, run.rounds)):
        seeds = list(group)
        first = seeds[0]
        if code := _user_code(first):
            by_user_code[code] += seeds
            continue
        batch = filling[*learners_in(first), first.rounds, first.task.rules.shape]
        batch += seeds
        size = _job_size(first)
        while len(batch) >= size:
            yield Job(tuple(batch[:size]), timeout)
            del batch[:size]
    for batch in filter(None, filling.values()):
        yield Job(tuple(batch), timeout)
    for own in by_user_code.values():
        yield from (Job((run,), timeout, folder) for run in own)


def _job_size(run: Run) -> int:
    """How many runs like this one make a job."""
    if observer_of(run.task.rules).states > DIRECT_LIMIT:
        return 1
    speed = min(learner.runnable.rounds_a_second for learner in learners_in(run))
    at_once = run.learner.runnable.runs_at_once(run.task.rules) if _is_one_algorithm(run) else 1
    enough = _JOB_SECONDS / (_SECONDS_TO_SET_UP + run.rounds / speed)
    return math.ceil(enough / at_once) * at_once
