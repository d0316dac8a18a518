"""The built-in learners in variants, and the compiled game against the one that they stand for."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from games import random_policies
from variants import Unchanged, random_game

from gathershare.agents import train_q_agents
from gathershare.agents.catalogue import LEARNERS
from gathershare.agents.tabular import compiled, kernel, lanes
from gathershare.agents.tabular.kernel_settings import LANES
from gathershare.agents.tabular.q_learning import QLearning
from gathershare.envs import Arena, Preferences, Rules, Variant
from gathershare.envs.core.one_game import Game
from gathershare.envs.core.states import states_of
from gathershare.envs.theory import evaluate
from gathershare.envs.theory.verdict import judge


def installed(algo, **settings):
    learner = LEARNERS[algo](**settings)
    try:
        learner.require_installed()
    except ValueError as error:
        pytest.skip(str(error))
    return learner


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


@pytest.mark.parametrize("seed", range(20))
def test_the_compiled_game_makes_the_moves_of_the_plain_one(seed):
    rules, rng = random_game(seed), np.random.default_rng(seed)
    n = rules.players
    shape, tables = compiled.game_tables(Arena(rules, 1))
    game = Game(rules, "fixed", 10**6, "index")
    game.reset(0)
    game.draw = lambda: waiting.pop(0) / compiled.DRAW_RANGE
    state, rewards = game.observer.state(*game.position), np.zeros(n)
    for draws in rng.integers(2**32, size=(200, shape.width)):
        split, answer = rng.integers(rules.splits, size=2)
        outcome = tables.outcome[split * rules.splits + answer] if shape.answered else split
        state, going = compiled.advance(tables, shape, state, outcome, draws, rewards)

        for_world = n + 2 + shape.noisy_healths
        noise = np.resize(draws[n + 2 : for_world], n) if rules.noise else []
        waiting = [*noise, draws[n], *draws[for_world:]]
        game.propose(split)
        assert list(game.settle(answer).values()) == rewards.tolist()
        assert going == (not game.over)
        if game.over:
            waiting = [draws[n + 1]]
            game.reset(None)
        assert state == game.observer.state(*game.position)


@dataclass(frozen=True)
class Tips(Variant):
    """Every offer and answer pays differently, even without food, and some shares are negative."""

    def shares(self, rules, food, split, answer):
        return food * (0.6 + 0.3 * split) - 0.7 * answer, 0.55 * food - 0.2 * split + 0.1 * answer


@pytest.mark.slow
def test_the_lanes_hold_an_outcome_for_every_offer_and_answer():
    games = [
        Rules(s, discount=0.7, noise=0.2, sharing="ultimatum", variant=Tips())
        for s in np.linspace(-0.8, 0.8, LANES)
    ]
    assert states_of(games[0]).outcomes == 4
    learner, felt = QLearning(), Preferences(envy=0.5)

    def arenas():
        return [Arena(rules, 2000, preferences=felt) for rules in games]

    (batch,) = lanes.batches(arenas(), range(LANES))
    *_, together = lanes.train(learner, batch, 2000, 1)
    for seed, arena in enumerate(arenas()):
        *_, alone = kernel.train([learner] * 2, arena, seed, 1)
        assert np.array_equal(together[seed], alone.q)


@dataclass(frozen=True)
class Sowing(Variant):
    """Nothing grows in spring, but the proposer's move decides whether there is a harvest."""

    worlds = ("spring", "harvest", "famine")

    def food(self, rules, health, world):
        return 1.0 if world == "harvest" else 0.0

    def next_health(self, rules, health, share):
        return 1

    def next_world(self, rules, world, food, split, answer):
        if world != "spring":
            return {"spring": 1.0}
        return {"harvest": 0.9, "famine": 0.1} if split == 1 else {"famine": 1.0}


SOWING = Rules(discount=0.7, variant=Sowing())


@pytest.mark.parametrize(
    "algo", ["q", *slow("hysteretic", "wolf", "align", "optimist", "ppo", "jax_ppo", "gradient")]
)
def test_learners_make_a_decision_that_has_no_food(algo):
    table = installed(algo).train(Arena(SOWING, 100_000), 0)
    states = states_of(SOWING)
    assert table[0, states.start, 1].min() > 0.9
    assert judge(states, table).nash_conv < 0.05


def test_so_do_the_readable_agents():
    verdict = evaluate(SOWING, train_q_agents(SOWING, 5000), observation="index")
    assert verdict.nash_conv == pytest.approx(0)
    assert min(verdict.values) > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_q_finds_a_best_response_in_a_random_variant(seed):
    rules = random_game(seed)
    partners = dict(list(enumerate(random_policies(rules, seed)))[1:])
    arena, states = Arena(rules, 1_000_000, partners), states_of(rules)
    first, *_, last = map(arena.as_played, QLearning().learn(arena, seed, 1))
    assert judge(states, last).gains[0] <= 0.1 * judge(states, first).gains[0] + 1e-9


@pytest.mark.parametrize("algo", ["q", *slow("optimist", "ppo", "gradient")])
def test_a_variant_that_changes_nothing_gives_the_same_run(algo):
    learner = installed(algo, **({"initial_value": 0.5} if algo == "q" else {}))
    paper = Rules(0.3, abundance=2, threshold=1)
    tables = [
        learner.train(Arena(rules, 5000), 0)
        for rules in (paper, replace(paper, variant=Unchanged()))
    ]
    assert np.array_equal(*tables)
