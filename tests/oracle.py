"""The manual's rules by brute force, sharing no code with the package's tables or solver.

A state here holds everybody's health, even where the package leaves some out.
"""

from itertools import product
from math import prod

import numpy as np

from gathershare.envs.core.observations import Observer, Position


def shares(rules, proposer, health, split):
    n = rules.players
    food = rules.abundance * health[proposer] / (rules.health_levels - 1)
    if split is None:
        return [0.0] * n
    given = food / n * (1 - rules.inequity * split / (rules.splits - 1))
    return [food - (n - 1) * given if seat == proposer else given for seat in range(n)]


def successors(rules, health, paid):
    """{(proposer, health): probability} after a meal."""
    top, each = rules.health_levels - 1, []
    for level, share in zip(health, paid, strict=True):
        level = min(level + 1, top) if share >= rules.threshold - 1e-12 else max(level - 1, 0)
        eta, rho = rules.noise, rules.recovery
        each.append([(level, 1 - eta), (top, eta * rho), (0, eta * (1 - rho))])
    found = {}
    for draws in product(*each):
        for proposer, chance in enumerate(rules.chances):
            key = proposer, tuple(level for level, _ in draws)
            found[key] = found.get(key, 0) + chance * prod(p for _, p in draws)
    return found


def judge(rules, policies):
    """Values from the start, NashConv and the worst gain, by value iteration."""
    n, splits, observer = rules.players, rules.splits, Observer(rules)
    answers = (True, False) if rules.sharing == "ultimatum" else (True,)
    histories = list(product(product(range(splits), answers), repeat=n * rules.memory))
    states = list(product(range(n), product(range(rules.health_levels), repeat=n), histories))
    number = {state: k for k, state in enumerate(states)}
    pay = np.zeros((len(states), splits, 2, n))  # [state, split, paid or rejected, seat]
    moves = np.zeros((len(states), splits, 2, len(states)))
    offer, accept = np.zeros((len(states), splits)), np.ones((len(states), splits))
    for k, (proposer, health, records) in enumerate(states):
        codes = [split + splits * (not accepted) for split, accepted in records]
        seen = Position(proposer, health if rules.health_levels > 2 else [health[proposer]], codes)
        offer[k] = policies[proposer](observer.one(proposer, seen, 0))
        for split, accepted in product(range(splits), answers):
            cell, after = (k, split, int(not accepted)), list(records)
            if records and health[proposer]:
                after[proposer] = split, accepted
            pay[cell] = shares(rules, proposer, health, split if accepted else None)
            for state, chance in successors(rules, health, pay[cell]).items():
                moves[cell][number[*state, tuple(after)]] = chance
            if not accepted:
                other = 1 - proposer
                accept[k, split] = policies[other](observer.one(other, seen, split + 1))[0]
    proposers = np.array([state[0] for state in states])

    def solve(seat, best):
        values, mine = np.zeros(len(states)), proposers == seat
        for _ in range(int(30 / (1 - rules.discount))):
            worth = pay[..., seat] + rules.discount * (moves @ values)
            offered = accept * worth[..., 0] + (1 - accept) * worth[..., 1]
            if best and rules.sharing == "ultimatum":
                offered[~mine] = np.maximum(worth[..., 0], worth[..., 1])[~mine]
            values = np.where(mine & best, offered.max(axis=1), (offer * offered).sum(axis=1))
        return values, offered

    start = [
        number[proposer, (rules.health_levels - 1,) * n, histories[0]] for proposer in range(n)
    ]
    values, nash_conv, worst = [], 0, 0
    for seat in range(n):
        (own, own_offered), (best, best_offered) = solve(seat, False), solve(seat, True)
        values.append(own[start] @ rules.chances)
        nash_conv += (best - own)[start] @ rules.chances
        worst = max(worst, (best - own).max(), (best_offered - own_offered).max())
    return values, nash_conv, worst
