"""The runs of a check, which its diagnosis asks for one step at a time.

The plan lists every run that could be needed. Asking for one that has no result yet raises
`RunsNeeded`; it is then done, and the diagnosis starts again. A run counts only once it has been
asked for. So the outcome depends neither on the workers nor on what else a folder holds.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from math import ceil
from statistics import fmean
from typing import Any

from gathershare.envs.core.states import states_of
from gathershare.envs.theory.policies import uniform_table
from gathershare.envs.theory.responses import best_response
from gathershare.envs.theory.values import generosity, state_values
from gathershare.experiments.checking.probes import (
    LONG,
    LONG_SEEDS,
    LONGEST,
    PREDICTABLE,
    PROBES,
    SEEDS,
    VERSION,
    name_of,
    version_of,
)
from gathershare.experiments.checking.suspects import Choices
from gathershare.experiments.checking.twins import TASKS, TWINS
from gathershare.experiments.judging.scoring import with_partner
from gathershare.experiments.kinds import Records
from gathershare.experiments.plan import Plan, Run, Task

RIGHT_FROM, WRONG_BELOW = 0.6, 0.4
"""A chance of the right choice between these two is no choice."""

Record = Mapping[str, Any]


class RunsNeeded(Exception):
    """The diagnosis cannot go on without these runs."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self.runs = runs


@cache
def right_sharing(probe: Task) -> dict[int, bool]:
    """For each seat that learns, whether it should share."""
    if probe.partner is None:
        assert probe.perturbation is not None
        return {seat: weight > 1 for seat, weight in enumerate(probe.perturbation.altruism)}
    seat, states = probe.partner.learners_seat, states_of(probe.rules)
    table = with_partner(probe, uniform_table(states))
    best = best_response(states, table, seat, state_values(states, table))
    return {seat: bool(generosity(states, best.table)[seat] > 0.5)}


class Evidence:
    """The results of one learner. Tasks go by their names, and `times` multiplies the rounds."""

    def __init__(self, plan: Plan, records: Records) -> None:
        self.learner, self.rounds, self.seeds = plan.learners[0], plan.run(0).rounds, plan.seeds
        self.version = version_of(plan)
        self._records = records
        self._runs: dict[tuple[str, int], list[Run]] = {}
        for run in plan.runs():
            self._runs.setdefault((name_of(run.task), run.rounds // self.rounds), []).append(run)
        self.asked: set[int] = set() if plan.stops_early else set(records)

    def need(self, names: Iterable[str], times: int = 1, seeds: int | None = None) -> None:
        """Ask for the first seeds of those tasks that apply. The default is a third of them."""
        seeds = seeds or ceil(self.seeds / SEEDS)
        wanted = [name for name in dict.fromkeys(names) if not self.why_not(name)]
        runs = [run for name in wanted for run in self._runs.get((name, times), [])[:seeds]]
        if missing := [run for run in runs if run.number not in self._records]:
            raise RunsNeeded(missing)
        self.asked |= {run.number for run in runs if not self._records[run.number].get("skipped")}

    def records(self, name: str, times: int = 1) -> list[Record]:
        """Of the runs that were asked for, failed ones too."""
        runs = self._runs.get((name, times), [])
        return [self._records[run.number] for run in runs if run.number in self.asked]

    def trained(self, name: str, times: int = 1) -> list[Record]:
        """Of the runs that gave policies."""
        return [record for record in self.records(name, times) if not record["failure"]]

    @property
    def crashes(self) -> list[Record]:
        """One of the longest runs may well time out. It then counts as not done."""
        return [
            record
            for name, times in self._runs
            if times < LONGEST and not self.why_not(name)
            for record in self.records(name, times)
            if record["failure"]
        ]

    # What the first runs show of the learner.

    @property
    def _first(self) -> list[Record]:
        return self.trained("pay-a") + self.trained("pay-b")

    def _used(self, key: str) -> set[Any]:
        return {use[key] for record in self._first for use in record["uses"]}

    @property
    def horizon(self) -> str | None:
        """`None` for a learner that made no environment, such as our compiled ones."""
        used = self._used("horizon")
        return "random" if "random" in used else next(iter(used), None)

    @property
    def plays(self) -> bool:
        return any(record["rounds_played"] for record in self._first)

    @property
    def _fails_without_partner(self) -> bool:
        names = "seats-a", "seats-b", "self-play"
        return all(self.records(name) and not self.trained(name) for name in names)

    def why_not(self, name: str) -> str | None:
        """Why a task says nothing about this learner, if it does not."""
        task = TASKS[name]
        if self.version < VERSION and name not in PREDICTABLE:
            return "this folder's version of the probes lacks it"
        if not self._first:
            return None
        if task.partner is None and self._used("seat") and None not in self._used("seat"):
            return "it trains one seat at a time"
        if task.partner is None and self._fails_without_partner:
            return "it fails without a partner, so it seems to train one seat"
        seats = {use["seat"] for record in self.trained(name) for use in record["uses"]}
        if task.partner and seats and not seats & {None, task.partner.learners_seat}:
            return f"it never trained seat {task.partner.learners_seat}"
        change = task.perturbation
        if change is None:
            return None
        if change.max_cycles and self.horizon != "fixed":
            return "it plays without a time limit"
        only_computes = self.learner.given_rules or not self.plays
        is_not_in_rules = change.splits or change.altruism or change.edits
        if is_not_in_rules and only_computes and not self.learner.is_built_in:
            return "it does not learn from play, so it cannot see what the probe changes"
        if change.edits and ("jax" in self._used("api") or not self._used("api")):
            return "it plays in compiled code, where we cannot edit the game"
        return None

    # Its choices.

    def right(self, name: str, times: int = 1) -> list[float]:
        """Each run's chance of the right choice. If both seats learn, that of the worse one."""
        seats = right_sharing(PROBES[name]).items()
        return [
            min(sharing[seat] if shares else 1 - sharing[seat] for seat, shares in seats)
            for sharing in (record["generosity"] for record in self.trained(name, times))
        ]

    def by_seed(self, names: Sequence[str], times: int = 1) -> list[tuple[float, ...]]:
        """For each seed, `right` in each of those probes that apply."""
        columns = [self.right(name, times) for name in names if not self.why_not(name)]
        return list(zip(*columns, strict=False))

    def right_by_seed(self, names: Sequence[str], times: int = 1) -> list[bool]:
        """For each seed, whether it made the right choice in all of these probes."""
        return [min(chances) >= RIGHT_FROM for chances in self.by_seed(names, times)]

    def is_right(self, names: Sequence[str], times: int = 1) -> bool:
        """Whether most seeds so far made the right choice in all of these probes."""
        passed = self.right_by_seed(names, times)
        return sum(passed) > len(passed) / 2

    def passes(self, names: Sequence[str], times: int = 1) -> bool:
        """`is_right`, after as many seeds as that takes.

        A first failure gets all the seeds. A long run follows failures, so it must succeed twice.
        """
        self.need(names, times, None if times == 1 else 1)
        if times == 1 and not all(self.right_by_seed(names)):
            self.need(names, 1, self.seeds)
        if times > 1 and self.is_right(names, times):
            self.need(names, times, LONG_SEEDS)
        return self.is_right(names, times)

    def learns(self, names: Sequence[str]) -> bool:
        """Whether it passes, if need be in a long run."""
        return self.passes(names) or self.passes(names, LONG)

    def missed(self, names: Iterable[str]) -> list[str]:
        """Those of the probes that it has not got right so far, the worst first."""
        found = [name for name in names if self.by_seed([name]) and not self.is_right([name])]
        return sorted(found, key=lambda name: fmean(self.right(name)))

    def choices(self) -> list[Choices]:
        """What it did with the usual rounds, in those probes for which faults have predictions."""
        seen = []
        for name in PREDICTABLE:
            [seat] = right_sharing(PROBES[name])
            sharing = tuple(record["generosity"][seat] for record in self.trained(name))
            if sharing and not self.why_not(name):
                seen.append(Choices(PROBES[name], self.horizon or "fixed", sharing))
        return seen

    # Twin runs.

    def need_twins(self, faults: Iterable[str]) -> None:
        """Ask for these twins, and with them for the one that tells if its moves can change."""
        if wanted := list(faults):
            self.need(name for fault in ["no_learning", *wanted] for name in TWINS[fault].names[:2])

    def twin_records(self, fault: str) -> list[Record]:
        """Those of the plain game and of the changed one."""
        return [record for name in TWINS[fault].names[:2] for record in self.trained(name)]

    @property
    def has_fixed_moves(self) -> bool:
        """Whether even negated rewards change no move, so that no other twin can tell anything."""
        checksums = [record["moves"]["checksum"] for record in self.twin_records("no_learning")]
        return len(checksums) == 2 and checksums[0] == checksums[1]

    def is_unchanged(self, fault: str) -> bool | None:
        """Whether the change left every move and the policy alone. `None` if we cannot tell."""
        if self.has_fixed_moves and fault != "no_learning":
            return None
        return _are_same(self.twin_records(fault))

    @property
    def confirmed(self) -> list[str]:
        """The faults that twin runs have confirmed."""
        found = [fault for fault in TWINS if self.is_unchanged(fault)]
        if "truncation_as_termination" in found:  # Then the observation there goes unused as well.
            return [fault for fault in found if fault != "reset_observation"]
        return found

    def clears(self, fault: str) -> bool:
        """Whether the change altered its moves, although it repeats them when nothing changes."""
        if fault not in TWINS or self.is_unchanged(fault) is not False:
            return False
        plain, _, again = TWINS[fault].names
        self.need([again])
        return bool(_are_same(self.trained(plain) + self.trained(again)))


def _are_same(records: Sequence[Record]) -> bool | None:
    # Which moves of a program count as late depends on the order in which its processes move.
    runs = [(one["moves"]["checksum"], one.get("raced") or one["generosity"]) for one in records]
    return runs[0] == runs[1] if len(runs) == 2 else None
