"""What `check` runs: one learner in the probes."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.checking import probes
from gathershare.experiments.checking.faults import FAULTS
from gathershare.experiments.kinds import Kind
from gathershare.experiments.planning import parsing
from gathershare.experiments.planning.planner import SHARED_KEYS, Planner
from gathershare.experiments.planning.tasks import Tasks


class CheckPlanner(Planner):
    """There is one learner, and the tasks are always the same."""

    kind = "check"
    keys = (*SHARED_KEYS, "allow")
    defaults: ClassVar[Mapping[str, Any]] = {"timeout": 300}

    def tasks_of_suite(self) -> Tasks:
        suite = probes.SUITE
        return Tasks(lambda: list(suite.tasks), len(suite.tasks), {}, suite)

    def count_entrants(self, learners: int) -> tuple[int, str]:
        if learners > 1:
            raise BadInput(f"check takes one learner with one choice of settings, not {learners:,}")
        return super().count_entrants(learners)

    def own_config(self) -> dict[str, Any]:
        allow = [name for name in parsing.items(self.given.get("allow", [])) if name]
        validation.known_keys("fault", allow, FAULTS)
        return {"allow": allow}


def _results(folders: Sequence[Any]) -> Any:
    from gathershare.experiments.checking.check_results import CheckResults

    return CheckResults(folders)


_SUITES = {"probes": lambda draw: probes.SUITE}
KIND = Kind(CheckPlanner.keys, CheckPlanner.make_plan, _results, suites=_SUITES)
