"""The Gymnasium environment for all seats, against the parallel one and as its users call it."""

import pickle

import gymnasium
import numpy as np
import pytest
from games import CATALOGUE

from gathershare.agents import Fixed
from gathershare.envs import Arena, Rules, parallel_env

ID = "gathershare/GatheringSharingMulti-v0"


def assert_same_games(seats, parallel):
    names, rng = parallel.possible_agents, np.random.default_rng(0)
    assert seats.unwrapped.n_agents == len(names)
    assert seats.unwrapped.learner_discount == parallel.learner_discount
    assert seats.unwrapped.steps_per_round == parallel.steps_per_round
    seen, expected = seats.reset(seed=3)[0], parallel.reset(seed=3)[0]
    for actions in rng.integers(seats.action_space[0].n, size=(100, len(names))):
        assert seen in seats.observation_space
        np.testing.assert_array_equal(seen, [expected[name] for name in names])
        assert seats.unwrapped.state() in seats.unwrapped.state_space
        np.testing.assert_array_equal(seats.unwrapped.state(), parallel.state())
        seen, rewards, terminated, truncated, info = seats.step(actions)
        expected, paid, ends, cuts, _ = parallel.step(dict(zip(names, actions, strict=True)))
        assert rewards == [paid[name] for name in names]
        assert terminated is ends["player_0"]
        assert truncated is cuts["player_0"]
        assert info == {}
        if terminated or truncated:
            seen, expected = seats.reset()[0], parallel.reset()[0]


@pytest.mark.parametrize("settings", [{}, {"horizon": "fixed", "max_cycles": 7}])
@pytest.mark.parametrize("rules", CATALOGUE.values(), ids=CATALOGUE)
def test_a_seed_plays_the_games_of_the_parallel_view(rules, settings):
    assert_same_games(gymnasium.make(ID, rules=rules, **settings), parallel_env(rules, **settings))


def test_so_it_does_in_an_arena():
    arenas = [Arena(Rules(sharing="ultimatum"), 99, {1: Fixed(0.5)}) for _ in range(2)]
    assert_same_games(arenas[0]("multi"), arenas[1]("parallel"))
    assert arenas[0].played == arenas[1].played == 50


@pytest.mark.skipif(not hasattr(gymnasium.vector, "AutoresetMode"), reason="needs Gymnasium 1.1")
def test_it_takes_a_time_limit_and_an_async_vector_env():
    def make():
        # A new process imports the module that the id names. With this abundance nobody starves.
        env = gymnasium.make(
            f"gathershare.envs:{ID}", horizon="fixed", abundance=3, render_mode=None
        )
        return gymnasium.wrappers.TimeLimit(env, 2)

    games = gymnasium.vector.AsyncVectorEnv([make] * 2, autoreset_mode="SameStep")
    games.reset(seed=0)
    steps = [games.step([[0, 1], [1, 0]]) for _ in range(3)]
    games.close()
    assert [step[1].shape for step in steps] == [(2, 2)] * 3
    assert [step[3].all() for step in steps] == [False, True, False]


def test_a_pickle_carries_on_identically():
    env = gymnasium.make(ID, horizon="fixed", observation="index")
    env.reset(seed=0)
    copy = pickle.loads(pickle.dumps(env))
    assert [env.step([0, 0]) for _ in range(30)] == [copy.step([0, 0]) for _ in range(30)]


@pytest.mark.parametrize("actions", [0, np.array(0), [0], [0, 0, 0], [0, 2], {0: 1, 1: 1}])
def test_bad_actions_are_refused(actions):
    env = gymnasium.make(ID)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(actions)
