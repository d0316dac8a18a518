"""In which order the runs of a plan are done, and which need not be done at all."""

from collections.abc import Generator, Iterable, Iterator

from gathershare.experiments.judging import verdicts
from gathershare.experiments.kinds import kind_named
from gathershare.experiments.plan import Learner, Plan, Result, Run
from gathershare.experiments.running.jobs import jobs, learners_in
from gathershare.experiments.running.local_cores import Executor
from gathershare.experiments.storing.run_folder import RunFolder


class Schedule:
    """The work that a folder lacks. `plan` is the folder's plan, with its learners ready to run."""

    def __init__(self, folder: RunFolder, plan: Plan, executor: Executor) -> None:
        self._folder = folder
        self._plan = plan
        self._executor = executor
        self._tried_first = {one for one in plan.everybody if one.runnable.is_tried_first}
        # For each learner, or pair of learners, that has been tried: why it failed, if it did.
        self._trials: dict[frozenset[Learner], str | None] = {}
        for run, result in folder.results() if self._tried_first else ():
            if result.policy:
                self._trials[frozenset(learners_in(run))] = None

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
        return self._after_trials(runs) if self._tried_first else self._execute(runs)

    def _after_trials(self, runs: Iterable[Run]) -> Iterator[list[Result]]:
        """Do the first run of a learner that `is_tried_first` alone, and no other if that fails.

        With each partner who learns it is tried anew, since the failure may be the partner's.
        """
        rest = []
        for run in runs:
            learners = frozenset(learners_in(run))
            if learners & self._tried_first and learners not in self._trials:
                [[result]] = self._execute([run])
                self._trials[learners] = result.record["failure"]
                yield [result]
            elif learners & self._tried_first and (failure := self._trials[learners]):
                yield [verdicts.failed(run, f"not started, as its first run failed: {failure}")]
            else:
                rest.append(run)
        yield from self._execute(rest)

    def _execute(self, runs: Iterable[Run]) -> Iterator[list[Result]]:
        return self._executor.run(jobs(runs, self._plan.timeout, self._folder.path.absolute()))
