"""Doing jobs on this machine: in this process, or in a worker process for each core."""

import math
import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, redirect_stdout, suppress
from itertools import groupby, islice
from pathlib import Path
from queue import LifoQueue
from typing import Self

from gathershare.agents.global_settings import restored_settings
from gathershare.experiments.messages import say
from gathershare.experiments.plan import Result
from gathershare.experiments.running.jobs import Job
from gathershare.experiments.running.meetings import MeetingWorker
from gathershare.experiments.running.notebook import in_ipython
from gathershare.experiments.running.worker import Worker

_FIRST_SPECIAL_STEP = 0xFFFFFFF0
"""Slurm gives a batch script, or the shell of `salloc`, no step's number or one from here on."""
_CGROUPS = Path("/sys/fs/cgroup")


class Executor(ABC):
    """Does jobs. Inside `with executor:`, `run` may be called several times."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:  # noqa: B027
        """End the processes that did the jobs."""

    @abstractmethod
    def run(self, jobs: Iterable[Job]) -> Generator[list[Result], None, None]:
        """Each job's results, as it finishes. Only a few jobs are held in memory at a time."""

    def helper(self) -> Worker | None:
        """After the last job: a worker that can help with the report, if there is a spare core."""
        return None


class ThisProcess(Executor):
    """No workers, so that `breakpoint()` and profilers work. No function can time out here.

    Two training loops that meet still get a process each, as they cannot share one.
    """

    def run(self, jobs: Iterable[Job]) -> Generator[list[Result], None, None]:
        with closing(MeetingWorker()) as for_meetings:
            for _, of_one_learner in groupby(jobs, lambda job: job.user_code):
                with restored_settings():
                    for job in of_one_learner:
                        yield for_meetings.do(job) if job.takes_turns else _run_here(job)


def _run_here(job: Job) -> list[Result]:
    # What a learner prints must not land in JSON that goes to another program.
    is_for_people = sys.stdout.isatty() or in_ipython()
    with redirect_stdout(sys.stdout if is_for_people else sys.stderr):
        return job.run()


class LocalCores(Executor):
    """Worker processes, by default one for each core. A thread waits for each busy one."""

    def __init__(self, workers: int | None) -> None:
        self.workers = workers or usable_cores()
        on_node = _count("SLURM_CPUS_ON_NODE")
        if not workers and self.workers < on_node:
            say(
                f"Using {self.workers} of the {on_node} CPUs that the Slurm job has on this node, "
                "as the rest are not this task's. To use more, raise --cpus-per-task, or give "
                "--workers."
            )

    def __enter__(self) -> Self:
        self._threads = ThreadPoolExecutor(self.workers)
        self._all: list[Worker] = [MeetingWorker() for _ in range(self.workers)]
        self._idle: LifoQueue[Worker] = LifoQueue()
        for worker in self._all:
            self._idle.put(worker)
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._for_each(Worker.close, self._all)

    def helper(self) -> Worker | None:
        """The other workers are stopped, to free their memory."""
        if self.workers == 1:
            return None
        helper = self._idle.get()
        self._for_each(Worker.stop, [worker for worker in self._all if worker is not helper])
        helper.dedicate_to("")
        return helper

    def _for_each(self, action: Callable[[Worker], None], workers: list[Worker]) -> None:
        with ThreadPoolExecutor(self.workers) as threads:  # All at once: each may take a second.
            threads.map(action, workers)

    def run(self, jobs: Iterable[Job]) -> Generator[list[Result], None, None]:
        waiting = iter(jobs)
        running: set[Future[list[Result]]] = set()
        while True:
            for job in islice(waiting, 2 * self.workers - len(running)):
                running.add(self._threads.submit(self._do, job))
            if not running:
                return
            done, running = wait(running, return_when=FIRST_COMPLETED)
            # Finished results come before an error, so that they are stored.
            for future in sorted(done, key=lambda future: future.exception() is not None):
                yield future.result()

    def _do(self, job: Job) -> list[Result]:
        worker = self._idle.get()
        try:
            return worker.do(job)
        finally:
            self._idle.put(worker)


def usable_cores() -> int:
    """The machine's cores, or fewer where a scheduler or a container gives this process fewer."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    granted = _granted_by_slurm() or _count("NCPUS") or _count("NSLOTS")  # PBS and Grid Engine.
    return min([cores, granted or cores, *_cpu_quotas()])


def _granted_by_slurm() -> int:
    """A task that `srun` starts has its own CPUs. A batch script has those of all its tasks."""
    on_node = _count("SLURM_CPUS_ON_NODE")
    of_one_task = _count("SLURM_CPUS_PER_TASK")
    if not of_one_task:
        return on_node
    is_one_task = 0 <= _count("SLURM_STEP_ID", -1) < _FIRST_SPECIAL_STEP
    if is_one_task or not on_node:
        return of_one_task
    return min(on_node, of_one_task * _count("SLURM_NTASKS", 1))


def _count(variable: str, default: int = 0) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else default


def _cpu_quotas() -> Iterator[int]:
    """The limits, in cores, of this process's control groups in Linux, and of those above them.

    joblib's `cpu_count` reads only the topmost group, and knows nothing of Slurm.
    """
    groups = {Path()}
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = Path(path.lstrip("/"))
                groups |= {group, *group.parents}
    for group in groups:
        version_1 = [_CGROUPS / "cpu" / group / f"cpu.cfs_{n}_us" for n in ("quota", "period")]
        for files in (version_1, [_CGROUPS / group / "cpu.max"]):
            with suppress(OSError, ValueError):  # There is no such file, or the quota is "max".
                quota, period = map(int, " ".join(file.read_text() for file in files).split())
                if quota > 0:
                    yield math.ceil(quota / period)
