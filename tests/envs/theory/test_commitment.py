"""The ceiling of shaping is reached by its own policy, and by no policy of a fine grid exceeded."""

import random
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import oracle
import pytest
from variants import GAMES

from gathershare.envs import Rules, Variant
from gathershare.envs.theory import commitment, commitment_exact, solve

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ULTIMATUM = {"sharing": "ultimatum"}


@dataclass(frozen=True)
class AnyShares(Variant):
    """Only a healthy proposer has a decision, but each move pays and feeds as it happens to."""

    seed: int = 0

    def shares(self, rules, food, split, answer):
        rng = random.Random(repr((self.seed, split, answer)))
        return food * rng.uniform(-0.2, 1), food * rng.uniform(-0.2, 1)


def drawn_game(seed, **fields):
    rng = random.Random(seed)
    return Rules(
        rng.uniform(-0.9, 0.9),
        rng.uniform(0.1, 1),
        rng.uniform(0.3, 0.8),
        noise=rng.choice([0, rng.uniform(0, 0.3)]),
        recovery=rng.random(),
        **fields,
    )


def best_on_a_grid(rules, leader, steps):
    """By brute force, in a game of two splits. With one step, it tries the pure commitments."""
    game = oracle.Game(rules, [lambda seen: np.eye(2)[0]] * 2)
    fed = np.flatnonzero(game.food)

    def policies(seat, chances):
        """[policy, stage, state, action], with ones where the other player moves."""
        stages = range(1 + 2 * game.answered)
        rows = [(stage, k) for stage in stages for k in fed]
        rows = [(stage, k) for stage, k in rows if (game.proposers[k] == seat) == (stage == 0)]
        seen = [game.observation(k, seat, stage).tobytes() for stage, k in rows]
        distinct = list(dict.fromkeys(seen))
        first = np.array(list(product(chances, repeat=len(distinct))))
        found = np.ones((len(first), len(stages), len(game.states), 2))
        found[:, :, game.food == 0, 1] = 0
        for (stage, k), look in zip(rows, seen, strict=True):
            chance = first[:, distinct.index(look)]
            found[:, stage, k] = np.stack([chance, 1 - chance], axis=-1)
        return found

    both = policies(leader, np.linspace(0, 1, steps + 1))[:, None] * policies(1 - leader, [0, 1])
    answers = both[:, :, 1:].swapaxes(2, 3) if game.answered else 1
    played = both[:, :, 0, :, :, None] * answers
    moves = np.einsum("lfska,skat->lfst", played, game.moves, optimize=True)
    pay = np.einsum("lfska,skai->lfsi", played, game.pay, optimize=True)
    values = np.linalg.solve(np.eye(len(game.states)) - rules.discount * moves, pay)
    values = np.array(rules.chances) @ values[:, :, game.start]
    followers = values[..., 1 - leader]
    is_best = followers >= followers.max(axis=1, keepdims=True) - 1e-11
    return values[..., leader][is_best].max()


def assert_reached(rules, leader, found):
    """The response is a best one, and the two policies give the values that are claimed."""
    policies = [found.policy, found.response] if leader == 0 else [found.response, found.policy]
    game = oracle.Game(rules, policies)
    values = [game.solve(seat)[0][game.start] @ rules.chances for seat in (0, 1)]
    best = game.solve(1 - leader, best=True)[0][game.start] @ rules.chances
    assert found.values == pytest.approx(values, abs=1e-9)
    assert found.value == pytest.approx(values[leader], abs=1e-9)
    assert values[1 - leader] == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("leader", [0, 1])
@pytest.mark.parametrize("seed", range(20))
def test_the_dictator_game_agrees_with_a_fine_grid(seed, leader):
    rules = drawn_game(seed)
    found = commitment(rules, leader)
    assert found.is_exact
    assert_reached(rules, leader, found)
    assert -1e-9 <= found.value - best_on_a_grid(rules, leader, 2000) < 1e-3


@pytest.mark.parametrize("noise", [0, 0.1])
def test_the_leader_is_just_generous_enough_to_leave_the_other_indifferent(noise):
    """By the theory page's formula for the mixed equilibrium."""
    delta, g, own, other = 0.5, 0.6 * (1 - noise), 0.75, 0.25
    found = commitment(Rules(0.5, delta, 0.6, noise=noise), 0)
    mixed = (delta - g * own) * (1 - g * other) / (g * own * (delta + g * other))
    assert found.generosity == pytest.approx((mixed, 1), abs=1e-9)
    assert found.pays


@pytest.mark.parametrize("seed", range(12))
def test_no_point_of_a_grid_beats_it_in_an_ultimatum(seed):
    rules = drawn_game(seed, variant=AnyShares(seed) if seed % 3 else None, **ULTIMATUM)
    found = commitment(rules, seed % 2)
    assert found.is_exact
    assert_reached(rules, seed % 2, found)
    assert found.value >= best_on_a_grid(rules, seed % 2, 10) - 1e-9


@pytest.mark.parametrize("seed", range(6))
def test_no_search_beats_it_with_more_splits(seed, monkeypatch):
    rules = drawn_game(seed, splits=3, variant=AnyShares(seed), **ULTIMATUM if seed % 2 else {})
    found = commitment(rules, 0)
    assert found.is_exact
    assert_reached(rules, 0, found)
    monkeypatch.setattr(commitment_exact, "MAX_MOVES", 0)
    assert found.value >= commitment(rules, 0, seed=1).value - 1e-7


def test_the_leaders_value_has_no_slope_at_the_level_points_of_a_line():
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(2, 20, 3, 3))
    start, origin, direction = rng.normal(size=(3, 3))
    with np.errstate(invalid="ignore"):
        level = commitment_exact._level_points(first, second, start, origin, direction)

    def value(pair, distance):
        equations = np.array([first[pair], second[pair]]) @ (origin + distance * direction)
        return start @ [*np.linalg.solve(equations[:, :2], -equations[:, 2]), 1]

    found = np.argwhere(np.isfinite(level))
    assert len(found) > 10
    for pair, root in found:
        before, after = (value(pair, level[pair, root] + step) for step in (-1e-5, 1e-5))
        assert before == pytest.approx(after, rel=1e-8)


def test_a_threat_to_reject_earns_the_weaker_player_equal_splits():
    found = commitment(Rules(-0.5, discount=0.6, **ULTIMATUM), 0)
    assert found.values == pytest.approx((1.25, 1.25))
    assert found.nash_value == pytest.approx(0.5615, abs=1e-4)


def test_where_committing_does_not_pay_the_policy_is_the_equilibrium():
    found = commitment(Rules(), 1)
    assert (found.generosity, found.pays, found.is_exact) == ((1, 1), False, True)
    assert found.value == pytest.approx(found.nash_value)


def test_with_memory_a_search_finds_an_extortion_and_calls_it_a_lower_bound():
    rules = Rules(noise=0.6, recovery=1, memory=1)
    found = commitment(rules, 0)
    assert not found.is_exact
    assert_reached(rules, 0, found)
    assert best_on_a_grid(rules, 0, 1) == pytest.approx(5)
    assert found.value > 5.24


@pytest.mark.parametrize(
    "rules",
    [
        drawn_game(1, memory=1),
        drawn_game(2, health_levels=3, threshold=0.25),
        GAMES["seasons"],
        GAMES["seasons ultimatum"],
    ],
    ids=["memory", "health levels", "seasons", "seasons ultimatum"],
)
def test_a_lower_bound_is_below_no_equilibrium_and_no_pure_commitment(rules):
    found = commitment(rules, 0)
    assert_reached(rules, 0, found)
    assert found.nash_value == max(one.values[0] for one in solve(rules).equilibria)
    assert found.value >= max(found.nash_value, best_on_a_grid(rules, 0, 1)) - 1e-9


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_of_food_changes_nothing(scale):
    rules = Rules(0.5, discount=0.6)
    scaled = commitment(replace(rules, abundance=scale, threshold=scale / 2), 0)
    assert scaled.value / scale == pytest.approx(commitment(rules, 0).value, rel=1e-9)


@pytest.mark.parametrize(
    ("rules", "leader", "words"),
    [(Rules(players=3), 0, "two players"), (Rules(), 2, "leader"), ("game", 0, "must be a Rules")],
)
def test_bad_input_is_named(rules, leader, words):
    with pytest.raises(ValueError, match=words):
        commitment(rules, leader)
