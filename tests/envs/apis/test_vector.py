import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import vector as wrappers

from gathershare.agents import Fixed
from gathershare.envs import Arena, Rules, batched_env, parallel_env

ID = "gathershare/GatheringSharing-v0"
pytestmark = pytest.mark.filterwarnings("ignore:the vector wrappers")


def mean_return(games):
    games, returns = wrappers.RecordEpisodeStatistics(games), []
    games.reset(seed=0)
    for _ in range(300):
        info = games.step(np.zeros(50, int))[4]
        if "episode" in info:
            returns += list(info["episode"]["r"][info["_episode"]])
    return np.mean(returns)


def test_episode_statistics_are_right_or_come_with_a_warning():
    settings = {"discount": 0.5, "partner": Fixed(1.0)}
    standard = gymnasium.make_vec(ID, 50, autoreset_mode="NextStep", **settings)
    assert mean_return(standard) == pytest.approx(1, abs=0.03)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        same_step = gymnasium.make_vec(ID, 50, **settings)
    warned = any("RecordEpisodeStatistics" in str(warning.message) for warning in caught)
    assert warned == (abs(mean_return(same_step) - 1) > 0.03)


def test_next_step_restarts_suit_the_observation_wrappers():
    games = gymnasium.make_vec(ID, 4, specialization=-1, discount=0, autoreset_mode="next_step")
    games = wrappers.FlattenObservation(games)
    first, _ = games.reset(seed=0)
    steps = [games.step(np.zeros(4, int)) for _ in range(4)]
    assert [step[1].tolist() for step in steps] == [[0.25] * 4, [0] * 4] * 2
    assert [step[2].all() for step in steps] == [True, False] * 2
    assert (steps[1][0] == first).all()


@pytest.mark.parametrize("horizon", ["random", "fixed"])
def test_max_episode_steps_truncates(horizon):
    settings = {"discount": 0.999999, "horizon": horizon, "render_mode": None}
    games = gymnasium.make_vec(ID, 2, max_episode_steps=3, **settings)
    games.reset(seed=0)
    assert [games.step(np.zeros(2, int))[3].all() for _ in range(6)] == [False, False, True] * 2


def test_seeds_are_kept_and_may_be_lists():
    for game in (gymnasium.make(ID), gymnasium.make_vec(ID, 64)):
        game.reset(seed=7)
        assert game.unwrapped.np_random_seed == 7
    seeds = list(range(64))
    first = game.reset(seed=seeds)[0]
    assert (game.reset(seed=game.np_random_seed)[0] == first).all()
    assert (game.reset(seed=seeds)[0] == first).all()
    assert (game.reset(seed=[99, *seeds[1:]])[0] != first).any()
    with pytest.raises(ValueError, match="one for each of the 64"):
        game.reset(seed=[1, 2])


@pytest.mark.parametrize("rules", [Rules(1), Rules(-1, sharing="ultimatum", memory=1)])
def test_many_games_render_as_one_does(rules):
    settings = {"rules": rules, "partner": Fixed(0), "horizon": "fixed", "render_mode": "ansi"}
    one, many = gymnasium.make(ID, **settings), gymnasium.make_vec(ID, 2, **settings)
    one.reset(seed=0)
    many.reset(seed=0)
    for action in (0, 0) if rules.memory else (0, 1):
        one.step(action)
        many.step(np.full(2, action))
        assert many.render() == (one.render(),) * 2


def test_the_sb3_vec_env_takes_the_same_settings():
    VecEnv = pytest.importorskip("gathershare.envs.sb3").VecEnv
    games = VecEnv(16, render_mode="rgb_array", max_episode_steps=1, discount=0.999999)
    starts = []
    for _ in range(2):
        games.seed(list(range(16)))
        starts.append(games.reset().tolist())
    assert starts[0] == starts[1]
    assert all(info["TimeLimit.truncated"] for info in games.step(np.zeros(16, int))[3])
    assert games.render().ndim == 3
    assert VecEnv(2, render_mode=None).render_mode is None


@pytest.mark.parametrize("discount", [0, 1e-9])
def test_an_offers_pay_reaches_it_without_a_future(discount):
    settings = {"discount": discount, "sharing": "ultimatum", "horizon": "fixed"}
    game, batch = parallel_env(specialization=1, **settings), batched_env(2, **settings)
    assert game.learner_discount == batch.learner_discount == 1
    game.reset(seed=0)
    game.step({"player_0": 1})
    _, rewards, terminated, _, _ = game.step({"player_1": 0})
    assert (rewards["player_0"], terminated["player_0"]) == (0.75, True)


@pytest.mark.skipif(not hasattr(gymnasium.vector, "AutoresetMode"), reason="needs Gymnasium 1.1")
def test_a_same_step_restart_has_the_info_of_gymnasiums_own():
    theirs = gymnasium.make_vec(ID, 2, "sync", {"autoreset_mode": "SameStep"}, discount=0)
    infos = []
    for games in (theirs, gymnasium.make_vec(ID, 2, discount=0)):
        games.reset(seed=0)
        info = games.step(np.zeros(2, int))[4]
        infos.append(info | {"final_obs": np.stack(info["final_obs"]).shape})
    np.testing.assert_equal(*infos)


@pytest.mark.parametrize("in_arena", [False, True])
@pytest.mark.parametrize("view", ["one seat", "all seats", "vector"])
def test_a_generator_that_is_set_plays_as_its_seed_does(view, in_arena):
    def new_env():
        if in_arena:
            arena = Arena(Rules(), 999, {1: Fixed(1.0)})
            games = 2 if view == "vector" else None
            return arena("multi" if view == "all seats" else "gymnasium", games=games)
        if view == "vector":
            return gymnasium.make_vec(ID, 2)
        return gymnasium.make(ID if view == "one seat" else ID.replace("-", "Multi-"))

    def first_observations(env, seed=None):
        return [env.reset(seed=seed)[0], *(env.reset()[0] for _ in range(30))]

    env, expected = new_env(), first_observations(new_env(), seed=5)
    for _ in range(2):  # Before any reset, and after.
        env.np_random = generator = np.random.default_rng(5)
        np.testing.assert_equal(first_observations(env), expected)
        assert (env.np_random, env.np_random_seed) == (generator, -1)
    np.testing.assert_equal(first_observations(env, seed=5), expected)
    assert env.np_random_seed == 5


def test_sb3_is_told_the_attributes_of_each_game():
    pytest.importorskip("stable_baselines3")
    from gathershare.envs.sb3 import VecEnv

    games, one = VecEnv(3, horizon="fixed"), gymnasium.make(ID, horizon="fixed").unwrapped
    for name in ("action_space", "observation_space", "render_mode", "rules", "learner_discount"):
        assert games.get_attr(name) == [getattr(one, name)] * 3
    assert games.get_attr("action_space", 1) == [one.action_space]
