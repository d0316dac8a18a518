from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from games import CATALOGUE

from gathershare.agents import Fixed
from gathershare.agents.tabular import kernel, lanes
from gathershare.agents.tabular.kernel_settings import LANES
from gathershare.agents.tabular.q_learning import Hysteretic, QLearning
from gathershare.envs import Preferences, Rules
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.arena.perturbation import Perturbation
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.verdict import judge


def version_1(kind=QLearning):
    return kind(**kind.defaults_of_version_1)


def general_values(learner, arena, seed, checkpoints):
    """[checkpoint, observation, action] Q values from the general kernel."""
    rules = rules_of(arena)
    training = kernel.train([learner] * rules.players, arena, seed, checkpoints)
    return np.array([each.q.copy() for each in training])


@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize("sharing", ["dictator", "ultimatum"])
@pytest.mark.parametrize(
    "learner", [QLearning(), Hysteretic(initial_value=0.7, turn_epsilon=0.5), version_1()]
)
def test_the_lanes_make_the_general_kernels_updates_bit_for_bit(learner, sharing, noise):
    rng, rounds = np.random.default_rng(0), 3001
    games = [
        Rules(s, *rng.uniform(0.1, 0.95, 2), abundance, None, noise, rng.random(), sharing)
        for s, abundance in product((-1, -0.6, 0, 0.3, 1), (0.9, 1, 1.1, 1e100))
    ]
    seeds = [2**70 + k for k in range(len(games))]

    def arena_at(place):
        preferences = (Preferences(altruism=0.3), Preferences(envy=2)) if place % 3 else ()
        return Arena(games[place], rounds, preferences=preferences)

    compared = 0
    for runs in lanes.batches([arena_at(place) for place in range(len(games))], seeds):
        together = np.array([q.copy() for q in lanes.train(learner, runs, rounds, 7)])
        for lane, run in enumerate(runs):
            alone = general_values(learner, arena_at(run.place), seeds[run.place], 7)
            assert (alone[0] != alone[-1]).any()
            assert np.array_equal(together[:, lane], alone)
            compared += 1
    assert compared == len(games)


@pytest.mark.parametrize(("rounds", "checkpoints"), [(1, 3), (7, 20), (2000, 10)])
def test_runs_together_give_what_each_gives_alone(rounds, checkpoints):
    def arenas():
        plain = [
            Arena(Rules(s, discount=0.6, noise=noise), rounds)
            for s, noise in product(np.linspace(-0.9, 0.9, LANES + 1), (0, 0, 0.2))
        ]
        partnered = Arena(Rules(), rounds, {1: Fixed(0.5)})
        wrapped = Arena(Rules(), rounds, wrapper=Perturbation(splits=(1, 0)))
        return [partnered, *plain[:5], wrapped, *plain[5:]]

    spent, seeds = arenas(), range(len(arenas()))
    assert sum(map(len, lanes.batches(spent, seeds))) == 3 * LANES
    together = list(QLearning().learn_together(spent, seeds, checkpoints))
    alone = QLearning(kernel="general").learn_together(arenas(), seeds, checkpoints)
    for ours, theirs in zip(together, alone, strict=True):
        assert ours.rounds == theirs.rounds
        assert np.array_equal(ours.tables, theirs.tables)
    for arena, seed, history in zip(arenas(), seeds, together, strict=True):
        assert np.array_equal(QLearning().train(arena, seed), history.tables[-1])
    assert all(arena.played == rounds for arena in spent)


@pytest.mark.parametrize("name", ["three", "graded", "memory"])
def test_larger_games_stay_out_of_the_lanes(name):
    arenas = [Arena(CATALOGUE[name], 10) for _ in range(LANES)]
    assert not list(lanes.batches(arenas, range(LANES)))
    assert QLearning().runs_at_once(CATALOGUE[name]) == 1 < QLearning().runs_at_once(Rules())


@pytest.mark.parametrize(
    ("kind", "name", "partners", "released"),
    [
        (
            QLearning,
            "exploitation",
            None,
            [1.9006819830483055, 0.6840755686659031, 0.8510919004862713],
        ),
        (
            Hysteretic,
            "noisy ultimatum",
            None,
            [1.126525959660476, 2.8516762168889613, 1.0036445283513449],
        ),
        (QLearning, "three", None, [0.21708495421971866, 0.20021352343565021, 1.1595449106565425]),
        (
            QLearning,
            "default",
            {1: Fixed(0.5)},
            [2.2083928382923084, 1.5006415300098652, 2.8725837837308377],
        ),
    ],
)
def test_version_1_settings_give_the_released_values(kind, name, partners, released):
    arena = Arena(CATALOGUE[name], 40_000, partners)
    q = general_values(version_1(kind), arena, 3, 4)[-1]
    assert q[q != 0][[0, 3, -1]].tolist() == released


def test_only_the_player_whose_turn_it_is_learns():
    learner, arena = QLearning(in_turns=0.8, turns=2), Arena(Rules(), 5000)
    values = general_values(learner, arena, 0, 5)
    changed = np.diff(values, axis=0).reshape(5, -1, 2, 2).any(axis=(1, 3))
    assert changed.tolist() == [[1, 1], [1, 0], [0, 1], [1, 0], [0, 1]]


def test_turns_thin_the_band_of_exploitation_under_the_boundary():
    def misses(learner):
        games = [Rules(s, discount=1 / (1 + s) - 0.015) for s in np.linspace(0.55, 0.85, 64)]
        histories = learner.learn_together([Arena(game, 150_000) for game in games], range(64), 1)
        return sum(
            not judge(states_of(game), history.tables[-1]).is_equilibrium
            for game, history in zip(games, histories, strict=True)
        )

    assert 2 * misses(QLearning()) < misses(replace(version_1(), kernel="lanes"))
