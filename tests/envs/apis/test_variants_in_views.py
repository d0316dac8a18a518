"""Variants in every view: what random policies earn there, against the solver's exact values."""

from dataclasses import dataclass, replace
from functools import partial

import gymnasium
import numpy as np
import pytest
from games import random_policies
from pettingzoo import test as official
from variants import Seasons, random_game

from gathershare.envs import Rules, Variant, batched_env, env, parallel_env, read_observation
from gathershare.envs.core.states import states_of
from gathershare.envs.theory import evaluate
from gathershare.envs.theory.policies import sample

ONE_SEAT, ALL_SEATS = "gathershare/GatheringSharing-v0", "gathershare/GatheringSharingMulti-v0"
pytestmark = pytest.mark.filterwarnings("ignore:the vector wrappers")


class Chooser:
    """Draws the actions of policies for index observations: one, or an array of them."""

    def __init__(self, rules, policies):
        indices = range(states_of(rules).observer.indices)
        self.probs = np.array([policies[seen % rules.players](seen) for seen in indices])
        self.edges = self.probs.cumsum(axis=1)[:, :-1]
        self.rng = np.random.default_rng(
            1
        )  # With the seed of the games, it would share their luck.

    def one(self, seen):
        return int(self.edges[seen].searchsorted(self.rng.random(), "right"))

    def many(self, seen):
        return sample(self.probs[seen], self.rng.random(seen.shape))


# Each of these gives the [episode, seat] returns. The views of one seat play seat 0.


def in_aec(rules, policies, choose, episodes=400):
    game, returns = env(rules, observation="index"), np.zeros((episodes, rules.players))
    game.reset(seed=0)
    for earned in returns:
        game.reset()
        for name in game.agent_iter():
            seen, reward, terminated, _, _ = game.last()
            earned[game.possible_agents.index(name)] += reward
            game.step(None if terminated else choose.one(seen))
    return returns


def in_parallel(rules, policies, choose, episodes=400):
    game, returns = parallel_env(rules, observation="index"), np.zeros((episodes, rules.players))
    game.reset(seed=0)
    for earned in returns:
        seen, _ = game.reset()
        while game.agents:
            seen, rewards, *_ = game.step({name: choose.one(seen[name]) for name in seen})
            earned += list(rewards.values())
    return returns


def in_gymnasium(game, act, episodes):
    returns = []
    game.reset(seed=0)
    for _ in range(episodes):
        (seen, _), earned, terminated = game.reset(), 0.0, False
        while not terminated:
            seen, reward, terminated, _, _ = game.step(act(seen))
            earned += np.atleast_1d(reward)
        returns.append(earned)
    return np.array(returns)


def in_all_seats(rules, policies, choose, episodes=400):
    game = gymnasium.make(ALL_SEATS, rules=rules, observation="index")
    return in_gymnasium(game, lambda seen: list(map(choose.one, seen)), episodes)


def in_one_seat(rules, policies, choose, episodes=400):
    game = gymnasium.make(ONE_SEAT, rules=rules, observation="index", partner=policies[1:])
    return in_gymnasium(game, choose.one, episodes)


def first_episodes(seen, step, choose):
    returns, going = 0.0, np.ones(len(seen), bool)
    while going.any():
        seen, rewards, ended, *_ = step(choose.many(seen))
        returns += rewards.reshape(len(seen), -1) * going[:, None]
        going &= ~ended
    return returns


def in_batched(rules, policies, choose, episodes=6000):
    games = batched_env(episodes, rules, observation="index")
    return first_episodes(games.reset(0)[0], games.step, choose)


def in_vector(rules, policies, choose, episodes=6000):
    options = {"rules": rules, "observation": "index", "partner": policies[1:]}
    games = gymnasium.make_vec(ONE_SEAT, episodes, **options)
    return first_episodes(games.reset(seed=0)[0], games.step, choose)


def in_sb3(rules, policies, choose, episodes=1000):
    pytest.importorskip("stable_baselines3")
    from gathershare.envs.sb3 import VecEnv

    games = VecEnv(episodes, rules, observation="index", partner=policies[1:])
    games.seed(0)
    return first_episodes(games.reset(), games.step, choose)


def in_jax(rules, policies, choose, episodes=6000):
    jax = pytest.importorskip("jax")
    from gathershare.envs import jax_env

    game = jax_env(rules, observation="index")
    keys = (jax.random.split(jax.random.key(number), episodes) for number in range(10**6))
    seen, state = jax.vmap(game.reset)(next(keys))

    def by_seat(by_name):
        return np.stack([by_name[name] for name in game.agents], axis=1)

    def step(actions):
        nonlocal state
        by_name = dict(zip(game.agents, actions.T, strict=True))
        seen, state, rewards, dones, _ = jax.vmap(game.step)(next(keys), state, by_name)
        return by_seat(seen), by_seat(rewards), np.asarray(dones["__all__"])

    return first_episodes(by_seat(seen), step, choose)


def errors_of(view, rules, **more):
    """By seat, how many standard errors the mean return is from the exact value."""
    policies = random_policies(rules, 1)
    returns = view(rules, policies, Chooser(rules, policies), **more)
    exact = evaluate(rules, policies).values[: returns.shape[1]]
    return (returns.mean(axis=0) - exact) / (returns.std(axis=0) / np.sqrt(len(returns)) + 1e-9)


def case(view, seed, is_quick):
    return pytest.param(view, seed, marks=() if is_quick else pytest.mark.slow)


IN_NUMPY = [in_aec, in_parallel, in_all_seats, in_one_seat, in_batched, in_vector]
CASES = [case(view, seed, seed < 3) for view in IN_NUMPY for seed in range(10)]
CASES += [case(view, seed, False) for view in (in_sb3, in_jax) for seed in range(4)]


@pytest.mark.parametrize(("view", "seed"), CASES)
def test_play_earns_the_exact_values(view, seed):
    assert abs(errors_of(view, random_game(seed))).max() < 4


WITH_WORLDS = Rules(0.2, discount=0.8, noise=0.1, sharing="ultimatum", memory=1, variant=Seasons())


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("observation", ["box", "index"])
def test_pettingzoos_own_tests_pass_with_worlds(observation):
    aec, parallel = (
        partial(make, WITH_WORLDS, observation=observation) for make in (env, parallel_env)
    )
    official.api_test(seeded(aec), 50)
    official.parallel_api_test(seeded(parallel), 50)
    official.seed_test(aec)
    official.parallel_seed_test(parallel)
    official.state_test(seeded(aec), seeded(parallel))
    official.render_test(lambda render_mode: seeded(partial(aec, render_mode=render_mode)))


def seeded(make):
    game = make()
    game.reset(seed=0)
    for seat, name in enumerate(game.possible_agents):
        game.action_space(name).seed(seat)
    return game


def test_the_state_and_the_text_show_the_world():
    options = {"horizon": "fixed", "max_cycles": 1000, "render_mode": "ansi"}
    rules = replace(WITH_WORLDS, abundance=9)
    one, many = (
        parallel_env(rules, **options),
        gymnasium.make_vec(ONE_SEAT, 1, rules=rules, partner=lambda seen: 0, **options),
    )
    one.reset(seed=0)
    many.reset(seed=0)
    met = set()
    for _ in range(100):
        seen, *_ = one.step({"player_0": 0, "player_1": 0})
        world = read_observation(rules, seen["player_0"]).world
        assert one.state()[-2:].tolist() == [world == "rich", world == "poor"]
        assert f"(world: {world})" in one.render()
        met.add(world)
        seen, *_ = many.step([0])
        assert f"(world: {read_observation(rules, seen[0]).world})" in many.render()[0]
    assert met == {"rich", "poor"}


@dataclass(frozen=True)
class Fines(Variant):
    """Each answer costs the proposer that much, also where it gathered nothing."""

    def shares(self, rules, food, split, answer):
        return food / 2 - answer, food / 2


def test_the_text_tells_answers_apart_and_a_loss_has_its_own_colour():
    def after_a_fine(render_mode):
        rules = Rules(1, sharing="ultimatum", splits=3, variant=Fines())
        game = parallel_env(rules, horizon="fixed", render_mode=render_mode)
        game.reset(seed=0)
        game.step({"player_0": 0})
        game.step({"player_1": 2})
        return game.render()

    assert "chose the equal split, which was rejected with answer 2" in after_a_fine("ansi")
    assert "-1.500" in after_a_fine("ansi")
    assert (after_a_fine("rgb_array") == (0xD5, 0x5E, 0x00)).all(axis=-1).any()
