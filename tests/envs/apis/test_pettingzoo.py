import copy
import pickle
from functools import partial

import numpy as np
import pettingzoo
import pytest
from games import CATALOGUE, random_policies
from pettingzoo import test as official

from gathershare.agents import Fixed
from gathershare.envs import Rules, env, parallel_env, read_observation
from gathershare.envs.theory import evaluate
from gathershare.envs.theory.policies import sample

each_game = pytest.mark.parametrize("rules", CATALOGUE.values(), ids=CATALOGUE)
each_horizon = pytest.mark.parametrize("horizon", ["random", "fixed"])


def seeded(make):
    game = make()
    game.reset(seed=0)
    for seat, agent in enumerate(game.possible_agents):
        game.action_space(agent).seed(seat)
    return game


@pytest.mark.filterwarnings("ignore:Observation")
@pytest.mark.parametrize("observation", ["box", "index"])
@each_horizon
@each_game
def test_pettingzoos_own_tests(rules, horizon, observation):
    aec, parallel = (
        partial(make, rules, horizon=horizon, observation=observation)
        for make in (env, parallel_env)
    )
    official.api_test(seeded(aec), 50)
    official.parallel_api_test(seeded(parallel), 50)
    official.seed_test(aec)
    official.parallel_seed_test(parallel)
    official.state_test(seeded(aec), seeded(parallel))


@pytest.mark.skipif(not hasattr(pettingzoo, "register"), reason="the registry came with 1.27")
def test_registered():
    for api in ("aec", "parallel"):
        game = pettingzoo.make(api, "gathershare/gathering_sharing-v0", discount=0.3)
        assert game.unwrapped.rules == Rules(discount=0.3)


def aec_rounds(game, script):
    """For each round: the proposer's and the last mover's observation, the pay, and the ending."""
    for split, answer in script:
        while game.agents and any([*game.terminations.values(), *game.truncations.values()]):
            game.step(None)
        if not game.agents:
            game.reset()
        seen, movers = [], []
        for action in [split] + [answer] * (game.num_agents - 1):
            assert not (movers and any(game.rewards.values()))
            movers.append(game.agent_selection)
            seen.append(game.last()[0].tolist())
            game.step(action)
        assert sorted(movers) == game.possible_agents
        yield seen[0], seen[-1], *map(dict, (game.rewards, game.terminations, game.truncations))


def parallel_rounds(game, script, seen):
    for split, answer in script:
        if not game.agents:
            seen, _ = game.reset()
        proposer = f"player_{read_observation(game.rules, seen['player_0']).proposer}"
        last = [agent for agent in game.agents if agent != proposer][-1]
        first, waiting = seen[proposer], seen
        seen, *outcome, _ = game.step(dict.fromkeys(game.agents, answer) | {proposer: split})
        if game.rules.sharing == "ultimatum":
            assert not any(outcome[0].values())
            waiting = seen
            seen, *outcome, _ = game.step({last: answer, proposer: split})
        yield first.tolist(), waiting[last].tolist(), *outcome


def script(rules, seed=0, rounds=400):
    rng = np.random.default_rng(seed)
    return (rng.integers(rules.splits, size=(rounds, 2)) * (rng.random((rounds, 2)) < 0.4)).tolist()


@each_horizon
@each_game
def test_aec_and_parallel_agree_on_one_seed(rules, horizon):
    options = {"horizon": horizon, "max_cycles": 7 if horizon == "fixed" else None}
    aec, parallel = env(rules, **options), parallel_env(rules, **options)
    aec.reset(seed=5)
    played = list(aec_rounds(aec, script(rules)))
    assert played == list(parallel_rounds(parallel, script(rules), parallel.reset(seed=5)[0]))
    aec.reset(seed=6)
    assert played != list(aec_rounds(aec, script(rules)))
    aec.reset(seed=5)
    assert played == list(aec_rounds(aec, script(rules)))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda game: pickle.loads(pickle.dumps(game))])
@each_game
def test_a_copy_in_mid_round_carries_on_identically(rules, clone):
    game = env(rules)
    game.reset(seed=1)
    game.step(1)
    futures = []
    for twin in (clone(game), game):
        for _ in range(rules.players - 1):
            twin.step(0)
        futures.append([dict(twin.rewards), *aec_rounds(twin, script(rules, rounds=100))])
    assert futures[0] == futures[1]


def test_clones_of_an_unseeded_environment_part_ways():
    game = parallel_env()
    game.reset()
    twins = copy.deepcopy(game), copy.deepcopy(game)
    starts = [[twin.reset()[0]["player_0"].tolist() for _ in range(100)] for twin in twins]
    assert starts[0] != starts[1]


@each_horizon
@each_game
def test_mean_returns_are_the_exact_values(rules, horizon):
    policies, rng = random_policies(rules, 0), np.random.default_rng(1)
    game = env(rules, horizon=horizon, max_cycles=35 if horizon == "fixed" else None)
    game.reset(seed=2)
    returns = np.zeros((2000 if horizon == "random" else 300, rules.players))
    for totals in returns:
        game.reset()
        weights = [1 / game.learner_discount] * rules.players
        for agent in game.agent_iter():
            observation, reward, terminated, truncated, _ = game.last()
            seat = game.possible_agents.index(agent)
            totals[seat] += weights[seat] * reward
            weights[seat] *= game.learner_discount
            over = terminated or truncated
            game.step(None if over else sample(policies[seat](observation), rng.random()))
    error = returns.mean(axis=0) - evaluate(rules, policies).values
    assert (np.abs(error) < 4 * returns.std(axis=0) / np.sqrt(len(returns))).all()


def test_learner_discount():
    assert env().learner_discount == parallel_env(sharing="ultimatum").learner_discount == 1
    assert env(horizon="fixed", sharing="ultimatum").learner_discount == 0.9
    assert parallel_env(horizon="fixed").learner_discount == 0.9
    assert parallel_env(horizon="fixed", sharing="ultimatum").learner_discount == 0.9**0.5


def test_a_time_limit_truncates_on_a_real_state():
    game = parallel_env(horizon="fixed")
    game.reset(seed=0)
    ends = [game.step({"player_0": 0, "player_1": 0}) for _ in range(100)]
    assert [end[3]["player_0"] for end in ends] == [False] * 99 + [True]
    assert not any(end[2]["player_0"] for end in ends)
    assert read_observation(game.rules, ends[-1][0]["player_0"]).health == (1,)


@pytest.mark.parametrize(
    ("fields", "rounds"),
    [
        ({}, 1),
        ({"noise": 0.5, "recovery": 0}, 1),
        ({"noise": 0.01}, 100),
        ({"health_levels": 4}, 3),
    ],
)
def test_an_episode_terminates_when_no_reward_can_come(fields, rounds):
    game = parallel_env(threshold=5, horizon="fixed", **fields)
    game.reset(seed=0)
    played = 0
    while game.agents:
        terminated, played = game.step({"player_0": 0, "player_1": 0})[2], played + 1
    assert (played, terminated["player_1"]) == (rounds, rounds < 100)


def test_a_bystander_learns_nothing_of_the_choice():
    seen = []
    for action in (0, 1):
        game = env(specialization=1, horizon="fixed")
        game.reset(seed=0)
        game.step(action)
        during = game.last()[0].tolist()
        game.step(action)
        seen.append((during, game.observe("player_1").tolist()))
    assert seen[0] == seen[1]


@pytest.mark.parametrize("action", [2, -1, 0.0, "0", None, True, np.array([0, 1]), np.float32(1)])
def test_an_illegal_action_changes_nothing(action):
    aec, parallel = env(specialization=1), parallel_env(specialization=1)
    aec.reset(seed=0)
    parallel.reset(seed=0)
    with pytest.raises(ValueError, match=r"illegal action .* for player_0"):
        aec.step(action)
    with pytest.raises(ValueError, match=r"illegal action .* for player_1"):
        parallel.step({"player_0": 1, "player_1": action})
    assert aec.agent_selection == "player_0"
    assert parallel.step({"player_0": np.array([0])})[1] == {"player_0": 0.5, "player_1": 0.5}


def test_misuse_is_named():
    game = parallel_env(specialization=1, discount=0)
    with pytest.raises(RuntimeError, match="not started"):
        game.step({})
    with pytest.raises(RuntimeError, match="not started"):
        env().agent_iter()
    with pytest.raises(ValueError, match="seed"):
        game.reset(seed=-1)
    game.reset(seed=0)
    with pytest.raises(ValueError, match="no action for player_0"):
        game.step({"player_1": 0})
    with pytest.raises(ValueError, match="unknown agent 'player_2'"):
        game.step({"player_0": 0, "player_2": 0})
    game.step({"player_0": 0})
    with pytest.raises(RuntimeError, match="episode is over"):
        game.step({"player_0": 0})


def test_sixty_four_players_with_graded_health_play():
    game = parallel_env(players=64, health_levels=3, horizon="fixed", render_mode="ansi")
    seen, _ = game.reset(seed=0)
    for _ in range(5):
        seen, rewards, *_ = game.step({name: Fixed(1)(seen[name]).argmax() for name in game.agents})
    assert rewards == dict.fromkeys(game.agents, 1 / 64)
    assert "player_63" in game.render()


@pytest.mark.parametrize("name", ["default", "graded ultimatum", "three"])
def test_rendering(name, capsys):
    def make(render_mode):
        return seeded(partial(env, CATALOGUE[name], render_mode=render_mode))

    official.render_test(make)
    assert "player_1" in capsys.readouterr().out
    game = make("rgb_array")
    before = game.render()
    for _ in game.possible_agents:
        game.step(0)
    assert before.shape == game.render().shape
    assert (before != game.render()).any()


def test_text_shows_roles_health_split_and_totals():
    game = parallel_env(specialization=1, sharing="ultimatum", horizon="fixed", render_mode="ansi")
    game.reset(seed=0)
    for action in (0, 0, 1, 0, 1):
        game.step({"player_0": action, "player_1": action})
    before, now, _, first, second = game.render().splitlines()
    assert before == "Last round: player_0 chose the unequal split"
    assert now == "Round 3: player_0 gathers, keeps 0.75 and offers 0.25"
    assert first.split() == ["player_0", "proposer", "1/1", "0.750", "1.250"]
    assert second.split() == ["player_1", "responder", "0/1", "0.250", "0.750"]
