"""A child process that does one job at a time, and is replaced if it dies or hangs."""

from concurrent.futures import BrokenExecutor

from gathershare.experiments.running.child import Child
from gathershare.experiments.running.jobs import Job
from gathershare.experiments.storing.database import Result

STARTUP_SECONDS = 120


class Worker(Child):
    """The first job of each learner that has a time limit gets longer, to import what it needs."""

    def __init__(self) -> None:
        super().__init__()
        self._prepared: set[str] = set()

    def stop(self) -> None:
        super().stop()
        self._prepared.clear()

    def do(self, job: Job) -> list[Result]:
        """A job's runs. A child that dies may have been killed from outside, so it gets a retry."""
        entrant = job.specs[0].entrant
        for _ in range(2):
            try:
                if job.timeout is not None and entrant.name not in self._prepared:
                    self.call(job.prepare, max(STARTUP_SECONDS, job.timeout))
                    self._prepared.add(entrant.name)
                return self.call(job.run, job.timeout)
            except TimeoutError:
                self.stop()
                return job.failed(f"timed out after {job.seconds:g} s")
            except BrokenExecutor:
                self.stop()
        reason = "its process died twice (a crash, or out of memory)"
        if entrant.is_built_in:
            raise OSError(f"run {job.specs[0].number} could not be finished: {reason}.")
        return job.failed(reason)
