"""Doing a job in which two training loops take turns, each in a worker process of its own.

A function cannot be paused, and threads would share generators, modules and the working directory.
The two processes talk to each other directly, through a pair of named pipes.
"""

import os
import pickle
import shutil
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gathershare.agents.learner import Checkpoints, TrainingFailed
from gathershare.agents.meeting_in_turns import train_one_side
from gathershare.envs.arena.arena import Arena
from gathershare.experiments.plan import Learner, Result, Run
from gathershare.experiments.running import worker_loop
from gathershare.experiments.running.jobs import Job, learners_in
from gathershare.experiments.running.worker import TimedOut, Worker, WorkerDied

_ROLES = "learner", "partner"
_TICK_SECONDS = 0.1
_FITS_A_PIPE = 2000  # Bytes. Two such messages may be unread at a time.
_SECONDS_OF_SILENCE = 330
"""Without a timeout, a side whose turn takes so long has hung. A program notices that sooner."""
_SILENT = f"it seems to hang, as a turn took {_SECONDS_OF_SILENCE} s; if it is slow, give --timeout"


class MeetingWorker(Worker):
    """A worker that keeps two more for jobs in turns. They last, so that imports are paid once."""

    def __init__(self, folder: Path | None = None) -> None:
        super().__init__(folder)
        self._sides: list[Worker] = []

    def do(self, job: Job) -> list[Result]:
        if not job.takes_turns:
            self._close_sides()
            return super().do(job)
        super().stop()  # That frees its memory.
        return [result for run in job.runs for result in self._meet(job, run)]

    def stop(self) -> None:
        super().stop()
        self._close_sides()

    def _meet(self, job: Job, run: Run) -> list[Result]:
        """One run. It is tried again if a process dies, which may not be the learner's fault."""
        try:
            return self._try_meeting(job, run)
        except _SideDied:
            pass
        try:
            return self._try_meeting(job, run)
        except _SideDied as error:
            return error.side.failed("its process died twice (a crash, or out of memory)")

    def _try_meeting(self, job: Job, run: Run) -> list[Result]:
        """The first side that fails ends the other, which would else wait for it for ever."""
        workers = self._opened_sides()
        with TemporaryDirectory(prefix="gathershare-") as pipes, ThreadPoolExecutor(2) as threads:
            sides = [_Side((run,), job.seconds, job.folder, role, Path(pipes)) for role in _ROLES]
            for role in _ROLES:
                os.mkfifo(Path(pipes, role))
            has_finished = False
            try:
                futures = [
                    threads.submit(_play, *pair) for pair in zip(workers, sides, strict=True)
                ]
                for future in as_completed(futures):
                    if future.result()[0].record["failure"]:
                        return future.result()
                has_finished = True
                return futures[0].result()
            finally:
                if not has_finished:
                    self._close_sides()

    def _opened_sides(self) -> list[Worker]:
        with self._lock:
            if self._is_closed:
                raise CancelledError
            self._sides = self._sides or [Worker(self._folder) for _ in _ROLES]
            return self._sides

    def _close_sides(self) -> None:
        with self._lock:
            for worker in self._sides:
                worker.close()
            self._sides = []


@dataclass(frozen=True)
class _Side(Job):
    """The part of a run that the learner or the partner plays. Both give the whole run's result."""

    role: str = "learner"
    pipes: Path = Path()

    @property
    def learner(self) -> Learner:
        return learners_in(self.runs[0])[_ROLES.index(self.role)]

    @property
    def user_code(self) -> str:
        """A built-in learner counts too, so that whatever goes wrong fails only this run."""
        return self.learner.identity

    @property
    def timeout(self) -> float | None:
        return self.seconds and self.seconds + self.learner.runnable.seconds_to_stop

    def failed(self, reason: str, **more: Any) -> list[Result]:
        side = self
        if reason == _SILENT:  # It is the side that waits which notices.
            side = replace(self, role=_other(self.role))
        reason = f"the {side.role}, {side.learner.name}, failed: {reason}"
        return super().failed(reason, meeting="turns", failed_side=side.role, **more)

    def _train(self, arenas: list[Arena], in_worker: bool) -> Iterator[Checkpoints]:
        [run], [arena] = self.runs, arenas
        assert run.task.partner is not None
        is_partner = self.role == "partner"
        output = "partner_output" if is_partner else "output"
        algorithm = self._algorithm(self.learner, output, in_worker)
        seat = run.task.partner.learners_seat
        with closing(_Pipes(self.pipes, self.role, is_timed=bool(self.seconds))) as pipes:
            checkpoints = max(1, run.checkpoints)
            yield train_one_side(algorithm, is_partner, seat, arena, checkpoints, pipes.swap)


class _SideDied(Exception):
    def __init__(self, side: _Side) -> None:
        self.side = side


def _other(role: str) -> str:
    return "partner" if role == "learner" else "learner"


def _play(worker: Worker, side: _Side) -> list[Result]:
    worker.dedicate_to(side.user_code)
    try:
        return worker._run(side)
    except TimedOut as error:
        return side.failed(str(error) or f"timed out after {side.seconds:g} s")
    except WorkerDied:
        raise _SideDied(side) from None


class _Pipes:
    """One side's ends of the two pipes. The time that it waits does not count against a timeout."""

    def __init__(self, folder: Path, role: str, is_timed: bool) -> None:
        # Opened for both reading and writing, a pipe never reports that the other side has died.
        # So this side just waits until it is ended, and is never taken for the cause.
        self._into = Connection(os.open(folder / _other(role), os.O_RDWR))
        self._out_of = Connection(os.open(folder / role, os.O_RDWR))
        self._is_partner = role == "partner"
        self._is_timed = is_timed
        self._unreported = 0.0
        self.swap(None)
        shutil.rmtree(folder, ignore_errors=True)  # Nothing is left if the command is killed.

    def swap(self, value: Any) -> Any:
        """Send a value, and get the other side's.

        A long one waits until the other side is here to read it, or both could be stuck sending.
        """
        own = pickle.dumps(value)
        is_short = len(own) <= _FITS_A_PIPE
        self._into.send_bytes(own if is_short else b"")
        self._wait()
        others = self._out_of.recv_bytes()
        if not is_short and not self._is_partner:
            self._into.send_bytes(own)
        others = others or self._out_of.recv_bytes()
        if not is_short and self._is_partner:
            self._into.send_bytes(own)
        return pickle.loads(others)

    def _wait(self) -> None:
        start = last = time.monotonic()
        has_come = False
        while not has_come:
            has_come = self._out_of.poll(_TICK_SECONDS)
            now = time.monotonic()
            self._unreported += now - last
            last = now
            if self._unreported >= _TICK_SECONDS:
                worker_loop.report_wait(self._unreported)
                self._unreported = 0.0
            if now - start > _SECONDS_OF_SILENCE and not self._is_timed:
                raise TrainingFailed(_SILENT)

    def close(self) -> None:
        self._into.close()
        self._out_of.close()
