"""The one kind of interval that reports print.

Clopper and Pearson's interval for a share covers at least 95% with any number of runs, however few,
and also when their chances differ. Marks between 0 and 1 vary less than coin flips with the same
mean, so it serves for those too. The price is width, which more seeds buy down.
"""

from typing import NamedTuple


class Share(NamedTuple):
    """A mean with its 95% interval."""

    mean: float
    low: float
    high: float


def share(mean: float, runs: float) -> Share:
    """The interval for the mean of so many independent marks from 0 to 1."""
    from scipy.special import betaincinv

    hits, misses = mean * runs, (1 - mean) * runs
    low = float(betaincinv(hits, misses + 1, 0.025)) if hits > 1e-9 else 0.0
    high = float(betaincinv(hits + 1, misses, 0.975)) if misses > 1e-9 else 1.0
    return Share(mean, low, high)


def difference(first: Share, second: Share) -> Share:
    """The interval for one mean less another, by Newcombe's rule."""
    gap = first.mean - second.mean
    below = ((first.mean - first.low) ** 2 + (second.high - second.mean) ** 2) ** 0.5
    above = ((first.high - first.mean) ** 2 + (second.mean - second.low) ** 2) ** 0.5
    return Share(gap, gap - below, gap + above)
