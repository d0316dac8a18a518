"""Arenas, their partners and their learners follow a variant."""

import numpy as np
import pytest
from variants import GAMES, random_game

from gathershare.agents import Fixed
from gathershare.envs import Arena
from gathershare.envs.arena.perturbation import Perturbation
from gathershare.envs.core.states import states_of
from gathershare.envs.settings import tabulated
from gathershare.envs.theory.policies import TablePolicy

in_every_variant = pytest.mark.parametrize(
    "rules",
    [*GAMES.values(), *map(random_game, range(3))],
    ids=[*GAMES, "random 0", "random 1", "random 2"],
)


def random_table(rules):
    states = states_of(rules)
    return np.random.default_rng(0).dirichlet([1] * rules.splits, states.mover.shape)


@in_every_variant
def test_hidden_rules_judge_the_same_policies_and_need_no_code(rules):
    told = []

    class Asking(Fixed):
        def for_game(self, game):
            told.append(game)
            return super().for_game(game)

    hidden = Arena(tabulated(rules), 10, wrapper=Perturbation())
    shown = Arena(rules, 10)
    for policy in (TablePolicy(rules, random_table(rules)), Asking(0.3)):
        assert np.array_equal(hidden.table_of(policy), shown.table_of(policy))
    assert not isinstance(told[0].variant, type(rules.variant))
    assert (told[0].inequity, told[0].worlds) == (0.5, rules.worlds)


class Watcher:
    """An agent that plays a table, and keeps what it is told."""

    def __init__(self, rules, table):
        self.policy = TablePolicy(rules, table)
        self.rng = np.random.default_rng(1)
        self.transitions = []
        self.learn = self.transitions.append

    def act(self, observation):
        return int(np.searchsorted(np.cumsum(self.policy(observation)), self.rng.random()))


@in_every_variant
@pytest.mark.parametrize("api", ["parallel", "batched"])
def test_a_seated_agent_sees_and_earns_what_its_seat_does(rules, api):
    arena = Arena(rules, 100)
    watcher = Watcher(rules, random_table(rules))
    arena.seat({1: watcher})
    env = arena(api, observation="index", **({"games": 1} if api == "batched" else {}))
    rng = np.random.default_rng(2)
    shown, paid = set(), []
    seen, _ = env.reset(seed=0)
    for _ in range(100 * env.steps_per_round):
        actions = rng.integers(rules.splits, size=rules.players)
        if api == "batched":
            shown.add(int(seen[0, 1]))
            seen, rewards, *_ = env.step([actions])
            paid.append(rewards[0, 1])
        else:
            seen = seen if env.agents else env.reset()[0]
            shown.add(int(seen["player_1"]))
            seen, rewards, *_ = env.step(dict(zip(env.agents, actions, strict=True)))
            paid.append(rewards["player_1"])
    by_round = paid[env.steps_per_round - 1 :: env.steps_per_round]
    learned = watcher.transitions
    assert len(learned) >= 99  # A responder's last may still wait for the next offer.
    assert [one.reward for one in learned] == by_round[: len(learned)]
    assert {one.observation for one in learned} <= shown
