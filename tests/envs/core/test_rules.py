import inspect
import pickle
import subprocess
import sys
from dataclasses import asdict, replace
from functools import partial

import numpy as np
import oracle
import pytest
from games import CATALOGUE

from gathershare.envs import Rules, env, parallel_env, read_observation
from gathershare.envs.core.dynamics import dynamics
from gathershare.envs.core.observations import Observer
from gathershare.envs.core.states import states_of
from gathershare.envs.core.tables import OTHER, PROPOSER
from gathershare.envs.rules import FIELDS


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"specialization": 1.01}, r"specialization .* \[-1, 1\]"),
        ({"inequity": 0}, r"inequity .* \(0, 1\]"),
        ({"discount": 1}, r"discount .* \[0, 1\)"),
        ({"discount": float("nan")}, "discount"),
        ({"discount": "0.5"}, "discount"),
        ({"abundance": float("inf")}, "abundance .* > 0"),
        ({"abundance": 10**400}, "abundance"),
        ({"threshold": 0}, "threshold .* > 0"),
        ({"noise": True}, "noise"),
        ({"recovery": -0.1}, "recovery"),
        ({"sharing": "Ultimatum"}, "sharing .* 'ultimatum'"),
        ({"players": 1}, "players"),
        ({"players": 2.5}, "players"),
        ({"splits": 1}, "splits"),
        ({"health_levels": 1}, "health_levels"),
        ({"memory": 2}, "memory"),
        ({"players": 3, "sharing": "ultimatum"}, "two players"),
        ({"players": 3, "specialization": 0.5}, "two players"),
        ({"specialization": 0, "weights": (0.5, 0.5)}, "not both"),
        ({"weights": (0.5, 0.3, 0.2)}, "each of the 2 players"),
        ({"weights": 1}, "weights"),
        ({"weights": (2, -1)}, "weights"),
        ({"weights": (0.5, 0.4)}, "add up to 1"),
    ],
)
def test_invalid_rules_name_their_cause(fields, message):
    with pytest.raises(ValueError, match=message):
        Rules(**fields)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        *[("gamma", "discount"), ("gama", "discount"), ("γ", "discount"), ("Delta", "inequity")],
        *[("s", "specialization"), ("specialisation", "specialization"), ("K", "splits")],
        *[("n_players", "players"), ("discount_factor", "discount"), ("rho", "recovery")],
    ],
)
def test_another_name_for_a_field_is_told_the_right_one(given, meant):
    for make in (Rules, env, partial(replace, Rules())):
        with pytest.raises(ValueError, match=f"{given}'; did you mean '{meant}'"):
            make(**{given: 1})
    with pytest.raises(TypeError):
        Rules(**{given: 1})


def test_rules_keep_their_signature_and_pickle():
    assert tuple(inspect.signature(Rules).parameters) == (*FIELDS, "variant")
    assert pickle.loads(pickle.dumps(Rules(0.3, 0.4))) == Rules(inequity=0.4, specialization=0.3)


def test_defaults():
    assert (Rules().specialization, Rules(abundance=3).threshold) == (0, 0.5)
    assert Rules(players=4).threshold == 0.25
    assert Rules(players=4).chances == (0.25,) * 4
    assert Rules(weights=np.array([0.9, 0.1])).chances == pytest.approx(Rules(0.8).chances)


@pytest.mark.parametrize("rules", CATALOGUE.values(), ids=CATALOGUE)
def test_rules_survive_a_round_trip(rules):
    assert Rules(**asdict(rules)) == rules == replace(rules)


@pytest.mark.parametrize("players", [2, 3])
def test_replacing_players_cannot_keep_the_old_threshold_silently(players):
    with pytest.raises(ValueError, match="weights"):
        replace(Rules(players=players), players=4)


def test_settings_are_checked():
    with pytest.raises(ValueError, match="did you mean 'discount'"):
        env(discuont=0.5)
    with pytest.raises(ValueError, match="not both"):
        env(Rules(), discount=0.5)
    with pytest.raises(ValueError, match="horizon"):
        parallel_env(horizon="forever")
    with pytest.raises(ValueError, match="observation='box'"):
        env(players=64, health_levels=3, observation="index")
    with pytest.warns(UserWarning, match="horizon='fixed'"):
        env(max_cycles=10)


Q, DELTA = 0.8, 0.3
H1, T1, H2, T2 = 1, 0, 3, 2


@pytest.mark.parametrize(
    ("state", "action", "rewards", "following"),
    [
        (H1, 0, (0.5, 0.5), (H1, H2)),
        (H1, 1, ((1 + DELTA) / 2, (1 - DELTA) / 2), (H1, T2)),
        (T1, 0, (0, 0), (T1, T2)),
        (T1, 1, (0, 0), (T1, T2)),
        (H2, 0, (0.5, 0.5), (H1, H2)),
        (H2, 1, ((1 - DELTA) / 2, (1 + DELTA) / 2), (T1, H2)),
        (T2, 0, (0, 0), (T1, T2)),
        (T2, 1, (0, 0), (T1, T2)),
    ],
)
def test_the_papers_transition_table(state, action, rewards, following):
    states = states_of(Rules(2 * Q - 1, DELTA))
    expected = np.zeros(4)
    expected[list(following)] = Q, 1 - Q
    assert states.pay[state, action] == pytest.approx(rewards)
    assert states.expect(np.eye(4))[states.after[state, action]] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("abundance", "equal_feeds", "unequal_feeds"),
    [(2, (1, 1), (1, 1)), (1, (1, 1), (1, 0)), (0.8, (0, 0), (1, 0)), (0.6, (0, 0), (0, 0))],
)
def test_the_four_abundance_regimes(abundance, equal_feeds, unequal_feeds):
    for action, feeds in enumerate([equal_feeds, unequal_feeds]):
        game = parallel_env(specialization=1, abundance=abundance, horizon="fixed")
        game.reset(seed=0)
        game.step({"player_0": action})
        assert tuple(game.state()[2:]) == feeds


def test_a_share_equal_to_the_threshold_feeds():
    assert 0.5 * (1 - 0.8) < 0.1
    assert dynamics(Rules(inequity=0.8, threshold=0.1)).fed[1, 1, OTHER]
    assert not dynamics(Rules(inequity=0.8, threshold=0.1 + 1e-9)).fed[1, 1, OTHER]
    for players in range(2, 65):
        assert dynamics(Rules(players=players)).fed[1, 0, [OTHER, PROPOSER]].all()


@pytest.mark.parametrize("rules", CATALOGUE.values(), ids=CATALOGUE)
def test_every_observation_is_distinct_and_reads_back(rules):
    box, index = Observer(rules), Observer(rules, "index")
    boxes, indices = box.every(), index.every()
    assert indices.ravel().tolist() == list(range(index.space().n))
    assert len(np.unique(boxes.reshape(-1, box.size), axis=0)) == index.space().n
    for vector, number in zip(boxes.reshape(-1, box.size), indices.ravel(), strict=True):
        assert read_observation(rules, vector) == read_observation(rules, number)
        parts = box.decode(vector)
        assert (box.one(*parts) == vector).all()
        assert index.one(*parts) == number
        assert vector in box.space()


def test_an_observation_of_another_game_is_refused():
    with pytest.raises(ValueError, match="not an observation of this game"):
        read_observation(Rules(), np.zeros(7))


@pytest.mark.parametrize("rules", CATALOGUE.values(), ids=CATALOGUE)
def test_every_round_is_one_that_the_rules_allow(rules):
    game, rng = parallel_env(rules, horizon="fixed", max_cycles=20), np.random.default_rng(0)
    game.reset(seed=0)

    def where():
        state, n = game.state(), rules.players
        levels = state[n : 2 * n] * (rules.health_levels - 1)
        return state[:n].argmax(), tuple(levels.round().astype(int).tolist())

    for _ in range(300):
        if not game.agents:
            game.reset()
        (proposer, health), (split, answer) = where(), rng.integers(rules.splits, size=2)
        rewards = game.step(dict.fromkeys(game.agents, split))[1]
        if rules.sharing == "ultimatum":
            rewards = game.step(dict.fromkeys(game.agents, answer))[1]
        else:
            answer = 0
        paid = oracle.shares(rules, proposer, health, split, answer)
        assert list(rewards.values()) == pytest.approx(paid)
        assert oracle.successors(rules, health, paid).get(where(), 0) > 0


def test_importing_the_environment_or_the_pipeline_loads_nothing_heavy():
    code = (
        "import sys, gathershare.envs, gathershare.envs.theory, gathershare.agents;"
        "import gathershare.experiments.cli.solve, gathershare.experiments.pipeline;"
        "print({'torch', 'jax', 'numba', 'matplotlib', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
