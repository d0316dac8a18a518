"""Run on a copy of the source with the manual's edits: a tired proposer gathers 0.8 of the food."""

import json
from contextlib import redirect_stdout
from importlib.util import find_spec
from io import StringIO

import gymnasium
import numpy as np
import oracle
import pytest
from changed_games import Changed

from gathershare.agents import Fixed
from gathershare.envs import Rules, batched_env, env, jax_env, parallel_env
from gathershare.envs.theory import estimate, evaluate, solve
from gathershare.experiments import train
from gathershare.experiments.cli import main

RULES, ID = Rules(tired_food=0.8), "gathershare/GatheringSharing-v0"
VALUE, ROUNDS, UNEQUAL = 4.55, 80, {"player_0": 1, "player_1": 1}
FIXED = {"rules": RULES, "horizon": "fixed"}

verdict = evaluate(RULES, Fixed(0))
assert (*verdict.values, verdict.nash_conv) == pytest.approx((VALUE, VALUE, 0))
food, nash_conv, _ = oracle.judge(Changed(change="tired players gather"), [Fixed(0)] * 2)
assert (*food, nash_conv) == pytest.approx((VALUE, VALUE, 0))
assert (verdict.phase, verdict.theory_phase) == ("selfishness", None)
assert solve(Rules()).phase == "generosity"
sampled = estimate(RULES, Fixed(0), episodes=200, progress=False).values[0]
assert sampled.low < VALUE < sampled.high


def aec(seed):
    game = env(**FIXED)
    game.reset(seed=seed)
    while True:
        game.step(1)
        game.step(1)
        yield game.rewards["player_0"]


def parallel(seed):
    game = parallel_env(**FIXED)
    game.reset(seed=seed)
    while True:
        yield game.step(UNEQUAL)[1]["player_0"]


def by_steps(game, action):
    def play(seed):
        game.reset(seed=seed)
        while True:
            _, reward, terminated, _, _ = game.step(action)
            assert not np.any(terminated)
            yield np.mean(reward)

    return play


def in_jax(seed):
    import jax

    game, (key, *keys) = jax_env(**FIXED), jax.random.split(jax.random.key(seed), ROUNDS + 1)
    _, state = game.reset(key)
    for key in keys:
        _, state, rewards, dones, _ = game.step(key, state, UNEQUAL)
        assert not dones["__all__"]
        yield (rewards["player_0"] + rewards["player_1"]) / 2


def all_seats(seed):
    game = gymnasium.make("gathershare/GatheringSharingMulti-v0", **FIXED)
    return by_steps(game, (1, 1))(seed)


def in_sb3(seed):
    from gathershare.envs.sb3 import VecEnv

    games = VecEnv(500, partner=Fixed(0), **FIXED)
    games.seed(seed)
    games.reset()
    while True:
        yield games.step(np.ones(500, int))[1].mean()


single = gymnasium.make(ID, partner=Fixed(0), **FIXED)
vector = gymnasium.make_vec(ID, 500, partner=Fixed(0), **FIXED)
seeds_by_view = {
    aec: 200,
    parallel: 200,
    by_steps(single, 1): 200,
    by_steps(vector, np.ones(500, int)): 1,
    by_steps(batched_env(500, **FIXED), np.ones((500, 2), int)): 1,
    all_seats: 5,
    in_sb3: 1 if find_spec("stable_baselines3") else 0,
    in_jax: 20 if find_spec("jax") else 0,
}
for view, seeds in seeds_by_view.items():
    rewards = [np.fromiter(view(seed), float, ROUNDS) for seed in range(seeds)]
    assert not seeds or np.mean(rewards, 0) @ 0.9 ** np.arange(ROUNDS) == pytest.approx(
        VALUE, abs=0.15
    )

with redirect_stdout(StringIO()) as printed:
    assert not main(["evaluate", "unequal", "--tired-food", "0.8", "--json"])
assert json.loads(printed.getvalue())["verdicts"][0]["values"] == pytest.approx([VALUE, VALUE])

rows = train(tired_food=[0, 0.8], discount=[0.3, 0.9], seeds=2, workers=0, out="runs").rows
assert max(row["nash_conv"] for row in rows) < 0.01
assert {
    (row["tired_food"], row["discount"], row["phase"], row["theory_phase"]) for row in rows
} == {
    (0, 0.3, "selfishness", "selfishness"),
    (0, 0.9, "generosity", "generosity"),
    (0.8, 0.3, "selfishness", None),
    (0.8, 0.9, "selfishness", None),
}
