import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest
from games import CATALOGUE, random_policies
from scipy.stats import chisquare
from variants import Seasons, random_game

from gathershare.agents import Fixed
from gathershare.envs import Arena, Rules, jax_env, parallel_env
from gathershare.envs.arena.perturbation import Perturbation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import states_of
from gathershare.envs.preferences import preferences_by_seat
from gathershare.envs.theory import evaluate
from gathershare.envs.theory.policies import seated

jax = pytest.importorskip("jax")

import jax.numpy as jnp  # noqa: E402

from gathershare.envs.apis.jax_game import DRAW_RANGE, draw  # noqa: E402
from gathershare.envs.jax import stack  # noqa: E402

KEY = jax.random.key(0)
EQUAL = {"player_0": 0, "player_1": 0}
CROWD = Rules(players=64, health_levels=5, threshold=0.004, noise=0.1, splits=3, memory=1)
GAMES = CATALOGUE | {"crowd": CROWD}
compiled_draw = jax.jit(draw, static_argnums=1)


def games(*quick):
    marks = {name: () if name in quick else pytest.mark.slow for name in GAMES}
    return [pytest.param(rules, id=name, marks=marks[name]) for name, rules in GAMES.items()]


def follow_the_single_environment(rules, **options):
    """Play both on the same actions and draws. Returns the kinds of ending that were seen."""
    ours, single = jax_env(rules, **options), parallel_env(rules, **options)
    rng, n, game = np.random.default_rng(0), rules.players, single._game
    keys = list(np.asarray(jax.random.split(jax.random.PRNGKey(0), 300)))
    single.reset(seed=0)
    game.draw = lambda: waiting.pop(0)
    waiting = [float(compiled_draw(KEY, 1)[0]) / DRAW_RANGE]
    expected, _ = single.reset()
    seen, state = ours.reset(KEY)
    endings = set()
    for key in keys:
        assert all(np.allclose(seen[name], expected[name], atol=1e-7) for name in ours.agents)
        draws = np.asarray(compiled_draw(key, ours._game.draws_a_step)) / DRAW_RANGE
        proposer, restart, ending, *noise = draws
        world = [noise.pop()] if len(rules.worlds) > 1 else []
        waiting = [*(np.resize(noise, n) if rules.noise else []), proposer, *world, ending]
        moves = rng.integers(rules.splits, size=n) * (rng.random(n) < 0.6)
        actions = dict(zip(ours.agents, moves, strict=True))
        expected, paid, terminated, truncated, _ = single.step(actions)
        seen, state, rewards, dones, info = jax.device_get(ours.step(key, state, actions))
        assert rewards == pytest.approx(paid, rel=1e-6)
        assert info["terminated"].tolist() == list(terminated.values())
        assert info["truncated"].tolist() == list(truncated.values())
        assert dones == dict.fromkeys([*ours.agents, "__all__"], not single.agents)
        if not single.agents:
            endings.add("truncated" if truncated["player_0"] else "terminated")
            waiting = [restart]
            expected, _ = single.reset()
    assert ours.learner_discount == single.learner_discount
    return endings


@pytest.mark.parametrize("rules", games("memory ultimatum", "graded three"))
def test_it_plays_the_single_environments_game(rules):
    assert follow_the_single_environment(rules) == {"terminated"}


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 6))]
)
def test_it_plays_variants_as_the_single_environment_does(seed):
    assert follow_the_single_environment(random_game(seed)) == {"terminated"}


def test_a_state_has_a_world_only_where_there_are_several():
    several = [jax_env(variant=Seasons(lean)) for lean in (0.4, 0.8)]
    _, state = jax.eval_shape(jax.vmap(lambda env: env.reset(KEY)), stack(several))
    assert state.world.shape == (2,)
    assert len(jax.eval_shape(jax_env().reset, KEY)[1]) == 5


@pytest.mark.parametrize(
    ("discount", "endings"), [(0.8, {"terminated", "truncated"}), (0, {"terminated"})]
)
def test_time_limits_and_index_observations_match_too(discount, endings):
    rules = Rules(0.3, discount=discount, sharing="ultimatum")
    options = {"horizon": "fixed", "max_cycles": 3, "observation": "index"}
    assert follow_the_single_environment(rules, **options) == endings


@jax.jit
def first_returns(env, table):
    """[game, seat] the discounted return of the first episode of each of many games."""
    logits = jnp.log(table.reshape(-1, table.shape[-1]))

    def step(carry, key):
        seen, state, weight, total = carry
        own, key = jax.random.split(key)
        action = jax.random.categorical(own, logits[seen["player_0"] // env.num_agents])
        seen, state, rewards, dones, _ = env.step(key, state, dict.fromkeys(env.agents, action))
        total += weight * jnp.stack([rewards[name] for name in env.agents])
        return (seen, state, weight * env.learner_discount * ~dones["__all__"], total), None

    def play(key):
        first, key = jax.random.split(key)
        start = *env.reset(first), jnp.ones(()), jnp.zeros(env.num_agents)
        return jax.lax.scan(step, start, jax.random.split(key, 80))[0][-1]

    return jax.vmap(play)(jax.random.split(KEY, 10_000))


def assert_means(returns, exact):
    error = np.std(returns, axis=0) / np.sqrt(len(returns))
    assert (abs(np.mean(returns, axis=0) - np.array(exact)) < 4 * error).all()
    assert (error < 0.02 * np.array(exact)).all()


@pytest.mark.slow
def test_stacked_games_each_earn_their_own_exact_values():
    fields = {"sharing": "ultimatum", "memory": 1}
    several = [Rules(0.6, 0.3, 0.8, **fields), Rules(-0.4, 0.9, 0.6, 2, 0.7, 0.4, 0.8, **fields)]
    envs = stack([jax_env(rules, observation="index") for rules in several])
    policies = [random_policies(rules, seed) for seed, rules in enumerate(several)]
    returns = jax.vmap(first_returns)(envs, np.array([own[0].table for own in policies]))
    for rules, own, earned in zip(several, policies, returns, strict=True):
        assert_means(earned, evaluate(rules, own).values)
    with pytest.raises(AttributeError, match="stacked"):
        _ = envs.rules


@pytest.mark.parametrize(
    ("rules", "splits"),
    [
        (Rules(0.2, discount=0.7, splits=3, noise=0.2), (2, 0, 1)),
        pytest.param(CATALOGUE["ultimatum"], (), marks=pytest.mark.slow),
    ],
)
def test_an_arena_brings_its_partners_and_its_wrapper(rules, splits):
    partner = random_policies(rules, 5)[1]
    arena = Arena(rules, 10, {1: partner}, wrapper=Perturbation(7, 0.3, splits))
    env, table = arena("jax", observation="index"), random_policies(rules, 0)[0].table
    exact = evaluate(rules, seated(rules, arena.as_played(table))).values
    assert_means(first_returns(env, table), 7 * np.array(exact))
    assert not hasattr(env, "rules")


def test_stacked_games_differ_along_a_batch():
    envs = stack([jax_env(specialization=1, inequity=0.5), jax_env(specialization=-1, inequity=1)])
    unequal = dict.fromkeys(envs.agents, 1)
    play = jax.jit(jax.vmap(lambda env: env.step(KEY, env.reset(KEY)[1], unequal)[2]))
    assert play(envs)["player_0"].tolist() == [0.75, 0]


def test_a_wrapper_adds_noise_of_its_own_to_each_reward():
    env = Arena(Rules(), 10, {0: Fixed(1.0)}, wrapper=Perturbation(2, 0.25))("jax")
    _, state = env.reset(KEY)
    rewards = jax.vmap(lambda key: env.step(key, state, EQUAL)[2])(jax.random.split(KEY, 4000))
    rewards = np.array(list(rewards.values()))
    assert [rewards.min(), rewards.max()] == pytest.approx([0.5, 1.5], abs=0.01)
    assert abs(np.corrcoef(rewards)[0, 1]) < 0.06


def test_an_arena_shows_felt_rewards_through_its_wrapper():
    rules = Rules(1)
    felt = preferences_by_seat(rules, guilt=[0.5, 0], envy=[0, 2])
    env = Arena(rules, 10, wrapper=Perturbation(2), preferences=felt)("jax")
    rewards = env.step(KEY, env.reset(KEY)[1], dict.fromkeys(env.agents, 1))[2]
    assert rewards == {"player_0": 2 * (0.75 - 0.5 * 0.5), "player_1": 2 * (0.25 - 2 * 0.5)}


def test_a_centralised_critic_can_have_the_world_state():
    rules = Rules(sharing="ultimatum", memory=1)
    plain, env = jax_env(rules), jax_env(rules, observation="index", world_state=True)
    box, seen = (
        each.step(KEY, each.reset(KEY)[1], dict.fromkeys(env.agents, 1))[0] for each in (plain, env)
    )
    assert list(box) == env.agents
    assert seen["world_state"].shape == (2, env.world_state_size())
    assert (seen["world_state"] == box["player_0"][2:]).all()
    assert env.steps_per_round == 2


def test_keys_of_another_generator_play_too():
    keys = jax.random.split(jax.random.key(0, impl="rbg"), 2000)
    _, states = jax.vmap(jax_env(specialization=0.5).reset)(keys)
    assert states.proposer.mean() == pytest.approx(0.25, abs=0.04)


def test_an_arena_knows_that_it_cannot_count():
    arena = Arena(Rules(0.3), 10)
    assert not arena.uncounted
    assert arena("jax", observation="index").rules == Rules(0.3)
    assert (arena.uncounted, arena.forms) == (True, {"index"})


def test_step_env_keeps_the_last_observation_and_step_takes_a_reset_state():
    rules = Rules(memory=1, abundance=3)
    env = jax_env(rules, horizon="fixed", max_cycles=1, observation="index")
    _, state = env.reset(KEY)
    unequal = dict.fromkeys(env.agents, np.array([1]))
    last, *_, info = env.step_env(KEY, state, unequal)
    assert info["truncated"].all()
    assert last["player_0"] // 2 not in states_of(rules).start.tolist()
    assert env.step(KEY, state, unequal)[0]["player_0"] // 2 in states_of(rules).start.tolist()
    chosen = state._replace(records=jnp.array([1, 1]))
    assert env.step(KEY, state, unequal, chosen)[0] == env.get_obs(chosen)


def test_an_illegal_action_of_any_agent_spoils_the_rewards():
    env = jax_env()
    _, state = env.reset(jax.random.PRNGKey(0))
    for name in env.agents:
        for action, spoiled in ((-1, True), (2, True), (1, False)):
            rewards = env.step(KEY, state, EQUAL | {name: action})[2]
            assert np.isnan(list(rewards.values())).tolist() == [spoiled, spoiled]


@pytest.mark.parametrize(
    ("actions", "cause"),
    [
        ({"player_0": 0}, "no action for player_1"),
        (EQUAL | {"agent_0": 0}, "unknown agent"),
        (EQUAL | {"player_1": 0.5}, "one integer"),
        (EQUAL | {"player_1": np.zeros(2, int)}, "one integer"),
        ([0, 0], "dict"),
    ],
)
def test_malformed_actions_are_refused(actions, cause):
    env = jax_env()
    with pytest.raises(BadInput, match=cause):
        env.step(KEY, env.reset(KEY)[1], actions)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: jax_env(players=30, health_levels=3, observation="index"), "32-bit index"),
        (lambda: jax_env(abundance=1e-60), "32-bit floats"),
        (lambda: jax_env(observation=["box"]), "observation must be"),
        (lambda: stack([jax_env(), jax_env(memory=1)]), "must agree"),
        (lambda: stack([]), "at least one"),
        (lambda: jax_env().reset(jax.random.split(KEY)), "one key"),
    ],
)
def test_what_cannot_work_is_refused(make, cause):
    with pytest.raises(BadInput, match=cause):
        make()


@pytest.mark.parametrize("observation", ["box", pytest.param("index", marks=pytest.mark.slow)])
def test_spaces_hold_what_they_should(observation):
    env = jax_env(sharing="ultimatum", splits=3, observation=observation)
    seen, state = env.reset(KEY)
    space, actions = env.observation_space("player_1"), env.action_space("player_1")
    assert (seen["player_1"].shape, seen["player_1"].dtype) == (space.shape, space.dtype)
    assert space.contains(seen["player_1"])
    assert not space.contains(seen["player_1"] - 100)
    assert set(jax.vmap(actions.sample)(jax.random.split(KEY, 50)).tolist()) == {0, 1, 2}
    assert env.get_avail_actions(state)["player_0"].tolist() == [True] * 3


def test_nothing_else_imports_jax_and_its_absence_is_explained():
    code = """
import sys, gathershare.envs, gathershare.agents.catalogue, gathershare.experiments.cli
assert "jax" not in sys.modules
sys.modules["jax"] = None
gathershare.envs.jax_env()
"""
    errors = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert 'BadInput: jax_env needs jax: run pip install ".[jax]"' in errors


@pytest.mark.parametrize("related", ["split", "consecutive"])
def test_draws_are_uniform_and_independent_within_a_key_and_between_keys(related):
    count = 100_000
    consecutive = jax.vmap(jax.random.key)(jnp.arange(count))
    keys = jax.random.split(KEY, count) if related == "split" else consecutive
    draws = np.asarray(jax.jit(jax.vmap(lambda key: draw(key, 4)))(keys))
    for digits in (draws >> 27, draws % 16):
        for first, second in combinations([*digits[::2].T, *digits[1::2].T], 2):
            assert chisquare(np.bincount(16 * first + second, minlength=256)).pvalue > 1e-5
