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


def felt(paid, seat, own):
    """What a seat with the preferences `own` feels about everybody's shares."""
    mine, others = paid[seat], [share for k, share in enumerate(paid) if k != seat]
    return (
        mine
        + own.altruism * np.mean(others)
        - own.envy * np.mean([max(share - mine, 0) for share in others])
        - own.guilt * np.mean([max(mine - share, 0) for share in others])
    )


def is_paid(rules, split, answer):
    """For the game's sharing modules, and for those in `sharing_modules.py`."""
    return {
        "dictator": True,
        "ultimatum": answer == 0,
        "reversed": answer == 1,
        "fair_stands": split == 0 or answer == 1,
        "ignored": True,
    }[rules.sharing]


def judge(rules, policies, preferences=()):
    """Food values from the start, and the felt NashConv and worst gain, by value iteration."""
    n, splits, observer = rules.players, rules.splits, Observer(rules)
    answers = (True, False) if rules.sharing != "dictator" else (True,)
    histories = list(product(product(range(splits), answers), repeat=n * rules.memory))
    states = list(product(range(n), product(range(rules.health_levels), repeat=n), histories))
    number = {state: k for k, state in enumerate(states)}
    pay = np.zeros((len(states), splits, 2, n))  # [state, split, paid or rejected, seat]
    reward = np.zeros(pay.shape)
    paid = np.array([[is_paid(rules, k, a) for a in range(splits)] for k in range(splits)])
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
            mine = [felt(pay[cell], seat, own) for seat, own in enumerate(preferences)]
            reward[cell] = mine or pay[cell]
            for state, chance in successors(rules, health, pay[cell]).items():
                moves[cell][number[*state, tuple(after)]] = chance
            if not accepted:
                other = 1 - proposer
                answer = policies[other](observer.one(other, seen, split + 1))
                accept[k, split] = answer @ paid[split]
    proposers = np.array([state[0] for state in states])

    def solve(seat, best, reward=reward):
        values, mine = np.zeros(len(states)), proposers == seat
        for _ in range(int(30 / (1 - rules.discount))):
            worth = reward[..., seat] + rules.discount * (moves @ values)
            offered = accept * worth[..., 0] + (1 - accept) * worth[..., 1]
            if best and rules.sharing != "dictator":
                offered[~mine] = np.where(paid, worth[..., :1], worth[..., 1:]).max(axis=-1)[~mine]
            values = np.where(mine & best, offered.max(axis=1), (offer * offered).sum(axis=1))
        return values, offered

    start = [
        number[proposer, (rules.health_levels - 1,) * n, histories[0]] for proposer in range(n)
    ]
    values, nash_conv, worst = [], 0, 0
    for seat in range(n):
        (own, own_offered), (best, best_offered) = solve(seat, False), solve(seat, True)
        food = solve(seat, False, pay)[0] if preferences else own
        values.append(food[start] @ rules.chances)
        nash_conv += (best - own)[start] @ rules.chances
        worst = max(worst, (best - own).max(), (best_offered - own_offered).max())
    return values, nash_conv, worst
