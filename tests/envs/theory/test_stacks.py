"""Games that are judged together get the very digits that they get alone."""

from dataclasses import replace

import numpy as np
import pytest
from variants import Seasons

from gathershare.envs import Preferences, Rules
from gathershare.envs.core.states import states_of
from gathershare.envs.theory import stacks
from gathershare.envs.theory.measures import measure
from gathershare.envs.theory.policies import most_likely
from gathershare.envs.theory.verdict import judge

CHANGES = [{}, {"discount": 0.4}, {"inequity": 0.9}, {"abundance": 2.0}, {"threshold": 0.05}]


@pytest.mark.parametrize(
    ("rules", "preferences"),
    [
        (Rules(specialization=0.3), ()),
        (Rules(sharing="ultimatum", splits=3, noise=0.1), ()),
        (Rules(memory=1), (Preferences(envy=0.5), Preferences(altruism=0.2))),
        (Rules(players=3, health_levels=3, noise=0.2, threshold=0.2), ()),
        (Rules(players=4, health_levels=3, threshold=0.1), ()),  # Too large to be stacked.
        (Rules(variant=Seasons(), sharing="ultimatum"), ()),
    ],
)
def test_together_and_alone_agree_exactly(rules, preferences):
    rng = np.random.default_rng(0)
    changes = [*CHANGES, {"recovery": 0.1}] if rules.players < 4 else CHANGES[:2]
    games = [states_of(replace(rules, **change), preferences) for change in changes] * 2
    tables = [rng.dirichlet(np.ones(rules.splits), states.shape[:2]) for states in games]
    for k in range(len(changes)):
        tables[k] = most_likely(games[k], tables[k])
    assert stacks.judge_all(games, tables) == list(map(judge, games, tables))
    alone = [measure(states, table[None]) for states, table in zip(games, tables, strict=True)]
    np.testing.assert_array_equal(stacks.measure_all(games, tables), np.hstack(alone))


def test_a_sweep_of_the_discount_and_the_inequity_is_one_stack():
    games = [Rules(discount=g, inequity=d) for g in (0.3, 0.9) for d in (0.4, 0.8)]
    states = [states_of(rules) for rules in (*games, Rules(specialization=0.5))]
    assert list(stacks._stackable(states)) == [[0, 1, 2, 3], [4]]
