"""Intervals for scores, and paired comparisons of them.

The groups of a suite are the same for every learner, so the differences between groups are not
noise. Only the seeds are random, and the draws of tasks if there are several. This is therefore
Student's t-test with the groups as strata. `docs/reference/benchmark.md` has the formulas.
"""

from typing import NamedTuple

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.experiments.reporting.comparisons import Difference, Share, share, t_test

_CHANCE_TO_GO_UNSEEN = 0.04
"""A little below the 5% of the test, which leaves room for errors in the other direction."""
_NORMAL_QUANTILE = 1.96


class Sample(NamedTuple):
    """One learner's scores, as a [draw, group, seed] array.

    Attributes:
        values: at most 1. Outside the frontier, a seed that is worse than blind play is below 0.
        span: the distance from the worst possible value to 1, as a mean over the groups.
        runs_per_value: how many independent runs each value is the mean of, at least.
    """

    values: Array
    span: float = 1.0
    runs_per_value: int = 1

    @property
    def mean(self) -> float:
        """The mean of the groups' scores, none of which counts as less than 0."""
        return float(self.values.mean(axis=(0, 2)).clip(0, 1).mean())

    @property
    def seeds(self) -> int:
        return int(self.values.shape[2])


def interval(sample: Sample) -> Share:
    """A score with its 95% interval."""
    widest = _interval_of_coin_flips(sample)
    if sample.seeds == 1:
        return widest
    found = compare(sample, sample._replace(values=np.zeros_like(sample.values)))
    return Share(sample.mean, max(found.low, widest.low), min(found.high, widest.high))


def compare(first: Sample, second: Sample) -> Difference:
    """The paired t-test of two learners. One seed says nothing about the spread, so it gives 1."""
    difference = first.mean - second.mean
    if min(first.seeds, second.seeds) == 1:
        return Difference(difference, -1.0, 1.0, 1.0)
    found = t_test(difference, *_standard_error(first, second))
    return found._replace(low=max(found.low, -1.0), high=min(found.high, 1.0))


def _standard_error(first: Sample, second: Sample) -> tuple[float, int]:
    """The standard error of the difference between two means, and its degrees of freedom."""
    draws, groups, _ = first.values.shape
    by_seed = first.values.mean(axis=0), second.values.mean(axis=0)
    variance = _paired_variance(*by_seed)
    if draws > 1:
        by_draw = first.values.mean(axis=2).T, second.values.mean(axis=2).T
        variance += _paired_variance(*by_draw)
    variance += max(_unseen_variance(first), _unseen_variance(second))
    repeats = min(_repeats(first), _repeats(second))
    return variance**0.5, groups * (repeats - 1)


def _paired_variance(first: Array, second: Array) -> float:
    """The variance of the difference between the means of two [group, repeat] arrays.

    With n repeats each, a group adds the usual s²/n of its paired differences. If one learner has
    more repeats, the further ones count too, without a partner.
    """
    groups = len(first)
    deviations = np.zeros((groups, max(first.shape[1], second.shape[1])))
    for sign, values in ((1, first), (-1, second)):
        n = values.shape[1]
        centred = values - values.mean(axis=1, keepdims=True)
        deviations[:, :n] += sign * centred / np.sqrt(n * (n - 1))
    return float(np.sum(deviations**2)) / groups**2


def _unseen_variance(sample: Sample) -> float:
    """An allowance for outcomes so rare that no seed met them.

    Without it, a learner that fails one run in twenty would often get an interval of width 0.
    """
    runs = sample.values[0].size * sample.runs_per_value
    unseen_rate = 1 - _CHANCE_TO_GO_UNSEEN ** (1 / runs)
    return float(sample.span * unseen_rate / _NORMAL_QUANTILE) ** 2


def _repeats(sample: Sample) -> int:
    """How many of a group's values are independent. All draws use the same seeds."""
    draws = len(sample.values)
    return sample.seeds if draws == 1 else min(draws, sample.seeds)


def _interval_of_coin_flips(sample: Sample) -> Share:
    """The interval if every run gave all or nothing. No scores vary more, so none needs a wider."""
    runs = sample.values.shape[1] * _repeats(sample) * sample.runs_per_value
    _, low, high = share(1 - (1 - sample.mean) / sample.span, runs)
    return Share(sample.mean, max(0.0, 1 - (1 - low) * sample.span), 1 - (1 - high) * sample.span)
