"""A sharing module that is added to `SHARING` is played, trained on and judged as one game."""

from dataclasses import replace
from itertools import product

import gymnasium
import numpy as np
import oracle
import pytest
from games import random_policies
from sharing_modules import MODULES

from gathershare.agents import Fixed, MemoryOne
from gathershare.agents.catalogue import LEARNERS
from gathershare.envs import Arena, Rules, batched_env, env, jax_env, parallel_env
from gathershare.envs.core.sharing import SHARING, Dictator
from gathershare.envs.core.states import states_of
from gathershare.envs.preferences import preferences_by_seat
from gathershare.envs.theory import closed_form, estimate, evaluate, solve
from gathershare.envs.theory.policies import seated
from gathershare.envs.theory.verdict import judge

each_module = pytest.mark.parametrize("sharing", MODULES)


@pytest.fixture(autouse=True)
def added_modules(monkeypatch):
    for name, module in MODULES.items():
        monkeypatch.setitem(SHARING, name, module)


def always(action, splits=3):
    return lambda seen: np.eye(splits)[action]


def aec_round(rules, split, answer):
    game = env(rules)
    game.reset(seed=0)
    game.step(split)
    game.step(answer)
    return list(game.rewards.values())


def parallel_round(rules, split, answer):
    game = parallel_env(rules)
    game.reset(seed=0)
    game.step(dict.fromkeys(game.agents, split))
    return list(game.step(dict.fromkeys(game.agents, answer))[1].values())


def batched_round(rules, split, answer):
    games = batched_env(1, rules)
    games.reset(seed=0)
    games.step(np.full((1, 2), split))
    return games.step(np.full((1, 2), answer))[1][0]


def single_seat_round(rules, split, answer, **vector):
    rewards = []
    for seat, (own, other) in enumerate([(split, answer), (answer, split)]):
        game = Arena(rules, 10)("gymnasium", seat=seat, partner=always(other), **vector)
        game.reset(seed=0)
        is_vector = isinstance(game, gymnasium.vector.VectorEnv)
        rewards.append(np.ravel(game.step(np.array([own]) if is_vector else own)[1])[0])
    return rewards


def vector_round(rules, split, answer):
    return single_seat_round(rules, split, answer, games=1)


def jax_round(rules, split, answer):
    key, game = pytest.importorskip("jax").random.key(0), jax_env(rules)
    state = game.step(key, game.reset(key)[1], dict.fromkeys(game.agents, split))[1]
    return list(map(float, game.step(key, state, dict.fromkeys(game.agents, answer))[2].values()))


@pytest.mark.parametrize(
    "play",
    [
        *(aec_round, parallel_round, batched_round, single_seat_round, vector_round),
        pytest.param(jax_round, marks=pytest.mark.slow),
    ],
)
@each_module
def test_every_view_pays_as_the_module_says(sharing, play):
    rules = Rules(1, sharing=sharing, splits=3)
    for split, answer in product(range(3), repeat=2):
        paid = split if oracle.is_paid(rules, split, answer) else None
        assert play(rules, split, answer) == pytest.approx(oracle.shares(rules, 0, (1, 1), paid))


@pytest.mark.parametrize("fields", [{"splits": 3}, {"memory": 1}])
@each_module
def test_the_solver_follows_the_module(sharing, fields):
    rules = Rules(0.3, discount=0.6, noise=0.2, sharing=sharing, **fields)
    policies, felt = random_policies(rules, 1), preferences_by_seat(rules, envy=[2, 0])
    verdict = evaluate(rules, policies, preferences=felt)
    food, nash_conv, worst_gain = oracle.judge(rules, policies, felt)
    assert verdict.values == pytest.approx(food)
    assert (verdict.nash_conv, verdict.worst_gain) == pytest.approx((nash_conv, worst_gain))
    assert oracle.judge(rules, solve(rules).equilibria[0].policies)[2] < 1e-9


@pytest.mark.parametrize(
    ("sharing", "twin"),
    [("reversed", "ultimatum"), ("fair_stands", "ultimatum"), ("ignored", "dictator")],
)
def test_a_new_module_gets_its_phase_from_its_own_table(sharing, twin):
    rules = Rules(0.8, discount=0.3, sharing=sharing)
    assert not closed_form.applies(rules)
    for envy in (0, 2):
        ours, theirs = (solve(replace(rules, sharing=name), envy=envy) for name in (sharing, twin))
        assert ours.generosity == theirs.generosity == ours.equilibria[0].generosity
    plain = solve(replace(rules, sharing=twin))
    assert solve(rules).phase_changes == pytest.approx(plain.phase_changes)


def test_scripted_players_follow_the_module():
    rules = Rules(discount=0.3, sharing="reversed", memory=1)
    for player in (Fixed(0.5, 0.25), MemoryOne([[1, 0], [0.5, 0]])):
        ours, usual = (
            evaluate(replace(rules, sharing=s), player) for s in ("reversed", "ultimatum")
        )
        assert ours.values == pytest.approx(usual.values)
        assert ours.undecided == usual.undecided
    assert evaluate(rules, Fixed(1, accept_unequal=0)).deviations[0].action == "accept"
    sampled = estimate(rules, Fixed(0), episodes=200)
    assert sampled.values[0].low < evaluate(rules, Fixed(0)).values[0] < sampled.values[0].high


@pytest.mark.slow
@pytest.mark.parametrize("learner", ["q", "hysteretic", "wolf", "optimist", "gradient"])
@pytest.mark.parametrize("sharing", ["reversed", "fair_stands"])
def test_learners_train_on_the_module(sharing, learner):
    if learner == "gradient":
        pytest.importorskip("jax")
    rules = Rules(0.2, discount=0.3, sharing=sharing)
    table = LEARNERS[learner]().train(Arena(rules, 200_000), 0)
    assert judge(states_of(rules), table).phase == "selfishness"
    food = oracle.judge(rules, seated(rules, table))[0]
    assert food == pytest.approx(solve(rules).equilibria[0].values, rel=0.05)


def test_a_module_without_answers_must_pay_every_split(monkeypatch):
    class Capped(Dictator):
        def stands(self, answer, split):
            return split == 0

    monkeypatch.setitem(SHARING, "capped", Capped())
    with pytest.raises(ValueError, match="must pay every split"):
        solve(Rules(sharing="capped"))
