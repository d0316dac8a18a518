"""Replicator dynamics: in a large population, the kinds that eat more than the average spread.

`food[i, j]` is what kind i eats when it meets kind j, and x[i] is the share of the population that
is of kind i. Pairs meet at random, so kind i eats f[i] = Σ_j food[i, j]·x[j] on average, and

    dx[i]/dt = x[i] · (f[i] − Σ_j x[j]·f[j]).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint
from scipy.special import softmax

from gathershare.envs.core.arrays import Array

DURATION = 10_000
"""How long a population evolves, with food in units of the table's largest entry. In this time, a
kind that always eats 0.1% more than another comes to outnumber it 22,000 times."""

_POINTS = 401
_SETTLED_WITHIN = 0.01


class Evolved(NamedTuple):
    """Where a population ends. Each number is a mean over the second half of `DURATION`.

    Attributes:
        shares: [kind] the shares of the population, which add up to 1.
        food: what the average member eats.
        is_settled: whether the shares had stopped moving. They may cycle for ever, as in
            rock-paper-scissors.
    """

    shares: Array
    food: float
    is_settled: bool


def trajectory(food: Array, times: Array) -> Array:
    """[time, kind] the shares at the given times, from equal shares at the first."""
    one_of_each, class_of = _classes(food)

    # The logarithms of the shares are integrated, so that no share can step below 0.
    def growth(log_shares: Array, _: float) -> Array:
        shares = np.exp(log_shares - log_shares.max())[class_of]
        shares /= shares.sum()
        eaten = food @ shares
        advantage: Array = eaten[one_of_each] - shares @ eaten
        return advantage

    start = np.zeros(len(one_of_each))
    log_shares = odeint(growth, start, times, rtol=1e-9, atol=1e-9, mxstep=10**6)
    shares: Array = softmax(log_shares[:, class_of], axis=1)
    return shares


def _classes(food: Array) -> tuple[Array, Array]:
    """Sort the kinds into classes whose shares stay equal: a member of each, and each kind's class.

    Members of a class eat the same in total beside each class. If they were followed one by one,
    a rounding error could grow until one of them had driven out the others.
    """
    class_of = np.zeros(len(food), int)
    while True:
        totals = (food @ np.eye(class_of.max() + 1)[class_of]).round(9)
        marks = np.column_stack([class_of, totals])
        _, one_of_each, finer = np.unique(marks, axis=0, return_index=True, return_inverse=True)
        if finer.max() == class_of.max():
            return one_of_each, class_of
        class_of = finer.ravel()


def relative(food: Array) -> Array:
    """Food in units of the largest entry, rounded so that rounding errors break no tie.

    In a variant of the game food can be negative, so it is the size of an entry that counts.
    """
    return np.round(food / (np.abs(food).max() or 1), 9)


@lru_cache(maxsize=16)  # Different seeds often give the same table.
def _second_half(food: tuple[tuple[float, ...], ...]) -> Array:
    return trajectory(np.array(food), np.linspace(0, DURATION, _POINTS))[_POINTS // 2 :]


def evolve(food: Array) -> Evolved:
    """Let a population evolve from equal shares."""
    late = _second_half(tuple(map(tuple, relative(food))))
    eaten = np.einsum("ti,ij,tj->t", late, food, late)
    is_settled = np.ptp(late, axis=0).max() < _SETTLED_WITHIN
    return Evolved(late.mean(axis=0), float(eaten.mean()), bool(is_settled))
