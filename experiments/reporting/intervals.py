"""Clopper and Pearson's interval for a share.

It covers at least 95% with any number of runs, however few, and also when their chances differ.
Scores between 0 and 1 vary less than coin flips with the same mean, so it holds for those too.
"""

from typing import NamedTuple


class Share(NamedTuple):
    """A mean with its 95% interval."""

    mean: float
    low: float
    high: float


def share(mean: float, runs: float) -> Share:
    """The interval for the mean of this many independent scores from 0 to 1."""
    from scipy.special import betaincinv

    hits, misses = mean * runs, (1 - mean) * runs
    low = float(betaincinv(hits, misses + 1, 0.025)) if hits > 1e-9 else 0.0
    high = float(betaincinv(hits + 1, misses, 0.975)) if misses > 1e-9 else 1.0
    return Share(mean, low, high)
