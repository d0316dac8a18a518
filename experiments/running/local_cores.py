"""Jobs on this machine's cores."""

import signal
import sys
import threading
from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import redirect_stdout
from itertools import islice
from typing import Self

import loky

from gathershare.experiments.running.jobs import Job
from gathershare.experiments.running.worker import Worker
from gathershare.experiments.storing.database import Result


class Executor:
    """Does jobs. Inside `with executor:`, `run` may be called several times."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """End the processes that did the jobs."""

    def run(self, jobs: Iterable[Job]) -> Generator[list[Result], None, None]:
        """Each job's results, as it finishes."""
        raise NotImplementedError


class ThisProcess(Executor):
    """No workers, so that `breakpoint()` and profilers work. Nothing can time out here."""

    def run(self, jobs: Iterable[Job]) -> Generator[list[Result], None, None]:
        """Each job's runs, in order."""
        for job in jobs:
            # What a learner prints must not land in JSON that goes to another program.
            with redirect_stdout(sys.stdout if sys.stdout.isatty() else sys.stderr):
                runs = job.run()
            yield runs


class LocalCores(Executor):
    """One worker process for each core, each looked after by a thread."""

    def __init__(self, workers: int | None) -> None:
        self.workers: int = workers or loky.cpu_count()

    def run(self, jobs: Iterable[Job]) -> Generator[list[Result], None, None]:
        """Each job's runs as it finishes. Only a few jobs are held in memory at a time."""
        workers = [Worker() for _ in range(self.workers)]
        idle = workers[:]
        mine = threading.local()
        waiting = iter(jobs)

        def hire() -> None:
            if hasattr(signal, "pthread_sigmask"):  # Shields a child from Ctrl-C while it starts.
                signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            mine.worker = idle.pop()

        threads = ThreadPoolExecutor(self.workers, initializer=hire)
        running: set[Future[list[Result]]] = set()
        try:
            while True:
                for job in islice(waiting, 2 * self.workers - len(running)):
                    running.add(threads.submit(lambda job: mine.worker.do(job), job))
                if not running:
                    return
                done, running = wait(running, return_when=FIRST_COMPLETED)
                for future in sorted(done, key=lambda future: future.exception() is not None):
                    yield future.result()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            for worker in workers:
                worker.close()
