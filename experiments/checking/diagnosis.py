"""Which faults explain a learner's choices in the probes, by Bayes' rule.

An *explanation* is no fault, one fault or two. Each predicts a margin in every probe (see
`experience`), and a learner shares with probability sigmoid(sharpness · margin + habit). Its
sharpness and its habit of taking action 0 are unknown, so the likelihood is averaged over them.
"No fault" includes slow learners, so that what slowness can explain is never called a fault.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, expit, logsumexp, softmax

from gathershare.envs.core.arrays import Array
from gathershare.experiments.checking.experience import margin, random_play
from gathershare.experiments.checking.faults import FAULTS, Change
from gathershare.experiments.checking.probes import ROUNDS, TWINS
from gathershare.experiments.plan import Task

_PRIOR = 0.02  # Of each fault, against 1 for none.
_DOUBT = 0.02  # We accuse of a fault only if the chance of doing without it is below this.
_DOUBT_IF_SHORT = 0.001  # The same, with fewer rounds than the probes were made for.
_DOUBT_OF_SECOND = 0.1  # The same for a second fault, as the learner is faulty in any case.
_ALIKE = 0.15  # Another fault is named too, if it is at least this likely beside the best.
_MOST_EVIDENCE = 3
_CLEAR = 0.35  # A smaller margin is too near a tie to hold against a learner or an explanation.
_BY_LUCK = 4.0  # Of many wrong explanations, one may gain this much log-likelihood by luck.
_FIRM = 0.5  # A less decisive learner may not have learned any values yet.
_LEAST_ROUNDS = 2_000  # In fewer, a right learner may not even have begun.

_SHARPNESS = (0.3, 0.6, 1.2, 2.5, 5, 10, 20)
_HABITS = {0: 0.4, -0.5: 0.15, 0.5: 0.15, -1.5: 0.15, 1.5: 0.15}  # As margins, with their priors.
_MARGIN_ERRORS = np.array([-0.2, 0, 0, 0.2])  # No real learner is quite value iteration.
_SLIP = 0.01  # The chance that a run goes the other way, whatever the margin.
_SURPRISE = 0.005  # The chance that a whole probe goes in a way that we cannot predict.


class Choices(NamedTuple):
    """A learner in one probe: the horizon that it used, and each seed's chance of sharing."""

    probe: Task
    horizon: str
    sharing: tuple[float, ...]


class Explanation(NamedTuple):
    """Faults by name, and how they change the experience."""

    faults: tuple[str, ...] = ()
    changes: tuple[Change, ...] = ()
    is_slow: bool = False

    def without(self, allow: Collection[str]) -> list[str]:
        """Its faults, less those that are allowed."""
        return [name for name in self.faults if name not in allow]


class Diagnosis(NamedTuple):
    """What the probes say.

    Attributes:
        outcome: "passed", "fault", "unknown" (no known fault fits) or "undecided".
        evidence: the faults found, likeliest first, each with the probes that show it best.
        alike: other faults that would explain the same choices.
        allowed: the faults that were found, but that the user allows.
    """

    outcome: str
    evidence: Mapping[str, Sequence[str]] = {}
    alike: Sequence[str] = ()
    allowed: Sequence[str] = ()

    @property
    def faults(self) -> list[str]:
        """The faults to name, likeliest first."""
        return [*self.evidence, *self.alike]


RIGHT = Explanation()
_INDIFFERENT = Explanation((), (lambda played: replace(played, reward=0 * played.reward),))
_BARELY_BEGUN, *_SLOW = (
    Explanation((), (partial(replace, sweeps=sweeps),), is_slow=True) for sweeps in (0, 1, 2, 3, 5)
)
# A critic that has learned little adds no value at a time limit, or the same for every state.
_UNTRAINED_CRITIC = [
    Explanation((), FAULTS[name].forms[:1], is_slow=True)
    for name in ("truncation_as_termination", "reset_observation")
]
_SINGLES = tuple(
    Explanation((name,), (form,)) for name, fault in FAULTS.items() for form in fault.forms
)
_USUAL = [one for one in _SINGLES if one.changes[0] in FAULTS[one.faults[0]].forms[:2]]
_PAIRS = tuple(
    Explanation(one.faults + other.faults, one.changes + other.changes)
    for one, other in combinations(_USUAL, 2)
    if one.faults != other.faults
)


@lru_cache(maxsize=2**15)
def predicted(explanation: Explanation, probe: Task, horizon: str) -> float:
    """The margin by which an explanation favours sharing in a probe."""
    played = random_play(probe, horizon)
    for change in explanation.changes:
        played = change(played)
    return margin(played)


def diagnose(seen: Sequence[Choices], rounds: int, allow: Collection[str] = ()) -> Diagnosis:
    """The diagnosis of a learner that had so many rounds in each run."""
    if rounds >= ROUNDS and _ignores_rewards(seen):
        return _no_learning(seen, allow)

    chances = _posterior(seen, rounds, allow)
    best = _simplest(chances, allow, _DOUBT if rounds >= ROUNDS else _DOUBT_IF_SHORT)
    if not best.without(allow):
        is_suspected = max(chances, key=chances.__getitem__).without(allow)
        expected = RIGHT if best.is_slow else best
        if _follows(seen, expected) and not is_suspected:
            return Diagnosis("passed", allowed=expected.faults)
        return Diagnosis("undecided")
    if rounds < _LEAST_ROUNDS:
        return Diagnosis("undecided")
    if not _fits(seen, best):
        return Diagnosis("unknown")

    accused = best.without(allow)
    by_fault: dict[str, float] = defaultdict(float)
    for rival, chance in chances.items():
        if len(rival.without(allow)) == len(accused):
            for name in rival.without(allow):
                by_fault[name] += chance
    ranked = sorted(by_fault, key=by_fault.__getitem__, reverse=True)
    least = _ALIKE * by_fault[ranked[0]]
    return Diagnosis(
        "fault",
        evidence={name: _evidence(seen, best, name) for name in ranked if name in accused},
        alike=[name for name in ranked if name not in accused and by_fault[name] >= least],
        allowed=[name for name in best.faults if name in allow],
    )


def _simplest(
    chances: Mapping[Explanation, float], allow: Collection[str], doubt: float
) -> Explanation:
    """The likeliest explanation among those that accuse of the fewest faults."""
    for most, least_chance in enumerate((doubt, _DOUBT_OF_SECOND)):
        few = [one for one in chances if len(one.without(allow)) <= most]
        if sum(chances[one] for one in few) > least_chance:
            return max(few, key=chances.__getitem__)
    return max(chances, key=chances.__getitem__)


def _no_learning(seen: Sequence[Choices], allow: Collection[str]) -> Diagnosis:
    if "no_learning" in allow:
        return Diagnosis("passed", allowed=["no_learning"])
    # With a gamma of 1 and no ending, values grow for ever, and the greedy action's grow fastest.
    may_be_stuck = seen[0].horizon == "random" and set(_takes_action_0(seen)) == {0, 1}
    alike = ["termination_ignored"] if may_be_stuck else []
    return Diagnosis("fault", {"no_learning": [*TWINS, "probe/patient"]}, alike)


def _posterior(
    seen: Sequence[Choices], rounds: int, allow: Collection[str]
) -> dict[Explanation, float]:
    """The chance of each explanation, given the choices."""
    explanations = [RIGHT, *_SLOW, *_SINGLES]
    if rounds < ROUNDS or _decisiveness(seen) < _FIRM:
        explanations.append(_BARELY_BEGUN)
    if _decisiveness(seen) < _FIRM:
        explanations += _UNTRAINED_CRITIC
    if _contradictions(seen, RIGHT):  # Pairs take seconds, and a flawless learner needs none.
        explanations += _PAIRS
    priors = np.array([_log_prior(explanation, allow) for explanation in explanations])
    chances = softmax(priors + _log_likelihoods(seen, explanations))
    return dict(zip(explanations, chances.tolist(), strict=True))


def _evidence(seen: Sequence[Choices], best: Explanation, fault: str) -> list[str]:
    """The failed probes that this fault accounts for, the clearest first."""
    others = [change for name, change in zip(*best[:2], strict=True) if name != fault]
    right = np.sign(_margins(seen, RIGHT))
    harm = right * (_margins(seen, Explanation((), tuple(others))) - _margins(seen, best))
    wrongness = -right * [lean.mean() for lean in leans(seen)]
    order = np.argsort(-harm.clip(0, 1) * (1 + wrongness), kind="stable")
    failed = [k for k in order if wrongness[k] > 0 and harm[k] > 0.1] or order[:1].tolist()
    return [seen[k].probe.id for k in failed[:_MOST_EVIDENCE]]


def _log_prior(explanation: Explanation, allow: Collection[str]) -> float:
    """A fault's most usual form is likelier than its others, and an allowed fault is likely."""
    prior = 0.15 if explanation.is_slow else 1.0
    for name, change in zip(explanation.faults, explanation.changes, strict=False):
        forms = FAULTS[name].forms
        prior *= 0.3 if name in allow else _PRIOR
        prior *= 1 if change is forms[0] else 0.3
    return float(np.log(prior))


def _margins(seen: Sequence[Choices], explanation: Explanation) -> Array:
    return np.array([predicted(explanation, one.probe, one.horizon) for one in seen])


def _decisiveness(seen: Sequence[Choices]) -> float:
    """From 0 for a learner whose policies stay at 50%, to 1 for one that is mostly sure."""
    return float(np.quantile([abs(2 * p - 1) for one in seen for p in one.sharing], 0.6))


def leans(seen: Sequence[Choices]) -> list[Array]:
    """Each run's choice, from -1 (selfish) to 1 (sharing), for a learner of this decisiveness.

    So a policy that never strays far from 50% is still read by the way in which it leans.
    """
    scale = max(_decisiveness(seen), 1e-9)
    return [((2 * np.array(one.sharing) - 1) / scale).clip(-1, 1) for one in seen]


def _action_0(probe: Task) -> int:
    """1 where action 0 is the equal split, and -1 where the actions are exchanged."""
    return -1 if probe.perturbation and probe.perturbation.splits else 1


def _takes_action_0(seen: Sequence[Choices]) -> list[float]:
    """Each run's chance of action 0."""
    return [p if _action_0(one.probe) > 0 else 1 - p for one in seen for p in one.sharing]


def _shared_and_kept(seen: Sequence[Choices]) -> tuple[Array, Array]:
    """For each probe, how many runs chose each split. A hesitant run counts partly for both."""
    by_run = leans(seen)
    shared = np.array([(1 + lean).sum() / 2 for lean in by_run])
    return shared, np.array([len(lean) for lean in by_run]) - shared


def _log_likelihoods_unexplained(seen: Sequence[Choices]) -> Array:
    """For each probe, the log-likelihood if its chance of sharing could be anything."""
    shared, kept = _shared_and_kept(seen)
    by_probe: Array = betaln(shared + 0.5, kept + 0.5) - betaln(0.5, 0.5)
    return by_probe


def _log_likelihoods(seen: Sequence[Choices], explanations: Sequence[Explanation]) -> Array:
    shared, kept = _shared_and_kept(seen)
    surprise = _log_likelihoods_unexplained(seen)
    action_0 = np.array([_action_0(one.probe) for one in seen])
    margins = np.array([_margins(seen, explanation) for explanation in explanations])
    margins = margins + _MARGIN_ERRORS[:, None, None]  # [error, explanation, probe]

    by_learner = []
    for sharpness, habit in product(_SHARPNESS, _HABITS):
        shares = _SLIP + (1 - 2 * _SLIP) * expit(sharpness * (margins + habit * action_0))
        foreseen = (shares**shared * (1 - shares) ** kept).mean(axis=0)
        by_probe = (1 - _SURPRISE) * foreseen + _SURPRISE * np.exp(surprise)
        by_learner.append(np.log(by_probe).sum(axis=-1) + np.log(_HABITS[habit]))
    total: Array = logsumexp(by_learner, axis=0)
    return total


def _contradictions(seen: Sequence[Choices], explanation: Explanation) -> int:
    """In how many probes the learner goes against a clear prediction."""
    margins = _margins(seen, explanation)
    mean_leans = np.array([lean.mean() for lean in leans(seen)])
    return int(((np.abs(margins) > _CLEAR) & (mean_leans * np.sign(margins) < -0.5)).sum())


def _fits(seen: Sequence[Choices], explanation: Explanation) -> bool:
    """Whether an explanation is seldom contradicted, and predicts better than none at all."""
    [explained] = _log_likelihoods(seen, [explanation])
    unexplained = _log_likelihoods_unexplained(seen).sum()
    return bool(explained > unexplained and _contradictions(seen, explanation) <= 1)


def _follows(seen: Sequence[Choices], explanation: Explanation) -> bool:
    """Whether the learner does, firmly and nearly always, what is clearly predicted."""
    agreement = [
        np.mean(one.sharing) if ahead > 0 else 1 - np.mean(one.sharing)
        for one, ahead in zip(seen, _margins(seen, explanation), strict=True)
        if abs(ahead) > _CLEAR
    ]
    against = sum(share <= 0.5 for share in agreement)
    return bool(np.mean(agreement) >= 0.7 and against <= 1)  # One probe may be bad luck.


def _ignores_rewards(seen: Sequence[Choices]) -> bool:
    """Whether the choices have nothing to do with the rewards, not even faintly."""
    indifferent, *others = _log_likelihoods(seen, [_INDIFFERENT, RIGHT, *_SLOW, *_SINGLES])
    if max(others) > indifferent + _BY_LUCK:
        return False
    # If seeds agree with each other more than probes do, the games have had an effect.
    takes_0 = _takes_action_0(seen)
    within = [np.var(one.sharing, ddof=1) for one in seen if len(one.sharing) > 1]
    if within and np.mean(within) < np.var(takes_0) / 2 - 1e-12:
        return False
    # A slow greedy learner mostly keeps the action that it tried first, but now and then switches.
    if set(takes_0) == {0, 1} and abs(np.mean(takes_0) - 0.5) > 0.2:
        return False
    # Twins start alike, so even the slowest learning moves them apart, towards keeping more.
    twins = [one.sharing for one in seen if one.probe.id in TWINS]
    return len(twins) < 2 or not all(a + b < 1 - 1e-9 for a, b in zip(*twins, strict=False))
