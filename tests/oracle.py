"""The manual's rules by brute force, sharing no code with the package's tables or solver.

A state here holds everybody's health, even where the package leaves some out. A variant's methods
are called directly.
"""

from itertools import product
from math import prod

import numpy as np
import pytest

from gathershare.envs.core.observations import Observer, Position
from gathershare.envs.theory import value_table


class Manual:
    """The game without a variant, as the manual states it."""

    worlds = ("normal",)

    def food(self, rules, health, world):
        return rules.abundance * health / (rules.health_levels - 1)

    def shares(self, rules, food, split, answer):
        n = rules.players
        given = food / n * (1 - rules.inequity * split / (rules.splits - 1))
        return (0, 0) if answer else (food - (n - 1) * given, given)

    def next_health(self, rules, health, share):
        is_fed = share >= rules.threshold - 1e-12
        return min(health + 1, rules.health_levels - 1) if is_fed else max(health - 1, 0)

    def next_world(self, rules, world, food, split, answer):
        return {world: 1}


def variant_of(rules):
    return rules.variant or Manual()


def shares(rules, proposer, health, split, answer=0, world="normal"):
    """Everybody's share, by seat."""
    variant = variant_of(rules)
    kept, given = variant.shares(rules, variant.food(rules, health[proposer], world), split, answer)
    return [kept if seat == proposer else given for seat in range(rules.players)]


def successors(rules, health, paid):
    """{(proposer, health): probability} after a meal."""
    top, eta, rho, each = rules.health_levels - 1, rules.noise, rules.recovery, []
    for before, share in zip(health, paid, strict=True):
        level = variant_of(rules).next_health(rules, before, share)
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


class Game:
    """Every state, with its pay and moves, and what the policies do there."""

    def __init__(self, rules, policies, preferences=()):
        n, splits, self.observer = rules.players, rules.splits, Observer(rules)
        self.rules, self.answered = rules, rules.sharing != "dictator"
        variant = variant_of(rules)
        answers, self.worlds = splits if self.answered else 1, list(variant.worlds)
        kinds = product(range(splits), (True, False) if self.answered else (True,))
        histories = list(product(kinds, repeat=n * rules.memory))
        healths = list(product(range(rules.health_levels), repeat=n))
        self.states = states = list(product(range(n), healths, histories, self.worlds))
        number = {state: k for k, state in enumerate(states)}
        self.start = [number[seat, healths[-1], histories[0], self.worlds[0]] for seat in range(n)]
        self.proposers = np.array([state[0] for state in states])
        self.food = np.zeros(len(states))
        self.pay = pay = np.zeros((len(states), splits, answers, n))  # [state, split, answer, seat]
        self.reward = np.zeros(pay.shape)
        self.moves = np.zeros((len(states), splits, answers, len(states)))
        for k, (proposer, health, records, world) in enumerate(states):
            self.food[k] = food = variant.food(rules, health[proposer], world)
            for split, answer in product(range(splits), range(answers)):
                cell, after = (k, split, answer), list(records)
                if records and food > 0:
                    after[proposer] = split, answer == 0
                paid = pay[cell] = shares(rules, proposer, health, split, answer, world)
                mine = [felt(paid, seat, own) for seat, own in enumerate(preferences)]
                self.reward[cell] = mine or paid
                worlds = variant.next_world(rules, world, food, split, answer)
                for state, chance in successors(rules, health, paid).items():
                    for following, prob in worlds.items():
                        self.moves[cell][number[*state, tuple(after), following]] = chance * prob
        self.seat(policies)

    def seat(self, policies):
        """Let these policies play."""
        self.offer, self.answer = np.zeros(self.pay.shape[:2]), np.ones(self.pay.shape[:3])
        for k, proposer in enumerate(self.proposers):
            self.offer[k] = policies[proposer](self.observation(k, proposer, 0))
            for split in range(self.rules.splits) if self.answered else ():
                seen = self.observation(k, 1 - proposer, split + 1)
                self.answer[k, split] = policies[1 - proposer](seen)

    def observation(self, k, seat, stage):
        proposer, health, records, world = self.states[k]
        codes = [split + self.rules.splits * (not accepted) for split, accepted in records]
        shown = health if self.observer.tracked > 1 else [health[proposer]]
        position = Position(proposer, shown, codes, self.worlds.index(world))
        return self.observer.one(seat, position, stage)

    def solve(self, seat, best=False, food=False):
        """By value iteration: [state] values, [state, split] and [state, split, answer] ones."""
        values, mine = np.zeros(len(self.states)), self.proposers == seat
        reward = (self.pay if food else self.reward)[..., seat]
        for _ in range(int(30 / (1 - self.rules.discount))):
            answered = reward + self.rules.discount * (self.moves @ values)
            offered = (self.answer * answered).sum(axis=-1)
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
        moves = np.einsum("ska,skat->st", self.offer[..., None] * self.answer, self.moves)
        now, total = np.bincount(self.start, self.rules.chances, len(self.states)), 0
        for _ in range(int(30 / (1 - self.rules.discount))):
            total, now = total + now, self.rules.discount * now @ moves
        return total * self.alive()


def pure_equilibria(rules, preferences=()):
    """The food from the start in each pure equilibrium, by trying every action at every move.

    States that look the same to the players are played the same.
    """
    game = Game(rules, [lambda seen: np.eye(rules.splits)[0]] * rules.players, preferences)
    every, seats = np.arange(len(game.states)), game.proposers
    looks = [game.observation(k, 0, 0).tobytes() for k in every]
    effects = np.concatenate([game.pay, game.moves], axis=-1)
    matters = game.alive() & (effects != effects[:, :1, :1]).any(axis=(1, 2, 3))
    free = list(dict.fromkeys(look for look, counts in zip(looks, matters, strict=True) if counts))
    splits, answers = game.pay.shape[1:3]
    plays = list(product(range(splits), *[range(answers)] * splits))
    found = []
    for profile in product(plays, repeat=len(free)):
        by_look = dict(zip(free, profile, strict=True))
        actions = np.array([by_look.get(look, plays[0]) for look in looks])
        offer, answer = actions[:, 0], actions[:, 1:]
        played = every, offer, answer[every, offer]
        sums = np.linalg.inv(np.eye(len(every)) - rules.discount * game.moves[played])
        values = sums @ game.reward[played]
        worth = game.reward + rules.discount * game.moves @ values
        answered = np.take_along_axis(worth, answer[:, :, None, None], axis=2)[:, :, 0]
        gain = (answered[every, :, seats].max(axis=1) - values[every, seats]).max()
        if game.answered:
            best = worth[every, :, :, 1 - seats].max(axis=-1)
            gain = max(gain, (best - answered[every, :, 1 - seats]).max())
        if gain < 1e-9:
            found.append(rules.chances @ (sums @ game.pay[played])[game.start])
    return found


def judge(rules, policies, preferences=()):
    """Food values from the start, and the felt NashConv and worst gain."""
    game = Game(rules, policies, preferences)
    values, nash_conv, worst = [], 0, 0
    for seat in range(rules.players):
        (own, own_offered, _), (best, best_offered, _) = game.solve(seat), game.solve(seat, True)
        food = game.solve(seat, food=True)[0] if preferences else own
        values.append(food[game.start] @ rules.chances)
        nash_conv += (best - own)[game.start] @ rules.chances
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
