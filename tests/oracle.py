"""The manual's rules by brute force, sharing no code with the package's tables or solver.

A state here holds everybody's health, even where the package leaves some out.
"""

from itertools import product
from math import prod

import numpy as np
import pytest

from gathershare.envs.core.observations import Observer, Position
from gathershare.envs.theory import value_table


def change_of(rules):
    """For the games in `changed_games.py`."""
    return getattr(rules, "change", "")


def shares(rules, proposer, health, split):
    n, change = rules.players, change_of(rules)
    food = rules.abundance * health[proposer] / (rules.health_levels - 1)
    if change == "tired players gather" and not health[proposer]:
        food = 0.8 * rules.abundance
    if change == "only the fittest gather" and food < rules.abundance:
        food = 0
    if split is None:
        return [-0.1 * (change == "rejection costs")] * n
    given = food / n * (1 - rules.inequity * split / (rules.splits - 1))
    return [food - (n - 1) * given if seat == proposer else given for seat in range(n)]


def chances(rules):
    return (0.9, 0.1) if change_of(rules) == "other luck" else rules.chances


def successors(rules, health, paid):
    """{(proposer, health): probability} after a meal."""
    top, each, change = rules.health_levels - 1, [], change_of(rules)
    eta, rho = (0.2, 0.7) if change == "other luck" else (rules.noise, rules.recovery)
    for before, share in zip(health, paid, strict=True):
        is_fed = share >= rules.threshold - 1e-12 or (change == "rest heals" and not any(paid))
        level = min(before + 1, top) if is_fed else max(before - 1, 0)
        if change == "tiredness lasts" and not before:
            level = 0
        each.append([(level, 1 - eta), (top, eta * rho), (0, eta * (1 - rho))])
    found = {}
    for draws in product(*each):
        for proposer, chance in enumerate(chances(rules)):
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


class Game:
    """Every state, with its pay and moves, and what the policies do there."""

    def __init__(self, rules, policies, preferences=()):
        n, splits, self.observer = rules.players, rules.splits, Observer(rules)
        self.rules, self.answered = rules, rules.sharing != "dictator"
        answers = (True, False) if self.answered else (True,)
        histories = list(product(product(range(splits), answers), repeat=n * rules.memory))
        healths = list(product(range(rules.health_levels), repeat=n))
        self.states = states = list(product(range(n), healths, histories))
        number = {state: k for k, state in enumerate(states)}
        self.start = [number[proposer, healths[-1], histories[0]] for proposer in range(n)]
        self.proposers = np.array([state[0] for state in states])
        self.pay = pay = np.zeros((len(states), splits, 2, n))  # [state, split, rejected, seat]
        self.reward = np.zeros(pay.shape)
        self.paid = np.array([[is_paid(rules, k, a) for a in range(splits)] for k in range(splits)])
        self.moves = np.zeros((len(states), splits, 2, len(states)))
        self.offer, self.accept = np.zeros((len(states), splits)), np.ones((len(states), splits))
        for k, (proposer, health, records) in enumerate(states):
            self.offer[k] = policies[proposer](self.observation(k, proposer, 0))
            for split, accepted in product(range(splits), answers):
                cell, after = (k, split, int(not accepted)), list(records)
                if records and any(any(shares(rules, proposer, health, k)) for k in (0, None)):
                    after[proposer] = split, accepted
                pay[cell] = shares(rules, proposer, health, split if accepted else None)
                mine = [felt(pay[cell], seat, own) for seat, own in enumerate(preferences)]
                self.reward[cell] = mine or pay[cell]
                for state, chance in successors(rules, health, pay[cell]).items():
                    self.moves[cell][number[*state, tuple(after)]] = chance
                if not accepted:
                    answer = policies[1 - proposer](self.observation(k, 1 - proposer, split + 1))
                    self.accept[k, split] = answer @ self.paid[split]

    def observation(self, k, seat, stage):
        proposer, health, records = self.states[k]
        codes = [split + self.rules.splits * (not accepted) for split, accepted in records]
        shown = health if self.observer.tracked > 1 else [health[proposer]]
        return self.observer.one(seat, Position(proposer, shown, codes), stage)

    def solve(self, seat, best=False, food=False):
        """By value iteration: [state] values, [state, split] and [state, split, answer] ones."""
        values, mine = np.zeros(len(self.states)), self.proposers == seat
        reward = (self.pay if food else self.reward)[..., seat]
        for _ in range(int(30 / (1 - self.rules.discount))):
            worth = reward + self.rules.discount * (self.moves @ values)
            answered = np.where(self.paid, worth[..., :1], worth[..., 1:])
            offered = self.accept * worth[..., 0] + (1 - self.accept) * worth[..., 1]
            if best and self.answered:
                offered[~mine] = answered.max(axis=-1)[~mine]
            values = np.where(mine & best, offered.max(axis=1), (self.offer * offered).sum(axis=1))
        return values, offered, answered

    def alive(self):
        """[state] whether some play from there leads to any pay."""
        alive = self.pay.any(axis=(1, 2, 3))
        for _ in self.states:
            alive = alive | (self.moves.sum(axis=(1, 2)) @ alive > 0)
        return alive

    def visits(self):
        """[state] discounted rounds while the game is alive."""
        ends = self.offer[..., None] * np.stack([self.accept, 1 - self.accept], axis=-1)
        moves = np.einsum("ska,skat->st", ends, self.moves)
        now, total = np.bincount(self.start, chances(self.rules), len(self.states)), 0
        for _ in range(int(30 / (1 - self.rules.discount))):
            total, now = total + now, self.rules.discount * now @ moves
        return total * self.alive()


def judge(rules, policies, preferences=()):
    """Food values from the start, and the felt NashConv and worst gain."""
    game = Game(rules, policies, preferences)
    values, nash_conv, worst = [], 0, 0
    for seat in range(rules.players):
        (own, own_offered, _), (best, best_offered, _) = game.solve(seat), game.solve(seat, True)
        food = game.solve(seat, food=True)[0] if preferences else own
        values.append(food[game.start] @ chances(rules))
        nash_conv += (best - own)[game.start] @ chances(rules)
        worst = max(worst, (best - own).max(), (best_offered - own_offered).max())
    return values, nash_conv, worst


def value_rows(rules, policies, preferences=()):
    """{observation: [(visits, value, action values) of each state that shows it]}."""
    game, found = Game(rules, policies, preferences), {}
    visits = game.visits()
    for seat in range(rules.players):
        values, offered, answered = game.solve(seat)
        for k, proposer in enumerate(game.proposers):
            rows = [(visits[k], values[k], offered[k] if seat == proposer else values[k])]
            for split in range(rules.splits * game.answered):
                worth = offered[k, split] if seat == proposer else answered[k, split]
                rows.append((visits[k] * game.offer[k, split], offered[k, split], worth))
            for stage, row in enumerate(rows):
                found.setdefault(tuple(game.observation(k, seat, stage)), []).append(row)
    return found


def check_value_table(rules, policies, preferences=()):
    expected = value_rows(rules, policies, preferences)
    table = value_table(rules, policies, preferences=preferences)
    assert sorted(tuple(row.observation) for row in table) == sorted(expected)
    for row in table:
        sharing_it = expected[tuple(row.observation)]
        assert row.probabilities == pytest.approx(policies[row.seat](row.observation))
        assert row.visits == pytest.approx(sum(visits for visits, _, _ in sharing_it), abs=1e-9)
        for _, value, action_values in sharing_it:
            assert row.value == pytest.approx(value, abs=1e-9)
            assert np.abs(np.subtract(row.action_values, action_values)).max() < 1e-9
