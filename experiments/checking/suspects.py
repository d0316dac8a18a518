"""Which faults would explain a learner's choices in the probes, by Bayes' rule.

A *hypothesis* is no fault, one fault or two. Each predicts a margin in every probe (see
`experience`), and a learner shares with probability sigmoid(sharpness · margin + habit). Its
sharpness and its habit of taking action 0 are unknown, so the likelihood is averaged over them.
"No fault" includes learners that are slow or choose at random, so neither is taken for a fault.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, softmax

from gathershare.envs.core.arrays import Array
from gathershare.experiments.checking.experience import margin, random_play
from gathershare.experiments.checking.faults import FAULTS, Change
from gathershare.experiments.checking.probes import name_of
from gathershare.experiments.plan import Task

_PRIOR = 0.02  # Of a fault, against 1 for none, unless there is other evidence of it.
_DOUBT = 0.02  # A fault is suspected only if the chance of doing without it is below this.
_ALIKE = 0.15  # Another fault is named too, if it is at least this likely beside the best.
_CLEAR = 0.35  # A smaller margin is too near a tie to hold against a hypothesis.
_MOST_EVIDENCE = 3

_SHARPNESS = (0.3, 0.6, 1.2, 2.5, 5, 10, 20)
_HABITS = {0: 0.4, -0.5: 0.15, 0.5: 0.15, -1.5: 0.15, 1.5: 0.15}  # As margins, with their priors.
_MARGIN_ERRORS = np.array([-0.2, 0, 0, 0.2])  # No real learner is quite value iteration.
_SLIP = 0.01  # The chance that a run goes the other way, whatever the margin.


class Choices(NamedTuple):
    """A learner in one probe: the horizon that it used, and each seed's chance of sharing."""

    probe: Task
    horizon: str
    sharing: tuple[float, ...]


class Hypothesis(NamedTuple):
    """Faults by name, and how they change the experience."""

    faults: tuple[str, ...] = ()
    changes: tuple[Change, ...] = ()


class Suspects(NamedTuple):
    """What the choices point to.

    Attributes:
        evidence: the faults of the best hypothesis, each with the probes that show it best.
        alike: other faults that would explain the choices nearly as well.
        leading: all faults from the likeliest down, even if having none is likelier still.
        contradictions: in how many probes the learner goes against the best hypothesis.
    """

    evidence: dict[str, list[str]]
    alike: list[str]
    leading: list[str]
    contradictions: int


RIGHT = Hypothesis()
_INNOCENT = (
    RIGHT,
    *(Hypothesis((), (partial(replace, sweeps=sweeps),)) for sweeps in (1, 2, 3, 5)),
    Hypothesis((), (lambda played: replace(played, reward=0 * played.reward),)),
)
_SINGLES = tuple(
    Hypothesis((name,), (form,)) for name, fault in FAULTS.items() for form in fault.forms
)


@lru_cache(maxsize=2**15)
def predicted(hypothesis: Hypothesis, probe: Task, horizon: str) -> float:
    """The margin by which a hypothesis favours sharing in a probe."""
    played = random_play(probe, horizon)
    for change in hypothesis.changes:
        played = change(played)
    return margin(played)


def suspects(seen: Sequence[Choices], priors: Mapping[str, float]) -> Suspects:
    """Weigh the hypotheses. `priors` are those of the faults for which there is more to go on."""
    singles = _posterior(seen, _SINGLES, priors)
    first = max(singles, key=singles.__getitem__)
    pairs = [_both(first, other) for other in _SINGLES if other.faults != first.faults]
    chances = _posterior(seen, [*_INNOCENT, *_SINGLES, *pairs], priors)
    for most in range(3):
        few = [one for one in chances if len(one.faults) <= most]
        if sum(chances[one] for one in few) > _DOUBT:
            break
    best = max(few, key=chances.__getitem__)

    by_fault: dict[str, float] = defaultdict(float)
    for rival, chance in (chances if len(best.faults) == 2 else singles).items():
        for name in rival.faults:
            by_fault[name] += chance
    ranked = sorted(by_fault, key=by_fault.__getitem__, reverse=True)
    likely = [name for name in ranked if by_fault[name] >= _ALIKE * by_fault[ranked[0]]]
    return Suspects(
        {name: _evidence(seen, best, name) for name in ranked if name in best.faults},
        [name for name in likely if name not in best.faults],
        ranked,
        _contradictions(seen, best),
    )


def _both(one: Hypothesis, other: Hypothesis) -> Hypothesis:
    first, second = sorted((one, other), key=_SINGLES.index)
    return Hypothesis(first.faults + second.faults, first.changes + second.changes)


def _posterior(
    seen: Sequence[Choices], hypotheses: Sequence[Hypothesis], priors: Mapping[str, float]
) -> dict[Hypothesis, float]:
    """The chance of each hypothesis, if one of these is true."""
    log_priors = np.log([_prior(hypothesis, priors) for hypothesis in hypotheses])
    chances = softmax(log_priors + _log_likelihoods(seen, hypotheses))
    return dict(zip(hypotheses, chances.tolist(), strict=True))


def _prior(hypothesis: Hypothesis, priors: Mapping[str, float]) -> float:
    """A fault's most usual form is likelier than its others."""
    prior = 1.0 if hypothesis.faults or hypothesis is RIGHT else 0.15
    for name, change in zip(hypothesis.faults, hypothesis.changes, strict=False):
        prior *= priors.get(name, _PRIOR) * (1 if change is FAULTS[name].forms[0] else 0.3)
    return prior


def _log_likelihoods(seen: Sequence[Choices], hypotheses: Sequence[Hypothesis]) -> Array:
    by_run = leans(seen)
    shared = np.array([(1 + lean).sum() / 2 for lean in by_run])  # A hesitant run counts partly.
    kept = np.array([len(lean) for lean in by_run]) - shared
    exchanged = [one.probe.perturbation and one.probe.perturbation.splits for one in seen]
    action_0 = np.array([-1 if splits else 1 for splits in exchanged])
    margins = np.array([_margins(seen, hypothesis) for hypothesis in hypotheses])
    margins = margins + _MARGIN_ERRORS[:, None, None]  # [error, hypothesis, probe]

    by_learner = []
    for sharpness, habit in product(_SHARPNESS, _HABITS):
        shares = _SLIP + (1 - 2 * _SLIP) * expit(sharpness * (margins + habit * action_0))
        by_probe = (shares**shared * (1 - shares) ** kept).mean(axis=0)
        by_learner.append(np.log(by_probe).sum(axis=-1) + np.log(_HABITS[habit]))
    total: Array = logsumexp(by_learner, axis=0)
    return total


def _margins(seen: Sequence[Choices], hypothesis: Hypothesis) -> Array:
    return np.array([predicted(hypothesis, one.probe, one.horizon) for one in seen])


def leans(seen: Sequence[Choices]) -> list[Array]:
    """Each run's choice, from -1 (selfish) to 1 (sharing), beside the learner's firmer choices.

    So a policy that never strays far from 50% is still read by the way in which it leans.
    """
    firm = max(np.quantile([abs(2 * p - 1) for one in seen for p in one.sharing], 0.6), 1e-9)
    return [((2 * np.array(one.sharing) - 1) / firm).clip(-1, 1) for one in seen]


def _contradictions(seen: Sequence[Choices], hypothesis: Hypothesis) -> int:
    margins = _margins(seen, hypothesis)
    mean_leans = np.array([lean.mean() for lean in leans(seen)])
    return int(((np.abs(margins) > _CLEAR) & (mean_leans * np.sign(margins) < -0.5)).sum())


def _evidence(seen: Sequence[Choices], best: Hypothesis, fault: str) -> list[str]:
    """The failed probes that this fault accounts for, the clearest first."""
    others = [change for name, change in zip(*best, strict=True) if name != fault]
    right = np.sign(_margins(seen, RIGHT))
    harm = right * (_margins(seen, Hypothesis((), tuple(others))) - _margins(seen, best))
    wrongness = -right * [lean.mean() for lean in leans(seen)]
    order = np.argsort(-harm.clip(0, 1) * (1 + wrongness), kind="stable")
    failed = [k for k in order if wrongness[k] > 0 and harm[k] > 0.1] or order[:1].tolist()
    return [name_of(seen[k].probe) for k in failed[:_MOST_EVIDENCE]]
