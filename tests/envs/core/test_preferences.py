from dataclasses import replace

import numpy as np
import oracle
import pytest
from games import CATALOGUE, groups, paper_games, random_policies
from hypothesis import example, given, settings
from hypothesis import strategies as st

from gathershare.agents import Fixed, best_response, equilibrium_policy
from gathershare.envs import Rules
from gathershare.envs.core.states import states_of
from gathershare.envs.preferences import Preferences, felt_rewards, preferences_by_seat
from gathershare.envs.theory import Phase, evaluate, selection, solve
from gathershare.envs.theory.measures import measure
from gathershare.envs.theory.verdict import welfare_and_equality

MIXED = Preferences(0.3, 2, 0.1), Preferences(-0.4, 0, 0.7), Preferences(envy=5)
ENVIOUS, PLAIN = Preferences(envy=2), Preferences()
WEIGHT = st.sampled_from([0, 0, 0, 0.1, 0.25, 0.5, 0.6, 1, 2, -0.5])
SEATS = st.lists(st.builds(Preferences, WEIGHT, WEIGHT, WEIGHT), min_size=5, max_size=5)


def test_felt_rewards_follow_the_formula():
    shares = np.random.default_rng(0).random((4, 3))
    expected = [[oracle.felt(row, k, own) for k, own in enumerate(MIXED)] for row in shares]
    assert felt_rewards(shares, MIXED) == pytest.approx(np.array(expected))
    assert felt_rewards(shares, ()) is shares


@pytest.mark.parametrize(
    "form",
    [
        {"envy": [2, 0]},
        {"envy": np.array([2, 0])},
        {"envy": {"player_0": 2}},
        {"preferences": [ENVIOUS, None]},
        {"preferences": ({"envy": 2}, {})},
        {"preferences": {"envy": [2, 0]}},
        {"preferences": {"player_0": ENVIOUS}},
        {"preferences": ENVIOUS, "envy": [None, 0]},
    ],
)
def test_the_forms_that_preferences_may_take(form):
    assert preferences_by_seat(Rules(), **form) == (ENVIOUS, PLAIN)


def test_no_preferences_are_the_plain_game():
    for form in (None, (), {}, PLAIN, [PLAIN, PLAIN], {"envy": 0}):
        assert preferences_by_seat(Rules(), form) == ()
    assert evaluate(Rules(), Fixed(0.5), guilt=0) == evaluate(Rules(), Fixed(0.5))


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"envy": [1, 2, 3]}, "each of the 2 players, not a list of 3"),
        ({"envy": "2"}, "envy must be a number"),
        ({"guilt": np.nan}, "guilt must be a number"),
        ({"altruism": {"player_2": 1}}, "unknown player"),
        ({"preferences": {"envie": 1}}, "did you mean 'envy'"),
        ({"preferences": [0.5, 0]}, "must be a Preferences"),
    ],
)
def test_bad_preferences_are_refused(form, message):
    with pytest.raises(ValueError, match=message):
        solve(Rules(), **form)


@pytest.mark.parametrize("rules", CATALOGUE.values(), ids=CATALOGUE)
def test_felt_verdicts_agree_with_brute_force(rules):
    policies, felt = random_policies(rules, 3), MIXED[: rules.players]
    verdict = evaluate(rules, policies, preferences=felt)
    food, nash_conv, worst_gain = oracle.judge(rules, policies, felt)
    assert verdict.values == pytest.approx(food)
    assert (verdict.nash_conv, verdict.worst_gain) == pytest.approx((nash_conv, worst_gain))
    measured = measure(states_of(rules, felt), policies[0].table[None])
    assert measured.values[0] == pytest.approx(verdict.values)
    assert measured.gains[0] == pytest.approx(verdict.gains)
    for found in solve(rules, preferences=felt).equilibria[:2]:
        food, _, worst_gain = oracle.judge(rules, found.policies, felt)
        assert found.values == pytest.approx(food)
        assert worst_gain < 1e-9


def test_rounding_in_negative_values_is_no_gain():
    rules = Rules(0.3, discount=0.9999999, abundance=3)
    verdict = evaluate(rules, Fixed(0.37), altruism=-3, guilt=2)  # Every split feels the same.
    assert (verdict.nash_conv, verdict.worst_gain) == (0, 0)


def test_envy_makes_rejection_credible():
    rules, firm = Rules(discount=0.3, sharing="ultimatum"), Fixed(1, accept_unequal=0)
    plain, envious = evaluate(rules, firm), evaluate(rules, firm, envy=2)
    assert (plain.is_equilibrium, plain.theory_phase) == (False, Phase.SELFISHNESS)
    assert (envious.matches_theory, envious.theory_phase) == (True, Phase.GENEROSITY)
    assert envious.values == pytest.approx(plain.values)
    assert evaluate(rules, equilibrium_policy(rules, preferences=ENVIOUS), envy=2).matches_theory
    players = [best_response(rules, Fixed(0), preferences=ENVIOUS), Fixed(0)]
    assert evaluate(rules, players, envy=2).gains[0] == 0 < evaluate(rules, players).gains[0]
    assert solve(rules, envy=[2, 0]).generosity == (0, 1)


@settings(max_examples=80)
@given(paper_games() | paper_games(sharing="ultimatum") | groups(), SEATS)
@example(Rules(discount=0.6, sharing="ultimatum", splits=3), MIXED)
@example(Rules(abundance=3), [Preferences(altruism=1)] * 2)
def test_the_felt_theory_is_the_best_equilibrium_that_the_solver_lists(rules, seats):
    felt = preferences_by_seat(rules, seats[: rules.players]) or (ENVIOUS,) * rules.players
    solution, theory = solve(rules, preferences=felt), selection.theory_of(rules, felt)
    assert solution.complete
    most = max((sum(found.values) for found in solution.equilibria), default=0)
    richest = {e.generosity for e in solution.equilibria if sum(e.values) >= most * (1 - 1e-10)}
    assert set(theory.best) == {each for each in richest if sum(each) == max(map(sum, richest))}
    has_selfish = any(found.phase == Phase.SELFISHNESS for found in solution.equilibria)
    assert theory.contested == (has_selfish and theory.phase != Phase.SELFISHNESS)
    if theory.best:
        assert evaluate(rules, solution.equilibria[0].policies, preferences=felt).matches_theory


@pytest.mark.parametrize("felt", [(), MIXED[:2], (ENVIOUS, PLAIN)])
@pytest.mark.parametrize("sharing", ["dictator", "ultimatum"])
def test_a_plane_of_phases_is_that_of_its_games(sharing, felt):
    rules = Rules(sharing=sharing, noise=0.1)
    across, up = np.linspace(-1, 1, 9), np.linspace(0, 0.99, 9)
    for field in ("discount", "threshold"):
        fields = {"specialization": across[:, None], field: up + 0.001}
        phase, contested = selection.phase_map(rules, fields, felt)
        for i, j in np.ndindex(phase.shape):
            game = replace(rules, specialization=across[i], **{field: up[j] + 0.001})
            theory = selection.theory_of(game, felt)
            assert [*Phase, None][phase[i, j]] == theory.phase
            assert contested[i, j] == theory.contested


def test_the_felt_phase_changes_at_discounts_derived_by_hand():
    # Taking gains δ(1 - 2·guilt) now, and loses g/(1 - g) × the other's chance of proposing.
    assert solve(Rules(), guilt=0.25).phase_changes == {Phase.GENEROSITY: pytest.approx(1 / 3)}
    assert solve(Rules(), guilt=0.6).phase_changes == {Phase.GENEROSITY: 0}
    rules = Rules(0.8)
    nearly_plain = solve(rules, altruism=1e-9).phase_changes
    assert nearly_plain == pytest.approx(solve(rules).phase_changes)


def test_what_is_not_known_of_a_felt_game_is_none():
    solution = solve(Rules(memory=1), altruism=0.5)
    assert (solution.phase, solution.phase_changes, solution.reciprocity_from) == (None,) * 3
    assert evaluate(Rules(players=9), Fixed(), guilt=1).matches_theory is None
    # These players feel every round as a loss, so patient ones end the game by being selfish.
    assert solve(Rules(), altruism=-2, guilt=2).phase_changes is None


def test_welfare_and_equality():
    verdict = evaluate(Rules(), Fixed(1))
    assert (verdict.welfare, verdict.equality) == pytest.approx((1, 1))
    assert welfare_and_equality([3, 1], 0.9) == pytest.approx((0.4, 0.75))
    assert welfare_and_equality([2, 0, 0, 0], 0.5) == (1, 0.25)
    assert welfare_and_equality([0, 0], 0.5) == (0, 1)
