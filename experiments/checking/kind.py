"""What `check` runs: one learner in the probes, a few runs at a time."""

from collections.abc import Iterator

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.checking import probes, versions
from gathershare.experiments.checking.diagnosis import diagnose
from gathershare.experiments.checking.evidence import Evidence, RunsNeeded
from gathershare.experiments.checking.faults import FAULTS
from gathershare.experiments.kinds import Kind, Records, Request, Stage
from gathershare.experiments.plan import Plan
from gathershare.experiments.planning import parsing, steps


def _plan(request: Request) -> Plan:
    """Every run that the diagnosis may ask for."""
    version = _probes_version(request)
    seeds = steps.seeds_in(request, probes.SUITE)
    learners = steps.learners_in(request, usual_rounds=probes.SUITE.budgets)
    learners.apply_settings()
    rounds = steps.one_budget(request, learners, probes.SUITE.budgets)
    if learners.size > 1:
        raise BadInput(
            f"check takes one learner with one choice of settings, not {learners.size:,}"
        )
    [learner] = learners.each()
    allow = [name for name in parsing.items(request.given.get("allow", [])) if name]
    validation.known_keys("fault", allow, FAULTS)

    keys = {"seeds": seeds, "rounds": [rounds], "allow": allow, "probes_version": version}
    runs = [
        (task, learner, times * rounds, seed)
        for task, times, seed in versions.runs_of(version, seeds)
        if task.partner or not learner.runnable.needs_partner
    ]
    config = steps.config_of(request, learners, {}, **keys)
    return steps.plan_of(request, config, [learner], runs, stops_early=version > 1)


def _probes_version(request: Request) -> int:
    """A folder goes on with the probes that it was started with."""
    usual = request.started.config["probes_version"] if request.started else probes.VERSION
    version = validation.integer("probes_version", request.given.get("probes_version", usual), 1)
    if version > probes.VERSION:
        raise BadInput(f"the config has version {version} of the probes: upgrade gathershare")
    return version


def _stages(plan: Plan, records: Records) -> Iterator[Stage]:
    """The runs that the diagnosis asks for, until it has all that it needs."""
    while True:
        try:
            diagnose(Evidence(plan, records), plan.config["allow"])
            break
        except RunsNeeded as needed:
            numbers = needed.numbers
        yield Stage(list(map(plan.run, numbers)))
    yield Stage(skipped=[run for run in plan.runs() if run.number not in records])


KIND = Kind(
    _plan,
    f"{__package__}.check_results:CheckResults",
    _stages,
    {"probes": lambda draw: probes.SUITE},
    keys=(*steps.SHARED_KEYS, "allow", "probes_version"),
    defaults={"timeout": 300},
    report_keys=("allow",),
    skips_most=True,
)
