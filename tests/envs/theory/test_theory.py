import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import oracle
import pytest
from conftest import ROOT
from games import CATALOGUE, EXPLOITED, groups, paper_games, random_policies
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from gathershare.agents import Fixed, best_response, equilibrium_policy
from gathershare.envs import Rules, read_observation
from gathershare.envs.core.states import states_of
from gathershare.envs.theory import Phase, closed_form, equilibria, evaluate, solve, values
from gathershare.envs.theory.policies import TablePolicy
from gathershare.envs.theory.solution import mixing
from gathershare.envs.variant import at_least

each_game = pytest.mark.parametrize("rules", CATALOGUE.values(), ids=CATALOGUE)


def pure_ones(rules):
    """{generosity: values} from the numerical enumeration that `solve` runs."""
    return {e.generosity: e.values for e in solve(rules).equilibria if e.phase is not None}


@pytest.mark.parametrize(
    ("rules", "expected", "nash_conv"),
    [
        (Rules(), {(1, 1): (5, 5), (0, 0): (0.909091, 0.909091)}, 0.711897),
        (Rules(discount=0.3), {(0, 0): (0.588235, 0.588235)}, 0.111062),
        (Rules(0.8, discount=0.7), {(0, 1): (2.015402, 0.707643)}, 0.274448),
        (Rules(abundance=3), {(0, 0): (15, 15)}, 3.75),
        (Rules(noise=0.5), {(0, 0): (2.096774, 2.096774)}, 0.268637),
    ],
)
def test_reference_values(rules, expected, nash_conv):
    assert pure_ones(rules) == {key: pytest.approx(x, abs=1e-6) for key, x in expected.items()}
    assert solve(rules).generosity == next(iter(expected))
    assert evaluate(rules, Fixed(0.5)).nash_conv == pytest.approx(nash_conv, abs=1e-6)


def the_manuals_equilibria(rules):
    if not closed_form.in_window(rules):
        return {(0, 0)}
    g, top = closed_form.patience(rules), max(rules.chances)
    generous = closed_form.generous_bound(top, rules.inequity)
    selfish = closed_form.selfish_bound(top, rules.inequity)
    holds = {
        (1, 1): at_least(g, generous),
        (0, 1) if rules.chances[0] == top else (1, 0): at_least(g, selfish)
        and at_least(generous, g),
        (0, 0): at_least(selfish, g),
    }
    return {profile for profile, held in holds.items() if held}


@settings(max_examples=600)
@given(paper_games())
@example(Rules(discount=0.5))
@example(Rules(0.5, discount=2 / 3))
@example(Rules(0.8, discount=1 / 1.8))
@example(Rules(-0.8, discount=1 / 1.2))
@example(Rules(0.2, discount=1 / 1.2))
@example(Rules(1, 1, 0.99))
@example(Rules(0, 0.8, threshold=0.1))
@example(Rules(discount=0.999999))
def test_closed_forms_and_enumeration_agree(rules):
    found, solution = pure_ones(rules), solve(rules)
    assert set(found) == the_manuals_equilibria(rules)
    assert closed_form.contested(rules) == ((0, 0) in found and any(solution.generosity))
    for profile, worth in found.items():
        assert worth == pytest.approx(closed_form.values(rules, profile), abs=1e-9)
        assert sum(worth) <= sum(found[solution.generosity]) + 1e-9
    assert solution.equilibria[0].generosity == solution.generosity
    assert solution.complete


@given(paper_games(), st.tuples(st.floats(0, 1), st.floats(0, 1)))
def test_values_of_mixed_policies_have_a_closed_form(rules, shares):
    verdict = evaluate(rules, [Fixed(share) for share in shares])
    assert verdict.values == pytest.approx(closed_form.values(rules, shares), abs=1e-9)
    assert verdict.generosity == pytest.approx(shares)
    assert verdict.is_equilibrium or not verdict.matches_theory


@given(st.floats(-0.9, 0.9), st.floats(0.05, 0.95), st.floats(0.05, 0.95), st.floats(0, 0.3))
def test_between_two_equilibria_lies_a_mixed_one(s, inequity, place, noise):
    top = (1 + abs(s)) / 2
    inequity = abs(s) + (1 - abs(s)) * inequity
    low, high = closed_form.generous_bound(top, inequity), min(inequity / top, 1 - noise)
    assume(low < high)
    rules = Rules(s, inequity, (low + (high - low) * place) / (1 - noise), noise=noise)
    generous, selfish, mixed = solve(rules).equilibria
    assert (generous.phase, selfish.phase, mixed.phase) == ("generosity", "selfishness", None)
    assert 0 < min(mixed.generosity) <= max(mixed.generosity) < 1
    assert evaluate(rules, mixed.policies).worst_gain == 0


@settings(max_examples=300)
@given(paper_games(sharing="ultimatum"))
def test_the_ultimatum_has_the_dictators_equilibria(rules):
    found, dictators = solve(rules).equilibria, solve(replace(rules, sharing="dictator")).equilibria
    accepting = {e.generosity: e.values for e in found if not e.rejects}
    assert accepting == {e.generosity: pytest.approx(e.values) for e in dictators}
    assert rules.inequity == 1 or not any(e.rejects for e in found)


def test_an_indifferent_responder_adds_equilibria():
    rules = Rules(inequity=1, discount=0, sharing="ultimatum")
    verdict = evaluate(rules, Fixed(1, accept_unequal=0))
    assert (verdict.is_equilibrium, verdict.matches_theory) == (True, False)
    assert ((1, 1), True) in [(e.generosity, e.rejects) for e in solve(rules).equilibria]


def test_an_empty_threat_is_no_equilibrium():
    verdict = evaluate(Rules(discount=0.3, sharing="ultimatum"), Fixed(1, accept_unequal=0))
    assert verdict.nash_conv == 0
    assert not verdict.is_equilibrium
    assert not verdict.holds_where_reachable
    worst = verdict.deviations[0]
    assert worst.gain == verdict.worst_gain == pytest.approx(0.25 + 0.3 * 0.5 * 0.5 / 0.7)
    assert (worst.state[-17:], worst.action) == ("the unequal split", "accept")


def test_the_two_verdicts_are_apart():
    selfish = evaluate(Rules(), Fixed(0))
    assert (selfish.is_equilibrium, selfish.matches_theory) == (True, False)
    wrong_way = evaluate(EXPLOITED, [Fixed(1), Fixed(0)])
    assert wrong_way.phase == wrong_way.theory_phase == Phase.EXPLOITATION
    assert not wrong_way.matches_theory
    nearly = evaluate(EXPLOITED, {"player_1": Fixed(0.9), "player_0": Fixed(0.1)})
    assert nearly.matches_theory
    assert nearly.nash_conv > 0


@pytest.mark.parametrize("sharing", ["dictator", "ultimatum"])
def test_a_tired_proposers_action_changes_no_verdict(sharing):
    rules = Rules(noise=0.1, sharing=sharing)

    def odd_when_tired(seen):
        return int(read_observation(rules, seen).health == (0,))

    assert evaluate(rules, odd_when_tired) == evaluate(rules, Fixed(1))
    assert evaluate(rules, odd_when_tired).matches_theory


def test_a_player_who_never_proposes_still_counts():
    verdict = evaluate(Rules(1), Fixed(0))
    assert solve(Rules(1)).generosity == (0, 1)
    assert (verdict.nash_conv, verdict.is_equilibrium, verdict.holds_where_reachable) == (
        0,
        False,
        True,
    )


@given(paper_games() | groups())
def test_the_phase_changes_where_solve_says(rules):
    changes = solve(rules).phase_changes
    before = Phase.SELFISHNESS
    for phase, discount in changes.items():
        assume(discount < 1 - 1e-5)
        for step, expected in ((-1e-6, before), (1e-6, phase)):
            found = solve(replace(rules, discount=discount + step)).equilibria
            assert max(found, key=lambda e: (e.phase is not None, sum(e.values))).phase == expected
        before = phase
    assert solve(replace(rules, discount=1 - 1e-7)).phase == before


@settings(max_examples=200)
@given(groups())
def test_groups_have_a_closed_form_too(rules):
    found, n = pure_ones(rules), rules.players
    theory = closed_form.theory_generosity(rules)
    assert theory in found
    assert all(np.greater_equal(theory, profile).all() for profile in found)
    if closed_form.in_window(rules):
        assert found[theory] == pytest.approx(closed_form.values(rules, theory), abs=1e-9)
        assert all((np.subtract(found[theory], worth) > -1e-9).all() for worth in found.values())
        temptation = (n - 1) * rules.inequity
        bound = temptation / (temptation + 1 - max(rules.chances))
        assert ((1,) * n in found) == (rules.discount * (1 - rules.noise) >= bound - 1e-12)
        assert closed_form.contested(rules) == (any(theory) and (0,) * n in found)


@each_game
def test_verdicts_agree_with_brute_force(rules):
    policies = random_policies(rules, 3)
    verdict, (worth, nash_conv, worst_gain) = (
        evaluate(rules, policies),
        oracle.judge(rules, policies),
    )
    assert verdict.values == pytest.approx(worth)
    assert (verdict.nash_conv, verdict.worst_gain) == pytest.approx((nash_conv, worst_gain))
    assert evaluate(rules, policies, observation="index") == verdict
    assert (verdict.matches_theory is None) == (rules.health_levels > 2 or rules.memory)


@each_game
def test_what_solve_returns_passes_brute_force(rules):
    for found in solve(rules).equilibria:
        worth, _, worst_gain = oracle.judge(rules, found.policies)
        assert found.values == pytest.approx(worth)
        assert worst_gain < 1e-9
    assert evaluate(rules, equilibrium_policy(rules)).is_equilibrium


@pytest.mark.parametrize("discount", [0, 0.8, 0.9999])
@each_game
def test_the_iterative_solver_agrees_with_the_direct_one(rules, discount, monkeypatch):
    rules = replace(rules, discount=discount)
    direct = evaluate(rules, random_policies(rules, 4))
    monkeypatch.setattr(values, "DIRECT_LIMIT", 0)
    iterated = evaluate(rules, random_policies(rules, 4))
    for field in ("values", "generosity", "gains", "worst_gain", "is_equilibrium"):
        assert getattr(iterated, field) == pytest.approx(getattr(direct, field), rel=1e-8, abs=1e-9)


def test_eight_players_with_three_health_levels():
    verdict = evaluate(Rules(players=8, health_levels=3), lambda seen: 0)
    assert verdict.values == pytest.approx([1 / 8 / 0.1] * 8)
    assert (verdict.phase, verdict.matches_theory) == (Phase.GENEROSITY, None)
    # A weakened proposer cannot feed anybody, so it gains by keeping more.
    assert verdict.worst_gain > 0


def test_too_large_a_game_is_refused_before_any_policy_is_asked():
    for call in (solve, lambda rules: evaluate(rules, pytest.fail)):
        with pytest.raises(ValueError, match="limit for exact answers is 200,000"):
            call(Rules(players=64, health_levels=3))
        with pytest.raises(ValueError, match=r"limit for exact answers is 20$"):
            call(Rules(health_levels=300))
        with pytest.raises(ValueError, match="players is 1000"):
            call(Rules(players=1000))
        for extreme in ({"discount": 1 - 1e-16}, {"abundance": 1e308}, {"abundance": 1e-320}):
            with pytest.raises(ValueError, match="limit for exact answers"):
                call(Rules(**extreme))
    edge = Rules(discount=0.99999999, abundance=1e100, threshold=5e99)
    assert evaluate(edge, Fixed()).values[0] == pytest.approx(5e99 / (1 - edge.discount), rel=1e-7)


def test_a_search_says_that_it_may_be_incomplete():
    assert not solve(Rules(players=20)).complete
    assert solve(Rules(players=20, discount=0.99)).equilibria[0].generosity == (1,) * 20
    states = states_of(CATALOGUE["graded"])
    every = [table.tolist() for table in equilibria.enumerate_pure(states)]
    searched = [table.tolist() for table in equilibria.search(states, seed=0)]
    assert searched
    assert all(table in every for table in searched)


def test_generosity_with_graded_health_is_counted_along_the_play():
    rules = Rules(1, 0.6, 0.5, threshold=0.25, health_levels=3)

    def only_when_needed(seen):
        return int(read_observation(rules, seen).health[1] == 2)

    # player_0 alternates: unequal, equal, unequal, ...
    assert evaluate(rules, only_when_needed).generosity[0] == pytest.approx(0.5 / (1 + 0.5))


@each_game
def test_a_best_response_leaves_nothing_to_gain(rules):
    policies = random_policies(rules, 5)
    before = evaluate(rules, policies)
    after = evaluate(rules, [best_response(rules, policies[1:]), *policies[1:]])
    assert after.values[0] == pytest.approx(before.values[0] + before.gains[0])
    assert 0 not in [deviation.player for deviation in after.deviations]


@pytest.mark.parametrize(
    "output",
    [
        2,
        -1,
        0.0,
        0.5,
        True,
        None,
        "equal",
        [0.5, 0.6],
        [1.5, -0.5],
        [np.nan, 1],
        [1, 0, 0],
    ],
    ids=repr,
)
def test_a_policy_must_return_an_action_or_a_distribution(output):
    with pytest.raises(ValueError, match=r"player_1 returned .* neither an action"):
        evaluate(Rules(), [Fixed(), lambda seen: output])


@pytest.mark.parametrize("output", [1, np.int32(1), np.array([1]), [0.0, 1], np.float32([[0, 1]])])
def test_the_forms_that_a_policy_may_return(output):
    assert evaluate(Rules(), lambda seen: output).generosity == (0, 0)


def test_a_policy_that_samples_is_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="not a sample"):
        evaluate(Rules(), lambda seen: rng.integers(2))


def test_policies_must_fit_their_game_and_seat():
    with pytest.raises(ValueError, match="need 3 policies"):
        evaluate(Rules(players=3), [Fixed(), Fixed()])
    policies = solve(Rules()).equilibria[0].policies
    with pytest.raises(ValueError, match="policy of player_1, not of player_0"):
        evaluate(Rules(), policies[::-1])
    with pytest.raises(ValueError, match="no answer to an ultimatum"):
        evaluate(Rules(sharing="ultimatum"), policies)
    with pytest.raises(ValueError, match="splits=2 cannot play with splits=3"):
        evaluate(Rules(splits=3), policies)


@each_game
def test_fixed_plays_any_game_in_either_form(rules):
    for share, form in product((0, 0.3), ("box", "index")):
        table = TablePolicy(rules, mixing(states_of(rules), (share,) * rules.players))
        assert evaluate(rules, Fixed(share), form) == evaluate(rules, table)
        if rules.splits == 2:
            alone = evaluate(rules, lambda seen, share=share: Fixed(share, 0.4)(seen))
            assert alone == evaluate(rules, Fixed(share, 0.4), form)


def test_fixed_checks_its_input():
    with pytest.raises(ValueError, match="generosity"):
        Fixed(1.5)
    with pytest.raises(ValueError, match="for_game"):
        Fixed()(12)


def test_policies_that_the_first_release_pickled_still_play():
    pytest.importorskip("numpy._core", reason="NumPy 1.26.0 cannot read NumPy 2's pickles")
    policies = pickle.loads((ROOT / "tests/stored/policies_v1.pickle").read_bytes())
    assert policies[0].rules == EXPLOITED
    assert evaluate(EXPLOITED, policies).matches_theory
