"""The order in which `check` tests a learner, and what it takes to name each fault.

1. One seed of a few probes comes first. A learner that gets them all right has passed.
2. The basics are tested in order. The first that fails is the finding, as all else depends on it.
3. A failure is held against a learner only if more seeds, and then more rounds, do not mend it.
4. A fault that means never using something is named only if a twin run confirms it.
5. Any other fault is named if it predicts the choices in all the probes; see `suspects`.
"""

from collections.abc import Collection, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from gathershare.experiments.checking.evidence import RIGHT_FROM, WRONG_BELOW, Evidence
from gathershare.experiments.checking.faults import FAULTS
from gathershare.experiments.checking.probes import (
    BASICS,
    DETAILS,
    LONG,
    LONGEST,
    PREDICTABLE,
    ROUNDS,
    TESTS,
)
from gathershare.experiments.checking.suspects import suspects
from gathershare.experiments.checking.twins import TWINS

_LEAST_ROUNDS = 2_000  # In fewer, a right learner may not even have begun.
_PAY, _SEATS, _NEXT = (BASICS[test].probes for test in ("rewards", "seats", "next_value"))
_AT_LIMIT = DETAILS["time_limit"].probes
_OF_REWARDS = [fault for fault, twin in TWINS.items() if twin.probe == "hasty"]
_OF_TIME_LIMIT = [fault for fault in TWINS if fault not in _OF_REWARDS]
_PRIOR_IF_CONFIRMED, _PRIOR_IF_LIKELY = 10.0, 0.3
_LOOKS_LIKE = {
    # In a return over many steps, the main effect of late rewards is that the last one is lost.
    "last_reward_dropped": "late_rewards",
    # No probe tells a neighbouring step's reward from that of any other step.
    "late_rewards": "rewards_mismatched",
}


class Diagnosis(NamedTuple):
    """What a check found.

    Attributes:
        outcome: "passed", "fault", "unknown" (no fault can be named) or "undecided".
        evidence: the faults found, likeliest first, each with the probes that show it best.
        alike: other faults that would explain the same choices.
        allowed: the faults that were found, but that the user allows.
        suspect: the likeliest fault, if none can be named.
        rounds: the budget that should settle an undecided check, or 0 if it needs more seeds.
    """

    outcome: str
    evidence: Mapping[str, Sequence[str]] = {}
    alike: Sequence[str] = ()
    allowed: Sequence[str] = ()
    suspect: str | None = None
    rounds: int = 0

    @property
    def faults(self) -> list[str]:
        """The faults to name, likeliest first."""
        return [*self.evidence, *self.alike]

    @property
    def leader(self) -> str | None:
        """The likeliest fault, whether it is named or only suspected."""
        return next(iter(self.evidence), self.suspect)


def diagnose(runs: Evidence, allow: Collection[str] = ()) -> Diagnosis:
    """The diagnosis. It raises `RunsNeeded` as long as it lacks a result."""
    runs.need(_PAY)
    if not runs.by_seed(_PAY):
        return Diagnosis("crashed")
    runs.need([*(name for test in TESTS.values() for name in test.probes), "self-play"])
    found = _rewards(runs, allow) or _other_basics(runs, allow) or _details(runs, allow)
    if set(found.evidence) & set(_OF_REWARDS) and _only_needed_more_rounds(runs):
        found = _too_slow(runs)

    allowed = [fault for fault in allow if fault in [*found.evidence, *runs.confirmed]]
    evidence = {fault: probes for fault, probes in found.evidence.items() if fault not in allow}
    alike = dict.fromkeys([*found.alike, *(_LOOKS_LIKE[f] for f in evidence if f in _LOOKS_LIKE)])
    if evidence and runs.rounds >= _LEAST_ROUNDS:
        return Diagnosis(
            "fault", evidence, [one for one in alike if one not in (*allow, *evidence)], allowed
        )
    if runs.crashes:
        return Diagnosis("crashed")
    if found.outcome in ("passed", "fault") and not evidence:
        return Diagnosis("passed", allowed=allowed)
    return found if runs.rounds >= _LEAST_ROUNDS else Diagnosis("undecided", rounds=ROUNDS)


def _only_needed_more_rounds(runs: Evidence) -> bool:
    """A slow greedy learner can keep its first choice in both twins, and so seem to ignore them."""
    is_greedy = runs.right("hasty")[:1] == [0]
    was_slow = not runs.is_right(_PAY) and runs.is_right(_PAY, LONG)
    return is_greedy and was_slow and runs.passes(["hasty"], LONGEST)


def _rewards(runs: Evidence, allow: Collection[str]) -> Diagnosis | None:
    """The first basic. A fault in the rewards that reach the learner can fail it too."""
    is_constant = len({one.sharing for one in runs.choices()}) == 1
    if is_constant and not runs.plays and not runs.learner.given_rules:
        return _fault("no_learning", runs, ["pay-a", "patient"])
    if runs.passes(_PAY):
        return None
    if found := _confirmed_in_rewards(runs, allow):
        return found
    if runs.passes(_PAY, LONG):
        return None
    if "no_learning" not in runs.confirmed and (found := _in_every_probe(runs, allow)).evidence:
        return found
    return _too_slow(runs) if runs.passes(_PAY, LONGEST) else _why_rewards_fail(runs)


def _confirmed_in_rewards(runs: Evidence, allow: Collection[str]) -> Diagnosis | None:
    """The faults in its rewards that twin runs confirm, if they predict its choices too."""
    runs.need_twins(_OF_REWARDS)
    if not set(runs.confirmed) - {"no_learning", "last_reward_dropped"}:  # Others look like these.
        return None
    found = _by_pattern(runs, allow)
    return found if found.evidence and set(found.evidence) <= set(runs.confirmed) else None


def _why_rewards_fail(runs: Evidence) -> Diagnosis:
    """Its policy never changes, changes wrongly, is another seat's, or changes very slowly."""
    # Both probes start from one policy, so any mean above a half is learning, however slow.
    by_budget = [runs.by_seed(_PAY, times) for times in (1, LONG, LONGEST)]
    gains = [round(fmean(pair) - 0.5, 9) for pairs in by_budget for pair in pairs]
    first_seed = [pairs[0][0] for pairs in by_budget if pairs]
    never_changes = not any(gains) and len(set(first_seed)) == 1
    has_learned = _returns_other_than_it_plays(runs)
    if has_learned and _some_seat_learns(runs):
        return _fault("seats_mixed_up", runs, _PAY)
    is_greedy = first_seed[0] in (0, 1)  # Such a policy hides small steps.
    if never_changes and (has_learned or "no_learning" in runs.confirmed or not is_greedy):
        return _fault("no_learning", runs, _PAY)
    is_improving = min(gains) >= 0 and gains[-1] == max(gains) > 0
    if never_changes or is_improving or not runs.by_seed(_PAY, LONG):
        suspect = "no_learning" if never_changes else "rewards_mismatched"
        return Diagnosis("undecided", suspect=suspect, rounds=LONG * LONGEST * runs.rounds)
    return _fault("rewards_mismatched", runs, _PAY)


def _returns_other_than_it_plays(runs: Evidence) -> bool:
    """Whether its moves in training follow the rewards, negated or not, and its policy does not."""
    records = runs.twin_records("no_learning")
    if not records[1:]:
        return False
    kept = [one["moves"]["kept"] / max(1, one["moves"]["decisions"]) for one in records]
    sharing = [one["generosity"][0] for one in records]
    return bool(kept[0] >= RIGHT_FROM > WRONG_BELOW > kept[1] and not sharing[0] < 0.5 < sharing[1])


def _some_seat_learns(runs: Evidence) -> bool:
    """Whether a policy from self-play depends on the rewards, in its own seat or the other."""
    reversed_seats = [f"reversed-{name}" for name in _SEATS]
    runs.need(reversed_seats)
    for pair in (_SEATS, reversed_seats):
        sharing = [record["generosity"] for name in pair for record in runs.trained(name)[:1]]
        if sharing and sharing[0] != sharing[-1]:
            return True
    return False


def _other_basics(runs: Evidence, allow: Collection[str]) -> Diagnosis | None:
    for fault in ("ignores_observation", "seats_mixed_up", "next_value_wrong"):
        probes = BASICS[FAULTS[fault].test].probes
        if any(map(runs.why_not, probes)) or runs.learns(probes):
            continue
        if fault != "next_value_wrong" and runs.missed(["hasty"]):
            # With some faults both actions seem to pay alike, and luck can pass the first basic.
            found = _confirmed_in_rewards(runs, allow) or _in_every_probe(runs, allow)
            if found.evidence:
                return found
        runs.need(_PAY, seeds=runs.seeds)
        if not all(runs.right_by_seed(_PAY)) and not runs.passes(_PAY, LONGEST):
            return _why_rewards_fail(runs)  # It passed the first basic by luck.
        if runs.passes(probes, LONGEST):
            return _too_slow(runs)
        has_once = any(runs.right_by_seed(probes, LONGEST))
        if has_once or not runs.is_right(_PAY) or not runs.by_seed(probes, LONG):
            return _too_slow(runs, fault)
        if fault == "next_value_wrong":
            runs.need_twins(["truncation_as_termination"])
            may_add_no_value = "truncation_as_termination" in runs.confirmed
            if may_add_no_value and (found := _in_every_probe(runs, allow)).evidence:
                return found._replace(alike=[*found.alike, fault])
        return _fault(fault, runs, runs.missed(probes) or probes)
    return None


def _details(runs: Evidence, allow: Collection[str]) -> Diagnosis:
    """The finer tests, for a learner that has the basics."""
    doubtful = runs.missed(name for test in DETAILS.values() for name in test.probes)
    runs.need_twins(
        _OF_REWARDS * ("hasty" in doubtful) + _OF_TIME_LIMIT * bool(runs.missed(_AT_LIMIT))
    )
    if found := _by_twin(runs, allow):
        return found
    if set(allow) & set(runs.confirmed) & set(_OF_TIME_LIMIT):
        doubtful = [name for name in doubtful if name not in _AT_LIMIT]
    if not doubtful:
        return Diagnosis("passed")

    runs.need([*doubtful, *_NEXT], seeds=runs.seeds)
    if found := _other_basics(runs, allow):  # Its first seed may have been lucky.
        return found
    failed = runs.missed(doubtful)
    if runs.missed(_AT_LIMIT) == ["restart"] and not runs.learns(["carried"]):
        failed = [name for name in failed if name != "restart"]  # Its own resets undo both.
    worst = next((name for name in failed if not runs.passes([name], LONG)), None)
    if worst is None:
        return Diagnosis("passed")
    if "no_learning" in runs.confirmed:  # With the usual rounds it had not begun to learn.
        return Diagnosis("undecided", rounds=LONG * runs.rounds)
    is_slow = any(runs.is_right(test.probes, LONG) for test in BASICS.values())
    if is_slow and runs.passes([worst], LONGEST):
        return _too_slow(runs)
    found = _at_time_limit(runs, failed) or _last_resort(runs, allow, worst)
    # Values that spread slowly look like a low discount, or like values that are wrong.
    if is_slow and found.leader in ("discount_too_low", "next_value_wrong", "filler_step_learned"):
        return _too_slow(runs, found.leader)
    return found


def _by_twin(runs: Evidence, allow: Collection[str]) -> Diagnosis | None:
    """The faults that twin runs confirm, unless the choices point to one that does so too."""
    confirmed = [fault for fault in runs.confirmed if fault not in (*allow, "no_learning")]
    if not confirmed or any(runs.is_right([TWINS[fault].probe]) for fault in confirmed):
        return None
    evidence = {fault: runs.missed(TESTS[FAULTS[fault].test].probes) for fault in confirmed}
    leader = _by_pattern(runs, allow).leader
    if any(leader in TWINS[fault].alike for fault in confirmed):
        return None
    # The moves of a greedy learner may not change just because it is slow.
    was_stuck = not runs.is_right(_NEXT) and runs.right("next")[0] == 0
    if all(runs.passes(probes[:1], LONGEST if was_stuck else LONG) for probes in evidence.values()):
        return None
    return Diagnosis("fault", evidence)


def _at_time_limit(runs: Evidence, failed: Sequence[str]) -> Diagnosis | None:
    """A learner that uses the observation at a time limit, and fails only there, values it wrongly.

    Either the next episode's start leaks into that value, or long returns hid a broken critic.
    """
    at_limit = [name for name in failed if name in _AT_LIMIT]
    # A low discount would not fail `limit`, and a broken critic fails the far-sighted probes too.
    explained = [*at_limit, *["twice", "gamma-0.4"] * ("limit" in failed)]
    if not at_limit or not all(name in explained or runs.passes([name], LONG) for name in failed):
        return None
    if not runs.clears("reset_observation"):
        return None
    if runs.passes(at_limit, LONGEST):
        return _too_slow(runs)
    fault = "filler_step_learned" if runs.learns(["carried"]) else "next_value_wrong"
    return _fault(fault, runs, at_limit)


def _last_resort(runs: Evidence, allow: Collection[str], worst: str) -> Diagnosis:
    """For a learner that fails the probe `worst` even with more rounds."""
    found = _in_every_probe(runs, allow)
    if not found.evidence and runs.missed(PREDICTABLE) == [worst] and worst not in _AT_LIMIT:
        return Diagnosis("passed")  # A right learner's bias can tip one of so many probes.
    seems_hasty = found.leader == "discount_too_low"
    if seems_hasty and runs.horizon == "fixed" and not runs.why_not("twice-no-end"):
        runs.need(["twice-no-end"], seeds=runs.seeds)
        if runs.is_right(["twice-no-end"]) and not runs.learns(["twice"]):
            return _fault("termination_ignored", runs, ["twice"])  # Only endings cost it value.
    if (seems_hasty or not found.evidence) and runs.passes([worst], LONGEST):
        return _too_slow(runs, found.suspect)
    if found.evidence or fmean(runs.right(worst)) < WRONG_BELOW:
        return found
    seeds_disagree = max(runs.right(worst)) >= RIGHT_FROM
    return (
        Diagnosis("undecided", suspect=found.suspect)
        if seeds_disagree
        else _too_slow(runs, found.suspect)
    )


def _in_every_probe(runs: Evidence, allow: Collection[str]) -> Diagnosis:
    runs.need(PREDICTABLE, seeds=runs.seeds)
    return _by_pattern(runs, allow)


def _by_pattern(runs: Evidence, allow: Collection[str]) -> Diagnosis:
    """The faults that predict its choices so far, if no twin run speaks against them."""
    likely = [*allow, *(other for fault in runs.confirmed for other in TWINS[fault].alike)]
    priors = dict.fromkeys(likely, _PRIOR_IF_LIKELY)
    found = suspects(runs.choices(), priors | dict.fromkeys(runs.confirmed, _PRIOR_IF_CONFIRMED))
    runs.need_twins(fault for fault in found.evidence if fault in TWINS)
    refuted = {fault for fault in TWINS if runs.is_unchanged(fault) is False}
    if not runs.confirmed and not runs.clears("summed_rewards"):
        refuted.discard("summed_rewards")  # Its pattern is clear even if no run repeats itself.
    evidence = {fault: probes for fault, probes in found.evidence.items() if fault not in refuted}
    would_hide = evidence != found.evidence and set(evidence) <= set(allow)
    if (
        next(iter(found.evidence), None) in evidence
        and found.contradictions <= 1
        and not would_hide
    ):
        return Diagnosis("fault", evidence, [name for name in found.alike if name not in refuted])
    candidates = (name for name in found.leading if name not in allow and not runs.clears(name))
    return Diagnosis("unknown", suspect=next(candidates, None))


def _fault(fault: str, runs: Evidence, probes: Sequence[str]) -> Diagnosis:
    """A fault that has a test of its own. Only probes that gave a policy are evidence."""
    shown_by = [name for name in probes if runs.by_seed([name])]
    return Diagnosis("fault", {fault: shown_by}) if shown_by else Diagnosis("crashed")


def _too_slow(runs: Evidence, suspect: str | None = None) -> Diagnosis:
    return Diagnosis("undecided", suspect=suspect, rounds=LONGEST * runs.rounds)
