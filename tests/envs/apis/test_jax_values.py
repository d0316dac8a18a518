import numpy as np
import pytest
from games import CATALOGUE
from variants import random_game

from gathershare.envs import Rules, parallel_env, read_observation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.theory import evaluate

jax = pytest.importorskip("jax")

from gathershare.envs.jax import exact_values, logit_policies, logit_situations, stack  # noqa: E402

SLOW = ("noisy ultimatum", "graded ultimatum", "memory graded", "graded three")
GAMES = ["three", "memory ultimatum", *(pytest.param(n, marks=pytest.mark.slow) for n in SLOW)]


def evaluated(rules, logits):
    return np.array(evaluate(rules, logit_policies(rules, logits)).values)


@pytest.mark.parametrize("name", GAMES)
def test_values_and_their_slopes_are_those_of_evaluate(name):
    rules = CATALOGUE[name]
    with jax.enable_x64(True):
        values = exact_values(rules)
        logits, way = np.random.default_rng(0).normal(size=(2, *values.shape))
        found, gradient = jax.device_get(jax.jit(lambda x: jax.jvp(values, (x,), (way,)))(logits))
    assert found == pytest.approx(evaluated(rules, logits), rel=1e-10)
    rise = evaluated(rules, logits + 1e-5 * way) - evaluated(rules, logits - 1e-5 * way)
    assert gradient == pytest.approx(rise / 2e-5, abs=1e-7)
    assert abs(gradient).max() > 1e-3


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 8))]
)
def test_a_variants_values_are_those_of_evaluate(seed):
    rules = random_game(seed)
    with jax.enable_x64(True):
        values = exact_values(rules)
        logits = np.random.default_rng(0).normal(size=values.shape)
        found = np.asarray(jax.jit(values)(logits))
    assert found == pytest.approx(evaluated(rules, logits), rel=1e-10)


def test_stacked_games_keep_their_own_values_in_32_bits():
    games = [Rules(0.5, 0.3, 0.999, memory=1), Rules(-0.2, 0.8, 0.6, noise=0.3, memory=1)]
    logits = np.random.default_rng(0).normal(size=(2, *exact_values(games[0]).shape))
    each = jax.jit(jax.vmap(lambda values, own: values(own)))
    found = np.asarray(each(stack([exact_values(rules) for rules in games]), logits))
    assert found == pytest.approx(np.array(list(map(evaluated, games, logits))), rel=1e-3)


def test_each_row_of_logits_decides_in_its_situation():
    rules = Rules(sharing="ultimatum", memory=1, noise=0.5, recovery=1)
    situations, game = logit_situations(rules), parallel_env(rules)
    rng = np.random.default_rng(0)
    logits = rng.normal(size=exact_values(rules).shape)
    policies, met = logit_policies(rules, logits), set()
    for _ in range(400):
        if not game.agents:
            seen, _ = game.reset(seed=int(rng.integers(2**31)))
        for seat, name in enumerate(game.agents):
            where = read_observation(rules, seen[name])
            if where in situations[seat]:
                met.add(where)
                odds = np.exp(logits[seat, situations[seat].index(where)])
                assert policies[seat](seen[name]) == pytest.approx(odds / odds.sum())
        seen, *_ = game.step({name: rng.integers(2) for name in game.agents})
    assert len(met) > 50


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: exact_values(Rules())(np.zeros((2, 2))), r"\(2, 1, 2\)"),
        (lambda: logit_policies(Rules(), np.zeros(2)), r"\(2, 1, 2\)"),
        (lambda: exact_values(Rules(discount=0.99999)), "64-bit"),
        (lambda: exact_values(Rules(players=6, health_levels=3)), "too many"),
    ],
)
def test_what_cannot_work_is_refused(call, cause):
    with pytest.raises(BadInput, match=cause):
        call()
