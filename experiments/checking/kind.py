"""What `check` runs: one learner in the probes, a few runs at a time."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gathershare.agents.programs.program import Program
from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.checking import probes
from gathershare.experiments.checking.faults import FAULTS
from gathershare.experiments.checking.probes import LONG, LONG_SEEDS, LONGEST, name_of
from gathershare.experiments.checking.twins import TASKS
from gathershare.experiments.kinds import Kind, Records, Stage
from gathershare.experiments.plan import Learner, Plan, Task
from gathershare.experiments.planning import parsing
from gathershare.experiments.planning.planner import SHARED_KEYS, Planner, Tasks
from gathershare.experiments.running.resume import stored_plan

_MAY_RUN_LONG = {"carried", *(name for test in probes.TESTS.values() for name in test.probes)}


class CheckPlanner(Planner):
    """There is one learner. The plan lists every run that its diagnosis may ask for."""

    kind = "check"
    keys = (*SHARED_KEYS, "allow", "probes_version")
    defaults: ClassVar[Mapping[str, Any]] = {"timeout": 300}

    @cached_property
    def probes_version(self) -> int:
        """A folder goes on with the probes that it was started with."""
        stored = stored_plan(self.given.get("out"))
        usual = probes.version_of(stored) if stored and stored.kind == self.kind else probes.VERSION
        version = validation.integer("probes_version", self.given.get("probes_version", usual), 1)
        if version > probes.VERSION:
            raise BadInput(f"the config has version {version} of the probes: upgrade gathershare")
        return version

    def tasks_of_suite(self) -> Tasks:
        names = TASKS if self.probes_version > 1 else probes.PREDICTABLE
        tasks = [TASKS[name] for name in names]
        return Tasks(tasks, len(tasks), {}, probes.SUITE)

    def count_entrants(self, learners: int) -> tuple[int, str]:
        if learners > 1:
            raise BadInput(f"check takes one learner with one choice of settings, not {learners:,}")
        return super().count_entrants(learners)

    def pairs(self, tasks: list[Task], learners: list[Learner]) -> Iterable[tuple[Task, Learner]]:
        [learner] = learners
        needs_partner = learner.kind == "program" and Program(learner.algo).plays_one_seat
        return [(task, learner) for task in tasks if task.partner or not needs_partner]

    def plan(self) -> Plan:
        """Probes get the seeds, and some get long runs too. Any other task is run once."""
        plan = super().plan()
        [rounds] = self.budgets
        table = []
        for place, name in enumerate(map(name_of, plan.tasks)):
            seeds = {1: self.seeds if name in probes.PROBES else 1}
            if plan.stops_early and name in _MAY_RUN_LONG:
                seeds |= {LONG: LONG_SEEDS, LONGEST: LONG_SEEDS}
            table += [(place, 0, k * rounds, seed) for k in seeds for seed in range(seeds[k])]
        return replace(plan, table=np.array(table))

    def stops_early(self) -> bool:
        return self.probes_version > 1

    def own_config(self) -> dict[str, Any]:
        allow = [name for name in parsing.items(self.given.get("allow", [])) if name]
        validation.known_keys("fault", allow, FAULTS)
        return {"allow": allow, "probes_version": self.probes_version}


def _stages(plan: Plan, records: Records) -> Iterator[Stage]:
    """The runs that the diagnosis asks for, until it has all that it needs."""
    from gathershare.experiments.checking.diagnosis import diagnose  # SciPy is slow to import.
    from gathershare.experiments.checking.evidence import Evidence, RunsNeeded

    while True:
        try:
            diagnose(Evidence(plan, records), plan.config["allow"])
            break
        except RunsNeeded as needed:
            runs = needed.runs
        yield Stage(runs)
    yield Stage(skipped=[run for run in plan.runs() if run.number not in records])


_SUITES = {"probes": lambda draw: probes.SUITE}
KIND = Kind(
    CheckPlanner, f"{__package__}.check_results:CheckResults", _stages, _SUITES, skips_most=True
)
