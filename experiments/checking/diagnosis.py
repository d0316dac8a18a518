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

from gathershare.experiments.checking.evidence import (
    RIGHT_FROM,
    WRONG_BELOW,
    Evidence,
)
from gathershare.experiments.checking.faults import FAULTS
from gathershare.experiments.checking.probes import (
    BASICS,
    DETAILS,
    LONG,
    LONGEST,
    PREDICTABLE,
    REVERSED,
    ROUNDS,
    SELF_PLAY,
    TESTS,
    TWINS,
    name_of,
)
from gathershare.experiments.checking.suspects import Suspects, suspects

_LEAST_ROUNDS = 2_000  # In fewer, a right learner may not even have begun.
_PAY, _SEATS, _NEXT = (BASICS[test].probes for test in ("rewards", "seats", "next_value"))
_TIME_LIMIT = DETAILS["time_limit"].probes
_FLAG, _OBSERVATION = TWINS["truncation_as_termination"], TWINS["reset_observation"]
_FAULT_OF_BASIC = {
    "observation": "ignores_observation",
    "seats": "seats_mixed_up",
    "next_value": "next_value_wrong",
}
_PRIOR_IF_CONFIRMED, _PRIOR_IF_LIKELY = 10.0, 0.3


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


def diagnose(runs: Evidence, allow: Collection[str] = ()) -> Diagnosis:
    """The diagnosis. It raises `RunsNeeded` as long as it lacks a result."""
    runs.need(["pay-a", "pay-b"])
    if runs.crashes:
        return Diagnosis("crashed")
    runs.need([*(name for test in TESTS.values() for name in test.probes), name_of(SELF_PLAY)])
    found = _rewards(runs, allow) or _other_basics(runs, allow) or _details(runs, allow)
    allowed = [fault for fault in found.evidence if fault in allow]
    evidence = {fault: probes for fault, probes in found.evidence.items() if fault not in allow}
    if allowed and not evidence:
        return Diagnosis("passed", allowed=allowed)
    if runs.crashes and found.outcome != "fault":
        return Diagnosis("crashed")
    if found.outcome != "passed" and runs.rounds < _LEAST_ROUNDS:
        return Diagnosis("undecided", rounds=ROUNDS)
    alike = [fault for fault in found.alike if fault not in allow]
    return found._replace(evidence=evidence, alike=alike, allowed=allowed)


def _fault(fault: str, runs: Evidence, probes: Sequence[str], *alike: str) -> Diagnosis:
    """A fault that has a test of its own. Its evidence is those of the probes that were run."""
    shown_by = [f"probe/{name}" for name in probes if runs.trained(name) and not runs.why_not(name)]
    return Diagnosis("fault", {fault: shown_by}, alike) if shown_by else Diagnosis("crashed")


def _too_slow(runs: Evidence, times: int, suspect: str | None = None) -> Diagnosis:
    return Diagnosis("undecided", suspect=suspect, rounds=times * runs.rounds)


def _learns(runs: Evidence, probes: Sequence[str]) -> bool:
    return runs.passes(probes) or runs.passes(probes, LONG)


def _rewards(runs: Evidence, allow: Collection[str]) -> Diagnosis | None:
    """The first basic. A fault in how rewards reach the learner can fail it too."""
    never_shares_differently = len({one.sharing[0] for one in runs.choices()}) == 1
    if not runs.plays and not runs.learner.given_rules and never_shares_differently:
        return _fault("no_learning", runs, ["pay-a", "patient"])
    if runs.passes(_PAY):
        return None
    runs.need_twins(twin for twin in TWINS.values() if twin.probe == "hasty")
    uses_rewards = not runs.is_unchanged(TWINS["no_learning"])
    if uses_rewards and (found := _confirmed_by_twin(runs, allow, most_contradictions=0)):
        return found
    if runs.passes(_PAY, LONG):
        return None
    if uses_rewards and (found := _best_fit(runs, allow)).outcome == "fault":
        return found
    if runs.passes(_PAY, LONGEST):
        return _too_slow(runs, LONGEST)
    return _why_rewards_are_not_followed(runs)


def _why_rewards_are_not_followed(runs: Evidence) -> Diagnosis:
    # Both probes start from one policy, so any mean above a half is learning, however slow.
    pairs = [pair for times in (1, LONG, LONGEST) for pair in runs.by_seed(_PAY, times)]
    gains = [round(fmean(pair) - 0.5, 9) for pair in pairs]
    if runs.is_unchanged(TWINS["no_learning"]) and not any(gains):
        return _fault("no_learning", runs, _PAY)
    if _plays_as_rewarded(runs):  # So the policy that it returns is not the one that played.
        is_in_another_seat = _depends_on_altruism(runs)
        if is_in_another_seat or not any(gains):
            return _fault("seats_mixed_up" if is_in_another_seat else "no_learning", runs, _PAY)
    if min(gains) >= 0 and gains[-1] >= max(gains) > 0:
        return _too_slow(runs, LONG * LONGEST)
    is_greedy = all(min(chance, 1 - chance) < 0.01 for pair in pairs for chance in pair)
    if not any(gains) and not is_greedy:
        return _fault("no_learning", runs, _PAY)
    first_seeds = {
        runs.right("pay-a", times)[0] for times in (1, LONG, LONGEST) if runs.right("pay-a", times)
    }
    if (not any(gains) and len(first_seeds) == 1) or not runs.trained("pay-a", LONG):
        return _too_slow(runs, LONG * LONGEST, "rewards_mismatched")  # It keeps its first choice.
    return _fault("rewards_mismatched", runs, _PAY)


def _plays_as_rewarded(runs: Evidence) -> bool:
    """Whether its moves in training keep more where that pays, and share where that does."""
    tallies = [record["moves"] for record in runs.twin_records(TWINS["no_learning"])[:2]]
    kept = [tally["kept"] / max(1, tally["decisions"]) for tally in tallies]
    return len(kept) == 2 and kept[0] >= RIGHT_FROM and kept[1] < WRONG_BELOW


def _depends_on_altruism(runs: Evidence) -> bool:
    """Whether any policy that it returns in self-play has learned, for one seat or the other."""
    reversed_seats = list(map(name_of, REVERSED))
    runs.need(reversed_seats)
    for names in (_SEATS, reversed_seats):
        sharing = [record["generosity"] for name in names for record in runs.trained(name)[:1]]
        if sharing and sharing[0] != sharing[-1]:
            return True
    return False


def _other_basics(runs: Evidence, allow: Collection[str]) -> Diagnosis | None:
    for test, fault in _FAULT_OF_BASIC.items():
        probes = BASICS[test].probes
        if any(map(runs.why_not, probes)) or _learns(runs, probes):
            continue
        if runs.passes(probes, LONGEST) or not runs.is_right(_PAY):
            return _too_slow(runs, LONGEST)
        if not runs.by_seed(probes, LONG):
            return Diagnosis("crashed")
        if test == "next_value":
            runs.need_twins([_FLAG])
            adds_no_value = runs.is_unchanged(_FLAG)
            if adds_no_value and (found := _best_fit(runs, allow)).outcome == "fault":
                return found._replace(alike=[*found.alike, fault])
        return _fault(fault, runs, [name for name in probes if not runs.is_right([name])] or probes)
    return None


def _details(runs: Evidence, allow: Collection[str]) -> Diagnosis:
    """The finer tests, for a learner that has the basics."""
    probes = [name for test in DETAILS.values() for name in test.probes]
    doubtful = [name for name in probes if runs.by_seed([name]) and not runs.is_right([name])]
    if not doubtful:
        return Diagnosis("passed")
    if "hasty" in doubtful:
        runs.need_twins(twin for twin in TWINS.values() if twin.probe == "hasty")
    if set(_TIME_LIMIT) & set(doubtful):
        runs.need_twins([_FLAG, _OBSERVATION])
    if found := _confirmed_by_twin(runs, allow, most_contradictions=len(probes)):
        return found

    runs.need([*doubtful, *_NEXT], seeds=runs.seeds)
    if found := _other_basics(runs, allow):  # Its first seed may have been lucky.
        return found
    failed = [name for name in doubtful if not runs.is_right([name])]
    failed.sort(key=lambda name: fmean(runs.right(name)))
    worst = next((name for name in failed if not runs.passes([name], LONG)), None)
    if worst is None:
        return Diagnosis("passed")
    if any(runs.is_right(test.probes, LONG) for test in BASICS.values()):
        return _too_slow(runs, LONGEST)  # It needed more rounds even for the basics.

    others = [name for name in failed if name not in _TIME_LIMIT]
    if (
        "limit" in failed
    ):  # Without its time limit it is `patient`, so the discount is not at fault.
        others = [name for name in others if name not in ("twice", "gamma-0.4")]
    at_limit = [name for name in failed if name in _TIME_LIMIT]
    is_alone = all(runs.passes([name], LONG) for name in others)
    if is_alone and at_limit and runs.clears(_OBSERVATION):
        if runs.passes(at_limit, LONGEST):
            return _too_slow(runs, LONGEST)
        fault = "filler_step_learned" if _learns(runs, ["carried"]) else "next_value_wrong"
        return _fault(fault, runs, at_limit)

    found = _best_fit(runs, allow)
    wrong = [name for name in PREDICTABLE if runs.by_seed([name]) and not runs.is_right([name])]
    if not found.evidence and wrong == [worst] and worst not in _TIME_LIMIT:
        return Diagnosis("passed")  # A right learner's bias can tip one of so many probes.
    may_be_slow = found.faults[:1] in ([], ["discount_too_low"])
    if may_be_slow and runs.passes([worst], LONGEST):
        return _too_slow(runs, LONGEST, found.suspect)
    is_firm = any(fmean(runs.right(name)) < WRONG_BELOW for name in failed)
    if found.evidence or is_firm:
        return found
    is_faint = all(WRONG_BELOW <= chance < RIGHT_FROM for chance in runs.right(worst))
    return _too_slow(runs, LONGEST if is_faint else 0, found.suspect)


def _unused(runs: Evidence) -> list[str]:
    """The faults that twin runs have confirmed."""
    found = [fault for fault, twin in TWINS.items() if runs.is_unchanged(twin)]
    if "truncation_as_termination" in found:  # Then the observation there goes unused as well.
        return [fault for fault in found if fault != "reset_observation"]
    return found


def _suspects(runs: Evidence, allow: Collection[str]) -> Suspects:
    confirmed = _unused(runs)
    likely = [*allow, *(other for fault in confirmed for other in TWINS[fault].alike)]
    priors = dict.fromkeys(likely, _PRIOR_IF_LIKELY) | dict.fromkeys(confirmed, _PRIOR_IF_CONFIRMED)
    found = suspects(runs.choices(), priors)
    # The sum of rewards is exempt, as a learner may use it and still look at its own reward.
    unconfirmed = {name for name in TWINS if runs.is_unchanged(TWINS[name]) is False}
    unconfirmed -= {"summed_rewards"} if not confirmed else set()
    return found._replace(alike=[name for name in found.alike if name not in unconfirmed])


def _confirmed_by_twin(
    runs: Evidence, allow: Collection[str], most_contradictions: int
) -> Diagnosis | None:
    """The faults that twin runs confirm, if the choices so far point to them too."""
    if not (confirmed := _unused(runs)):
        return None
    found = _suspects(runs, allow)
    first = next(iter(found.evidence), None)
    if first not in confirmed and (first or not most_contradictions):
        return None
    if set(confirmed) <= set(allow):  # Then it would pass, so nothing else may be amiss.
        if found.contradictions or not set(found.evidence) <= set(confirmed):
            return None
    elif found.contradictions > most_contradictions:
        return None
    evidence = {name: found.evidence.get(name) or _worst_probe(runs, name) for name in confirmed}
    # In a return over many steps, the main effect of late rewards is that the last one is lost.
    return Diagnosis("fault", evidence, ["late_rewards"] * ("last_reward_dropped" in evidence))


def _worst_probe(runs: Evidence, fault: str) -> list[str]:
    probes = [name for name in TESTS[FAULTS[fault].test].probes if runs.by_seed([name])]
    return [f"probe/{min(probes, key=lambda name: fmean(runs.right(name)))}"]


def _best_fit(runs: Evidence, allow: Collection[str]) -> Diagnosis:
    """Run every probe with every seed, and name the faults that predict the choices."""
    runs.need(PREDICTABLE, seeds=runs.seeds)
    runs.need_twins(TWINS[fault] for fault in _suspects(runs, allow).evidence if fault in TWINS)
    found = _suspects(runs, allow)
    lacks_twin = [
        fault
        for fault in found.evidence
        if fault in TWINS and fault != "summed_rewards" and runs.is_unchanged(TWINS[fault]) is False
    ]
    evidence = {fault: found.evidence[fault] for fault in found.evidence if fault not in lacks_twin}
    is_led_by_named = evidence and next(iter(found.evidence)) in evidence
    hides_more = lacks_twin and set(evidence) <= set(allow)
    if is_led_by_named and found.contradictions <= 1 and not hides_more:
        return Diagnosis("fault", evidence, found.alike)
    open_to_doubt = (name for name in found.leading if name not in allow)
    suspect = next(
        name for name in open_to_doubt if not (name in TWINS and runs.clears(TWINS[name]))
    )
    return Diagnosis("unknown", suspect=suspect)
