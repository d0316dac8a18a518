"""In which order the runs of a plan are done, and which need not be done at all."""

from collections.abc import Generator, Iterable, Iterator

from gathershare.experiments.judging import verdicts
from gathershare.experiments.kinds import kind_named
from gathershare.experiments.plan import Learner, Plan, Result, Run
from gathershare.experiments.running.jobs import jobs
from gathershare.experiments.running.local_cores import Executor
from gathershare.experiments.storing.run_folder import RunFolder


class Schedule:
    """The work that a folder lacks. `plan` is the folder's plan, with its learners ready to run."""

    def __init__(self, folder: RunFolder, plan: Plan, executor: Executor) -> None:
        self._folder, self._plan, self._executor = folder, plan, executor
        self._untried = {learner for learner in plan.learners if learner.kind == "program"}
        if self._untried:
            self._untried -= {run.learner for run, result in folder.results() if result.policy}
        self._first_failures: dict[Learner, str] = {}

    def results(self) -> Generator[list[Result], None, None]:
        """The missing results, a few at a time. A kind may choose its runs by earlier results."""
        if not self._plan.stops_early:
            done = self._folder.database.numbers()
            yield from self._do(run for run in self._plan.runs() if run.number not in done)
            return
        records = {run.number: result.record for run, result in self._folder.results()}
        stages = kind_named(self._plan.kind).stages
        assert stages is not None
        for stage in stages(self._plan, records):
            skipped = [verdicts.skipped(run) for run in stage.skipped if run.number not in records]
            records |= {result.number: result.record for result in skipped}
            if skipped:
                yield skipped
            for results in self._do([run for run in stage.runs if run.number not in records]):
                records |= {result.number: result.record for result in results}
                yield results

    def _do(self, runs: Iterable[Run]) -> Iterator[list[Result]]:
        """A program's first run is done alone. If it fails, the program is not started again."""
        if self._untried or self._first_failures:
            waiting, runs = runs, []
            for run in waiting:
                if failure := self._first_failures.get(run.learner):
                    yield [verdicts.failed(run, f"not started, as its first run failed: {failure}")]
                elif run.learner in self._untried:
                    self._untried.remove(run.learner)
                    ((result,),) = self._execute([run])
                    if result.record["failure"]:
                        self._first_failures[run.learner] = result.record["failure"]
                    yield [result]
                else:
                    runs.append(run)
        yield from self._execute(runs)

    def _execute(self, runs: Iterable[Run]) -> Iterator[list[Result]]:
        return self._executor.run(jobs(runs, self._plan.timeout, self._folder.path.absolute()))
