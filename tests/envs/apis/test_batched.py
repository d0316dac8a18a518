import gymnasium
import numpy as np
import pytest
from games import CATALOGUE, EXPLOITED, random_policies
from gymnasium.utils.env_checker import check_env

from gathershare.agents import Fixed
from gathershare.envs import Rules, batched_env, parallel_env, read_observation
from gathershare.envs.theory import evaluate
from gathershare.envs.theory.policies import sample

ID = "gathershare/GatheringSharing-v0"
pytestmark = pytest.mark.filterwarnings("ignore:the vector wrappers")
each_game = pytest.mark.parametrize("rules", CATALOGUE.values(), ids=CATALOGUE)


class SameDraw:
    """Gives every draw the number that was last set, so that two environments share their luck."""

    value = 0.0

    def random(self, size=None):
        return self.value if size is None else np.full(size, self.value)


@pytest.mark.parametrize("observation", ["box", "index"])
@pytest.mark.parametrize("horizon", ["random", "fixed"])
@pytest.mark.parametrize(
    "rules", [*CATALOGUE.values(), Rules(players=7, health_levels=4, threshold=0.05, noise=0.1)]
)
def test_batched_games_step_like_the_single_one(rules, horizon, observation):
    options = {"horizon": horizon, "observation": observation}
    options["max_cycles"] = 6 if horizon == "fixed" else None
    single, batch = parallel_env(rules, **options), batched_env(3, rules, **options)
    single.reset(seed=0)
    batch.reset(0)
    batch._game.rng = luck = SameDraw()
    single._game.draw = luck.random
    single.reset()
    batch.reset()
    rng, endings = np.random.default_rng(0), 0
    for _ in range(400):
        luck.value = rng.random()
        actions = rng.integers(rules.splits, size=rules.players) * (rng.random() < 0.4)
        seen, rewards, terminated, truncated, _ = single.step(
            dict(zip(single.agents, actions, strict=True))
        )
        many = batch.step(np.tile(actions, (3, 1)))
        assert (many[4]["final_obs"] == np.array(list(seen.values()))).all()
        assert (many[1] == list(rewards.values())).all()
        assert (many[2] == terminated["player_0"]).all()
        assert (many[3] == truncated["player_0"]).all()
        if not single.agents:
            seen, endings = single.reset()[0], endings + 1
        assert (many[0] == np.array(list(seen.values()))).all()
    assert endings > 5


def lookup(policies, seat, count):
    return np.array([policies[seat](k) for k in range(seat, count, len(policies))])


def assert_mean(returns, expected):
    error = returns.mean(axis=0) - expected
    assert (np.abs(error) < 4 * returns.std(axis=0) / np.sqrt(len(returns)) + 1e-9).all()


@each_game
def test_batched_returns_are_the_exact_values(rules):
    policies, rng, n = random_policies(rules, 1), np.random.default_rng(0), rules.players
    batch = batched_env(40_000, rules, observation="index")
    tables = np.stack([lookup(policies, k, batch.observation_space.n) for k in range(n)], axis=1)
    (seen, _), going = batch.reset(3), np.ones(batch.games, bool)
    returns = np.zeros((batch.games, n))
    while going.any():
        actions = sample(tables.reshape(-1, rules.splits)[seen], rng.random(seen.shape))
        seen, rewards, terminated, _, _ = batch.step(actions)
        returns += rewards * going[:, None]
        going &= ~terminated
    assert_mean(returns, evaluate(rules, policies).values)


@pytest.mark.parametrize(
    "actions", [np.zeros((4, 2)), np.zeros(4, int), np.full((4, 2), 2), -np.ones((4, 2), int)]
)
def test_bad_batches_of_actions_are_refused(actions):
    batch = batched_env(4)
    batch.reset(0)
    with pytest.raises(ValueError, match="action"):
        batch.step(actions)


@pytest.mark.parametrize("observation", ["box", "index"])
@each_game
def test_the_single_seat_passes_both_checkers(rules, observation):
    game = gymnasium.make(ID, rules=rules, seat=1, partner=Fixed(0.5), observation=observation)
    game.action_space.seed(0)
    check_env(game.unwrapped)
    assert game.reset(seed=0)[0] in game.observation_space
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(game)


@pytest.mark.parametrize("seat", [0, 1])
@each_game
def test_one_seats_returns_are_its_exact_value(rules, seat):
    policies, rng = random_policies(rules, 2), np.random.default_rng(0)
    others, value = policies[:seat] + policies[seat + 1 :], evaluate(rules, policies).values[seat]
    options = {"rules": rules, "seat": seat, "partner": others, "observation": "index"}

    games = gymnasium.make_vec(ID, 20_000, **options)
    table = lookup(policies, seat, games.single_observation_space.n)
    (seen, _), going, returns = games.reset(seed=1), np.ones(20_000, bool), np.zeros(20_000)
    while going.any():
        actions = sample(table[seen // rules.players], rng.random(len(seen)))
        seen, rewards, terminated, _, _ = games.step(actions)
        returns += rewards * going
        going &= ~terminated
    assert_mean(returns, value)

    game, returns = gymnasium.make(ID, **options), np.zeros(700)
    for episode in range(len(returns)):
        (seen, _), over = game.reset(seed=episode), False
        while not over:
            seen, reward, over, _, _ = game.step(sample(table[seen // rules.players], rng.random()))
            returns[episode] += reward
    assert_mean(returns, value)


def test_the_default_partner_plays_the_theory():
    for seat, share in ((0, 0.5), (1, 0.25)):
        games = gymnasium.make_vec(ID, 200, rules=EXPLOITED, seat=seat)
        seen, _ = games.reset(seed=0)
        idle = [read_observation(EXPLOITED, one).proposer != seat for one in seen]
        assert set(games.step(np.zeros(200, int))[1][idle]) == {share}


def test_a_truncated_responder_ends_on_an_offer():
    VecEnv = pytest.importorskip("gathershare.envs.sb3").VecEnv
    options = {"specialization": -1, "sharing": "ultimatum", "horizon": "fixed", "max_cycles": 1}
    game, games = gymnasium.make(ID, **options), VecEnv(2, **options)
    game.reset(seed=0)
    seen, _, terminated, truncated, _ = game.step(0)
    assert (terminated, truncated) == (False, True)
    assert read_observation(games.rules, seen).offer == 1
    games.seed(0)
    games.reset()
    _, _, done, infos = games.step(np.array([0, 1]))
    assert done.all()
    assert [info["TimeLimit.truncated"] for info in infos] == [True, False]
    assert (infos[0]["terminal_observation"] == seen).all()


def test_bad_seats_and_partners_are_refused():
    with pytest.raises(ValueError, match="seat must be"):
        gymnasium.make(ID, seat=2)
    with pytest.raises(ValueError, match="policies must be a callable"):
        gymnasium.make(ID, partner="equal")
    game = gymnasium.make(ID, specialization=-1, partner=lambda seen: 7)
    with pytest.raises(ValueError, match="player_1 returned 7"):
        game.reset(seed=0)
