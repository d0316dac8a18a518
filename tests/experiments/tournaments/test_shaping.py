"""What the page on shaping says of its games."""

import pytest

from gathershare.envs.theory import commitment
from gathershare.experiments.kinds import make_plan
from gathershare.experiments.planning import config_file


def test_both_partners_are_met_in_the_same_games_whose_exact_ceilings_pay():
    keys = [config_file.read(config_file.find(name)) for name in ("shaping", "shaping_gradient")]
    plans = [make_plan("train", own | {"algo": "q", "partner": "naive=q"}) for own in keys]
    first, second = ([task.rules for task in plan.tasks] for plan in plans)
    assert first == second
    found = [commitment(rules, leader=0) for rules in first]
    assert all(one.is_exact for one in found)
    gains = [one.value / one.nash_value - 1 for one in found]
    assert (len(gains), min(gains), max(gains)) == pytest.approx((8, 0.13, 0.39), abs=0.005)
