"""Comparing numbers: ties, intervals for shares, the paired t-test, and Holm's correction."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gathershare.experiments.reporting.terminal import listed

SIGNIFICANCE = 0.05
_MOST_LETTERS_IN_NAMES = 60
Name = TypeVar("Name")


def are_tied(first: Any, second: Any) -> Any:
    """Whether two numbers, or the entries of two arrays, differ by no more than rounding errors."""
    return np.isclose(first, second, rtol=1e-9, atol=1e-12)


def tied_with_first(ranked: Mapping[Name, float]) -> list[Name]:
    """The winners of a ranking that has the best first. There are several if they tie."""
    scores = list(ranked.values())
    return [name for name, score in ranked.items() if are_tied(score, scores[0])]


def few_names(names: Sequence[str]) -> str:
    """Names for a headline, in which a long list is cut to "a, b and 5 others"."""
    if len(names) <= 3 or len(listed(names)) <= _MOST_LETTERS_IN_NAMES:
        return listed(names)
    return listed([*names[:2], f"{len(names) - 2:,} others"])


def distinct_texts(first: float, second: float, form: str) -> tuple[str, str]:
    """Two numbers in a form such as ".3f", with more digits if they differ but would look equal."""
    digits, notation = int(form[1:-1]), form[-1]
    while True:
        texts = f"{first:.{digits}{notation}}", f"{second:.{digits}{notation}}"
        if texts[0] != texts[1] or are_tied(first, second) or np.isnan(first):
            return texts
        digits += 1


class Share(NamedTuple):
    """A mean with its 95% interval."""

    mean: float
    low: float
    high: float


def share(mean: float, runs: float) -> Share:
    """Clopper and Pearson's interval for the mean of this many independent scores from 0 to 1.

    It covers at least 95% with any number of runs, however few, and also when their chances differ.
    Scores between 0 and 1 vary less than coin flips with the same mean, so it holds for those too.
    """
    from scipy.special import betaincinv

    hits, misses = mean * runs, (1 - mean) * runs
    low = float(betaincinv(hits, misses + 1, 0.025)) if hits > 1e-9 else 0.0
    high = float(betaincinv(hits + 1, misses, 0.975)) if misses > 1e-9 else 1.0
    return Share(mean, low, high)


class Difference(NamedTuple):
    """One mean less another, with its 95% interval and its two-sided p-value."""

    difference: float
    low: float
    high: float
    p: float


def t_test(difference: float, error: float, degrees_of_freedom: int) -> Difference:
    """Student's test of a difference that has this standard error."""
    from scipy.special import stdtr, stdtrit

    if not error:
        return Difference(difference, difference, difference, 0.0 if difference else 1.0)
    margin = float(stdtrit(degrees_of_freedom, 1 - SIGNIFICANCE / 2)) * error
    p = 2 * float(stdtr(degrees_of_freedom, -abs(difference) / error))
    return Difference(difference, difference - margin, difference + margin, p)


def paired_test(first: Any, second: Any) -> Difference:
    """The paired t-test of two arrays of one shape. A pair with a NaN is left out.

    Runs often end in one of just two outcomes, so a few pairs can agree exactly by luck, and the
    t-test would be certain. Separate runs of two equal learners do that with a chance of up to
    2 / 4^pairs, so no p-value is lower than that. It takes three pairs to tell anything apart.
    """
    first, second = np.asarray(first, float), np.asarray(second, float)
    gaps = np.where(are_tied(first, second), 0.0, first - second)
    gaps = gaps[~np.isnan(gaps)]
    pairs = len(gaps)
    if pairs < 2:
        return Difference(float(gaps[0]) if pairs else np.nan, -np.inf, np.inf, 1.0)
    found = t_test(float(gaps.mean()), float(gaps.std(ddof=1)) / pairs**0.5, pairs - 1)
    return found._replace(p=max(found.p, 2 * 0.25**pairs))


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's correction, after which the chance of even one false difference is at most 5%."""
    order = np.argsort(p_values, kind="stable")
    factors = np.arange(len(order), 0, -1)
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(np.take(p_values, order) * factors)
    return [min(1.0, float(p)) for p in corrected]


def p_text(p: float) -> str:
    """A p-value as papers print it."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
