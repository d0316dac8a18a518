"""Every environment and learner plays a variant as its methods say."""

from itertools import product

import numpy as np
import oracle
import pytest
from games import random_policies
from variants import GAMES, random_game

from gathershare.envs import batched_env, jax_env, parallel_env
from gathershare.envs.core.observations import Observer

SOME = GAMES | {f"random {seed}": random_game(seed) for seed in range(8)}
OPTIONS = {"horizon": "fixed", "observation": "index"}


def parallel_steps(rules, moves):
    """For each step: what seat 0 saw, the action of all, the rewards, what came next, the end."""
    game = parallel_env(rules, **OPTIONS)
    for seed, move in enumerate(moves):
        if not game.agents:
            seen, _ = game.reset(seed=seed)
        before = seen["player_0"]
        seen, rewards, terminated, _, _ = game.step(dict.fromkeys(game.agents, move))
        yield before, move, list(rewards.values()), seen["player_0"], terminated["player_0"]


def batched_steps(rules, moves):
    games = batched_env(4, rules, **OPTIONS)
    seen, _ = games.reset(seed=0)
    for some in np.reshape(moves, (-1, 4)):
        before = seen[:, 0]
        seen, rewards, terminated, _, info = games.step(some[:, None].repeat(rules.players, 1))
        yield from zip(before, some, rewards, info["final_obs"][:, 0], terminated, strict=True)


def jax_steps(rules, moves):
    jax, game, is_over = pytest.importorskip("jax"), jax_env(rules, **OPTIONS), True
    for key, move in zip(jax.random.split(jax.random.key(0), len(moves)), moves, strict=True):
        if is_over:
            seen, state = game.reset(key)
        before = int(seen["player_0"])
        step = game.step_env(key, state, dict.fromkeys(game.agents, move))
        seen, state, rewards, dones, info = jax.device_get(step)
        is_over = dones["__all__"]
        yield before, move, list(rewards.values()), int(seen["player_0"]), info["terminated"][0]


def allowed_steps(rules):
    """{(observation, action, next observation): (rewards, whether it is the end)}."""
    game, steps = oracle.Game(rules, random_policies(rules, 0)), {}
    game.observer, alive = Observer(rules, "index"), game.alive()
    for k, split, answer in product(range(len(game.states)), *map(range, game.pay.shape[1:3])):
        move, cell = (game.observation(k, 0, 0), split), (k, split, answer)
        if game.answered:
            offered = game.observation(k, 0, split + 1)
            steps[*move, offered] = [0, 0], False
            move = offered, answer
        for after in np.flatnonzero(game.moves[cell]):
            steps[*move, game.observation(after, 0, 0)] = game.pay[cell], not alive[after]
    return steps


@pytest.mark.parametrize(
    "view", [parallel_steps, batched_steps, pytest.param(jax_steps, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("rules", SOME.values(), ids=SOME)
def test_the_engines_pay_and_end_as_the_oracle_says(rules, view):
    allowed = allowed_steps(rules)
    moves = np.random.default_rng(0).choice(rules.splits, 200)
    for seen, move, rewards, after, ended in view(rules, moves):
        pay, is_end = allowed[seen, move, after]
        assert np.allclose(rewards, pay)
        assert ended == is_end
