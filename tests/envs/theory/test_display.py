"""Results display as short tables, while their fields stay exact."""

import re

import pytest

from gathershare.agents import Fixed
from gathershare.envs import Rules
from gathershare.envs.theory import estimate, evaluate, solve, value_table

RESULTS = {
    "solution": (lambda: solve(Rules()), "5, 5"),
    "verdict": (
        lambda: evaluate(Rules(), Fixed(0.5)),
        "if player_0 were to choose the equal split",
    ),
    "estimate": (lambda: estimate(Rules(), Fixed(0), episodes=80, progress=False), "about 0."),
    "values": (lambda: value_table(Rules(), Fixed(1)), "1, 0, 1, 0, 1"),
    "many values": (lambda: value_table(Rules(memory=1), Fixed(1)), "first 30 of 32 rows"),
}


@pytest.mark.parametrize(("make", "words"), RESULTS.values(), ids=RESULTS)
def test_a_result_is_a_short_table(make, words):
    result = make()
    assert "<table" in result._repr_html_()
    for shown in (repr(result), str(result), result._repr_html_()):
        assert words in shown
        assert not re.search(r"\d{6}|e-1\d", shown)


def test_what_comes_in_a_list_takes_one_line():
    assert repr(solve(Rules()).equilibria[0]) == (
        "Equilibrium(phase=generosity, generosity=(1, 1), values=(5, 5), rejects=False)"
    )
    for row in (evaluate(Rules(), Fixed(0.5)).deviations[0], value_table(Rules(), Fixed(0.3))[1]):
        assert re.fullmatch(r"(Deviation|ValueRow)\(.*=.*\)", repr(row))
        assert not re.search(r"\d{6}", repr(row))


def test_small_values_are_not_shown_as_zero_and_fields_are_not_rounded():
    verdict = evaluate(Rules(abundance=1e-20, threshold=1e-21, discount=0.7), Fixed(1))
    assert "1.667e-20" in repr(verdict)
    assert verdict.values[0] == pytest.approx(0.5e-20 / 0.3, rel=1e-14, abs=0)
