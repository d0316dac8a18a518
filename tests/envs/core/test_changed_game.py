"""Everything follows a change to the game's tables, or refuses it."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from itertools import product

import changed_games
import numpy as np
import oracle
import pytest
from changed_games import GAMES
from conftest import ROOT
from games import random_policies

from gathershare.agents import Fixed, equilibrium_policy
from gathershare.agents.catalogue import LEARNERS
from gathershare.envs import Arena, Rules, batched_env, jax_env, parallel_env
from gathershare.envs.core import dynamics
from gathershare.envs.core.observations import Observer
from gathershare.envs.theory import closed_form, estimate, evaluate, selection, solve
from gathershare.envs.theory.policies import seated

each_game = pytest.mark.parametrize("rules", GAMES.values(), ids=GAMES)
OPTIONS = {"horizon": "fixed", "observation": "index"}


@pytest.fixture(autouse=True)
def edited(monkeypatch):
    monkeypatch.setattr(dynamics, "_completed", changed_games.completed)


@each_game
def test_the_solver_follows(rules):
    policies = random_policies(rules, 0)
    verdict = evaluate(rules, policies)
    food, nash_conv, worst_gain = oracle.judge(rules, policies)
    assert verdict.values == pytest.approx(food)
    assert (verdict.nash_conv, verdict.worst_gain) == pytest.approx((nash_conv, worst_gain))
    oracle.check_value_table(rules, policies)
    assert oracle.judge(rules, solve(rules).equilibria[0].policies)[2] < 1e-9


@each_game
def test_the_formulas_refuse(rules):
    for envy in (0, 1):
        solution = solve(rules, envy=envy)
        assert solution.phase is solution.phase_changes is solution.reciprocity_from is None
    assert evaluate(rules, Fixed(0)).matches_theory is None
    assert closed_form.theory_generosity(rules) is None
    phases, _ = selection.phase_map(rules, {"discount": np.array([0.1, 0.9])})
    assert (phases == selection.UNKNOWN).all()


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
    for k, split, answer in product(range(len(game.states)), *[range(rules.splits)] * 2):
        move, cell = (game.observation(k, 0, 0), split), (k, split, 1 - game.paid[split, answer])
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
@each_game
def test_the_engines_pay_and_end_as_the_oracle_says(rules, view):
    allowed = allowed_steps(rules)
    for seen, move, rewards, after, ended in view(rules, np.random.default_rng(0).choice(2, 200)):
        pay, is_end = allowed[seen, move, after]
        assert np.allclose(rewards, pay)
        assert ended == is_end


@pytest.mark.parametrize("name", ["tired", "costly"])
def test_estimates_follow(name):
    player = Fixed(0.3, accept_unequal=0)
    exact = evaluate(GAMES[name], player)
    found = estimate(GAMES[name], player, episodes=200, progress=False)
    assert found.values[0].low < exact.values[0] < found.values[0].high


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "name"),
    [*product(["q"], ["rest", "lasting noise", "luck"]), ("optimist", "tired"), ("wolf", "tired")],
)
def test_learners_follow(algo, name):
    rules = GAMES[name]
    table = LEARNERS[algo]().train(Arena(rules, 200_000), 0)
    assert oracle.judge(rules, seated(rules, table))[1] < 0.02


@pytest.mark.parametrize("algo", ["q", pytest.param("gradient", marks=pytest.mark.slow)])
def test_runs_side_by_side_keep_their_own_decisions(algo):
    if algo == "gradient":
        pytest.importorskip("jax")
    tired = replace(GAMES["tired"], noise=0.2)
    games = [replace(tired, change=""), tired] * 4
    together = LEARNERS[algo]().learn_together([Arena(g, 50_000) for g in games], [0] * 8, 1)
    when_tired = [history.tables[-1, 0, 0, 1].round() for history in together]
    assert when_tired == [0, 1] * 4


def test_a_policy_is_refused_where_it_would_meet_new_decisions():
    for name in ("tired", "lasting noise"):
        with pytest.raises(ValueError, match="health has other effects"):
            evaluate(GAMES[name], equilibrium_policy(Rules()))


@pytest.mark.parametrize(
    ("table", "value"),
    [
        ("pay", np.zeros((2, 2, 2))),
        ("fed", np.full((2, 3, 2), 0.5)),
        ("next_health", [[0, 0], [1, 2]]),
        ("chances", [0.5, 0.6]),
        ("noise", 1.5),
    ],
)
def test_tables_that_are_no_game_are_refused(table, value):
    usual = dynamics.dynamics(Rules())
    tables = {name: getattr(usual, name) for name in ("pay", "fed", "next_health", "chances")}
    with pytest.raises(ValueError, match=f"^{table} must"):
        changed_games.completed(Rules(), **tables | {"noise": 0, "recovery": 0, table: value})


@pytest.mark.slow
def test_the_manuals_edits_give_the_right_numbers_everywhere(tmp_path):
    package = tmp_path / "gathershare"
    for folder in ("envs", "agents", "experiments"):
        shutil.copytree(ROOT / folder, package / folder)
    manual = (ROOT / "docs/reference/game.md").read_text("utf-8")
    edits = re.findall(r"in `(\S+\.py)`[^`]*```diff\n(.*?)```", manual, re.DOTALL)
    assert len(edits) == 2
    for name, diff in edits:
        lines, source = diff.splitlines(keepends=True), (package / name).read_text("utf-8")
        old = "".join(line[1:] for line in lines if not line.startswith("+"))
        assert source.count(old) == 1
        new = "".join(line[1:] for line in lines)
        (package / name).write_text(source.replace(old, new), "utf-8")
    done = subprocess.run(
        [sys.executable, ROOT / "tests/tired_food.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
