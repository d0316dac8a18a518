"""A new learner takes its own file, which here is this one, and a line in the catalogue."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
from games import SELFISH

from gathershare.agents import QAgent
from gathershare.agents.catalogue import LEARNERS
from gathershare.agents.learner import Algorithm, setting
from gathershare.agents.tabular.algorithm import Tabular
from gathershare.agents.tabular.kernel_settings import Period
from gathershare.agents.tabular.update_rules import UpdateRule
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.policies import pure_table
from gathershare.experiments import tournament, train


@dataclass(frozen=True)
class Stubborn(Algorithm):
    action: int = 1

    def learn(self, arena, seed, checkpoints):
        yield pure_table(states_of(arena.rules), 0)
        arena.spend(arena.budget)
        yield pure_table(states_of(arena.rules), self.action)


def moved_towards(value, target, step):
    return value + step * (target - value)


def myopic_learn(seat, learned, actions, reward, others_reward, seen):
    values = learned.q[seat.last_seen]
    values[seat.last_action] = moved_towards(values[seat.last_action], reward, seat.pace)


@dataclass(frozen=True)
class Myopic(Tabular):
    """Learns the reward of one round, with an update rule and a setting that no other file has."""

    update_rule: ClassVar[UpdateRule] = UpdateRule(myopic_learn, ("q",))
    pace: float = setting(0.1, "(0, 1]")

    def schedule(self, rules, seat, rounds):
        return [Period(rounds, {"pace": self.pace, "epsilon": 0.2, "epsilon_decay": 1.0})]


@pytest.fixture(autouse=True)
def catalogue(monkeypatch, no_figures, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(LEARNERS, "stubborn", Stubborn)
    monkeypatch.setitem(LEARNERS, "myopic", Myopic)


QUICK = {"rounds": 2000, "seeds": 1, "workers": 0}


def test_a_subclass_of_algorithm_trains():
    (row,) = train(algo="stubborn", discount=SELFISH.discount, **QUICK).rows
    assert (row["phase"], row["matches_theory"]) == ("selfishness", True)


@pytest.mark.parametrize("partner", [None, QAgent], ids=["compiled", "as an agent"])
def test_a_new_update_rule_is_followed(partner):
    """Sharing pays at this discount, and only a learner that ignores the future keeps."""
    beside = {"partner": partner} if partner else {}
    rows = train(algo="myopic", discount=0.95, **beside, **QUICK).rows
    assert rows[0]["generosity_0"] == 0


@pytest.mark.slow
def test_it_meets_the_other_learners_in_a_tournament():
    found = tournament(["myopic", "q"], discount=0.95, **QUICK)
    assert found.rows
    assert np.isfinite([row["value_0"] for row in found.rows]).all()


def test_an_unknown_update_rule_is_an_error():
    class Numbered(Myopic):
        update_rule = 3

    with pytest.raises(TypeError, match="Numbered has an unknown update rule, 3"):
        Numbered()
    with pytest.raises(TypeError, match="no tables but q, alphas"):
        UpdateRule(myopic_learn, ("q", "values"))
