"""`value_table` against the brute-force solver, and against what the environments pay."""

from collections import defaultdict

import numpy as np
import oracle
import pytest
from games import CATALOGUE, random_policies

from gathershare.agents import Fixed
from gathershare.envs import Preferences, Rules, parallel_env
from gathershare.envs.theory import evaluate, value_table, values

FELT = Preferences(envy=2), Preferences(altruism=0.3, guilt=0.5), Preferences(altruism=-0.2)


@pytest.mark.parametrize("name", CATALOGUE)
def test_every_row_is_the_brute_force_one(name):
    oracle.check_value_table(CATALOGUE[name], random_policies(CATALOGUE[name], 0))


@pytest.mark.parametrize("name", ["ultimatum", "memory ultimatum", "three"])
def test_values_are_in_felt_rewards(name):
    rules = CATALOGUE[name]
    oracle.check_value_table(rules, random_policies(rules, 1), FELT[: rules.players])


def test_the_method_for_large_games_agrees(monkeypatch):
    monkeypatch.setattr(values, "DIRECT_LIMIT", 0)
    oracle.check_value_table(
        CATALOGUE["graded ultimatum"], random_policies(CATALOGUE["graded ultimatum"], 2)
    )


def test_offers_without_food_are_visited_as_the_policy_makes_them():
    oracle.check_value_table(CATALOGUE["noisy ultimatum"], [lambda seen: np.array([0.7, 0.3])] * 2)


def test_a_policy_need_not_answer_where_it_does_not_decide():
    def proposer_only(seen):
        return {4: 1, 2: 1, 7: 1}[seen]

    table = value_table(Rules(), proposer_only, "index")
    assert [row.observation for row in table] == [0, 2, 4, 6, 1, 3, 5, 7]
    assert [row.observation for row in table if row.decides] == [2, 7]
    assert [row.probabilities[1] for row in table] == [0, 1, 1, 0, 0, 0, 0, 1]
    start = [row.value for row in table if row.seat == 0 and row.visits]
    assert np.mean(start) == pytest.approx(evaluate(Rules(), proposer_only, "index").values[0])


@pytest.mark.parametrize("horizon", ["random", "fixed"])
def test_returns_and_visits_in_the_environment_average_to_the_table(horizon):
    rules = Rules(0.3, discount=0.5, sharing="ultimatum")
    policy = Fixed(0.6, accept_unequal=0.7).for_game(rules)
    game = parallel_env(rules, horizon=horizon, observation="index")
    rng, returns, episodes = np.random.default_rng(0), defaultdict(list), 3000
    game.reset(seed=0)
    for _ in range(episodes):
        seen, steps, total = game.reset()[0], [], 0
        while game.agents:
            before = seen["player_0"]
            moves = {name: int(rng.random() >= policy(seen[name])[0]) for name in seen}
            seen, rewards, *_ = game.step(moves)
            steps.append((before, rewards["player_0"]))
        for before, reward in reversed(steps):
            total = reward + game.learner_discount * total
            returns[before].append(total)
    for row in value_table(rules, policy, "index"):
        if row.seat == 0:
            sampled = returns[row.observation]
            assert bool(sampled) == (row.visits > 0)
            if horizon == "random":
                assert len(sampled) / episodes == pytest.approx(row.visits, abs=0.05)
            if sampled:
                late = game.learner_discount if row.situation.offer is None else 1
                assert np.mean(sampled) == pytest.approx(late * row.value, abs=0.05)
