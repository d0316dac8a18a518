"""A variant's tables, its observations, and what a bad one is told."""

import itertools
import math
import re
from dataclasses import InitVar, dataclass, field, replace

import numpy as np
import pytest
from games import CATALOGUE
from variants import GAMES, LastingTiredness, Seasons, Unchanged

from gathershare.envs import Rules, Variant, batched_env, parallel_env, read_observation
from gathershare.envs.core.dynamics import dynamics
from gathershare.envs.core.observations import Observer
from gathershare.envs.theory import evaluate, solve

each_built_in = pytest.mark.parametrize("rules", CATALOGUE.values(), ids=CATALOGUE)


def with_methods(**attributes):
    return type("Mine", (Variant,), attributes)()


@each_built_in
def test_the_papers_tables_are_those_of_the_plain_methods(rules):
    plain, fast = dynamics(replace(rules, variant=Variant())), dynamics(rules)
    for name, table in vars(fast).items():
        assert np.array_equal(getattr(plain, name), table), name


@each_built_in
def test_a_variant_that_changes_nothing_plays_the_same_game_from_a_seed(rules):
    def played(rules):
        games, rng = batched_env(5, rules), np.random.default_rng(0)
        steps = [games.reset(seed=1)[0]]
        for _ in range(20):
            steps += games.step(rng.integers(rules.splits, size=(5, rules.players)))[:3]
        return [step.tolist() for step in steps]

    assert played(replace(rules, variant=Unchanged())) == played(rules)


def test_a_game_without_a_variant_shows_none_in_its_fields():
    assert Rules().variant is None
    assert "variant" not in vars(Rules())
    assert "variant" not in repr(Rules())
    assert repr(Rules(variant=Seasons())).endswith("memory=0, variant=Seasons(lean=0.6))")


def test_a_rejection_may_burn_half():
    def shares(self, rules, food, split, answer):
        return [share * (0.5 if answer else 1) for share in Variant().shares(rules, food, split, 0)]

    game = parallel_env(sharing="ultimatum", specialization=1, variant=with_methods(shares=shares))
    game.reset(seed=0)
    game.step({"player_0": 1, "player_1": 0})
    assert game.step({"player_0": 0, "player_1": 1})[1] == {"player_0": 0.375, "player_1": 0.125}


@pytest.mark.parametrize("name", ["seasons ultimatum", "seasons memory", "commons"])
def test_both_forms_of_an_observation_show_the_world(name):
    rules = GAMES[name]
    boxes, indices = (Observer(rules, form).every()[:, 0] for form in ("box", "index"))
    seen = [read_observation(rules, box) for box in boxes]
    assert seen == [read_observation(rules, index) for index in indices]
    assert len(set(seen)) == len(seen)
    assert {one.world for one in seen} == set(rules.variant.worlds)
    assert [box[-1] < 0 for box in boxes] == [one.offer is not None for one in seen]


def test_play_starts_in_the_first_world_and_moves_with_its_probabilities():
    rules = Rules(1, threshold=0.1, variant=Seasons())
    game = parallel_env(rules, horizon="fixed", max_cycles=10**6)
    worlds = [read_observation(rules, game.reset(seed=0)[0]["player_1"]).world]
    for _ in range(4000):
        seen = game.step({"player_0": 0, "player_1": 0})[0]
        worlds.append(read_observation(rules, seen["player_1"]).world)
    assert worlds[0] == "rich"
    for world, stays in [("rich", 0.9), ("poor", 0.7)]:
        stayed = [now == then for now, then in itertools.pairwise(worlds) if now == world]
        assert np.mean(stayed) == pytest.approx(stays, abs=0.04)
    assert read_observation(Rules(), 0).world == Variant.worlds[0]


def test_the_shape_changes_where_the_others_health_begins_to_matter():
    games = [Rules(variant=LastingTiredness(extra)) for extra in (0.0, 0.1, 0.2)]
    assert [Observer(rules).tracked for rules in games] == [1, 2, 2]
    assert games[0].shape != games[1].shape == games[2].shape


def test_a_method_may_use_the_rules_as_any_other():
    def food(self, rules, health, world):
        assert isinstance(rules, Rules)
        assert rules == Rules(**vars(rules))
        return Variant().food(replace(rules, abundance=3), health, world)

    assert dynamics(Rules(variant=with_methods(food=food))).food.tolist() == [0, 3]


def test_numpy_numbers_and_booleans_count_as_plain():
    variant = with_methods(
        worlds=range(2),
        food=lambda self, rules, health, world: np.int64(health),
        shares=lambda self, rules, food, split, answer: np.float32([food / 2, food / 2]),
        next_health=lambda self, rules, health, share: np.float64(share) > 0,
        next_world=lambda self, rules, world, food, split, answer: {np.int64(1): np.float64(1)},
    )
    assert evaluate(Rules(variant=variant), lambda seen: 0).values == pytest.approx((5, 5))


def test_new_rules_notice_that_what_a_method_reads_has_changed():
    crop = [1.0]
    variant = with_methods(food=lambda self, rules, health, world: crop[0] * health)
    assert solve(Rules(variant=variant)).phase == "generosity"
    crop[0] = 3.0
    solution = solve(Rules(variant=variant))
    assert (solution.phase, solution.equilibria[0].values) == (
        "selfishness",
        pytest.approx((15, 15)),
    )


def test_the_worlds_may_be_a_field_after_others():
    @dataclass(frozen=True)
    class Named(Variant):
        seed: int
        worlds: tuple = ("a", "b")

    assert Rules(variant=Named(3)).worlds == ("a", "b")


ASKED = {
    "food": "Mine.food(rules, health=0, world='normal')",
    "shares": "Mine.shares(rules, food=0.0, split=0, answer=0)",
    "next_health": "Mine.next_health(rules, health=0, share=0.0)",
    "next_world": "Mine.next_world(rules, world='normal', food=0.0, split=0, answer=0)",
}


@pytest.mark.parametrize(
    ("method", "returned", "cause"),
    [
        ("food", math.nan, "finite number"),
        ("food", "1", "finite number"),
        ("food", None, "finite number"),
        ("food", np.ones(2), "finite number"),
        ("shares", (0.5, math.nan), "two finite numbers"),
        ("shares", (math.inf, 0), "two finite numbers"),
        ("shares", 0.5, "two finite numbers"),
        ("shares", (0.3, 0.3, 0.4), "two finite numbers"),
        ("next_health", 2, "from 0 to 1"),
        ("next_health", -1, "from 0 to 1"),
        ("next_health", 0.5, "whole number"),
        ("next_health", math.nan, "whole number"),
        ("next_world", {"normal": 0.9}, "sum to 1, not 0.9"),
        ("next_world", {}, "sum to 1, not 0"),
        ("next_world", {"normal": math.nan}, "from 0 to 1"),
        ("next_world", {"normal": -1}, "from 0 to 1"),
        ("next_world", {"dry": 1}, "'dry' is an unknown world"),
        ("next_world", "normal", "dict of probabilities"),
    ],
)
def test_a_wrong_answer_is_named_with_its_method_and_arguments(method, returned, cause):
    rules = Rules(variant=with_methods(**{method: lambda *_: returned}))
    expected = re.escape(f"{ASKED[method]} returned {returned!r}, but ") + f".*{cause}"
    for use in (solve, parallel_env):
        with pytest.raises(ValueError, match=expected):
            use(rules)


@pytest.mark.parametrize("method", ASKED)
def test_a_method_that_raises_is_named(method):
    with pytest.raises(ValueError, match=re.escape(f"{ASKED[method]} raised KeyError: 'x'")):
        solve(Rules(variant=with_methods(**{method: lambda *_: {}["x"]})))


def test_a_method_that_answers_differently_when_asked_twice_is_named():
    calls = itertools.count()
    with pytest.raises(ValueError, match=r"Mine.food\(rules, health=1, .* 1.0, and 0.0 .* twice"):
        solve(Rules(variant=with_methods(food=lambda *_: next(calls) % 2)))


class OwnInit(Variant):
    def __init__(self, lean=0.5):
        self.lean = lean


class Undecorated(Variant):
    lean: float = 0.5


@dataclass(frozen=True, eq=False)
class WithoutEq(Variant):
    lean: float = 0.5


@dataclass(frozen=True)
class NotCompared(Variant):
    lean: float = field(default=0.5, compare=False)


@dataclass(frozen=True)
class OnlyGiven(Variant):
    lean: InitVar[float] = 0.5


@pytest.mark.parametrize("kind", [OwnInit, Undecorated, WithoutEq, NotCompared, OnlyGiven])
def test_settings_that_could_get_anothers_tables_are_refused(kind):
    with pytest.raises(ValueError, match=f"settings of {kind.__name__} must be fields.*'lean'"):
        Rules(variant=kind())


@pytest.mark.parametrize(
    ("variant", "message"),
    [
        (Seasons, r"not a class: give Seasons\(\)"),
        ("mine:Seasons", "subclass of Variant"),
        (Seasons([0.5]), r"Seasons.lean must be .*tuple of those, not \[0.5\]"),
        (Seasons((abs,)), "Seasons.lean must be"),
        (Seasons(math.nan), "Seasons.lean must be a finite number"),
        (with_methods(worlds="rich"), "Mine.worlds must be a tuple"),
        (with_methods(worlds=()), "Mine.worlds must be a tuple"),
        (with_methods(worlds={"a", "b"}), "Mine.worlds must be a tuple"),
        (with_methods(worlds=("a", "a")), "names a world twice"),
    ],
)
def test_what_is_no_variant_is_refused(variant, message):
    with pytest.raises(ValueError, match=message):
        Rules(variant=variant)


@pytest.mark.parametrize(
    ("use", "worlds", "fields", "message"),
    [
        (solve, 60_000, {}, "in 60,000 worlds make 240,000 states"),
        (solve, 1, {"players": 9, "health_levels": 5}, "17,578,125 states"),
        (parallel_env, 5000, {}, "too many states"),
        (parallel_env, 1, {"splits": 1000, "health_levels": 9, "sharing": "ultimatum"}, "too many"),
    ],
)
def test_too_many_states_are_refused_before_any_method_is_asked(use, worlds, fields, message):
    variant = with_methods(worlds=range(worlds), food=lambda *_: 1 / 0)
    with pytest.raises(ValueError, match=message):
        use(Rules(variant=variant, **fields))
