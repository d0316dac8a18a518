import pickle
from dataclasses import replace

import numpy as np
import pytest
from games import paper_games
from hypothesis import example, given, settings
from hypothesis import strategies as st

from gathershare.agents import Fixed, MemoryOne, equilibrium_policy
from gathershare.envs import Rules, parallel_env, read_observation
from gathershare.envs.theory import aftermath, evaluate, solve
from gathershare.envs.theory.closed_form import reciprocity_from

NOISY = Rules(noise=0.6, recovery=1, memory=1)
TIT_FOR_TAT, GRIM = MemoryOne([[1, 0], [1, 0]]), MemoryOne([[1, 0], [0, 0]])


@pytest.mark.parametrize(
    ("players", "values", "gains"),
    [
        (TIT_FOR_TAT, (5, 5), (0, 0)),
        (Fixed(1), (5, 5), (0.520523, 0.520523)),
        (Fixed(0), (3.902439, 3.902439), (0, 0)),
        ([TIT_FOR_TAT, Fixed(0)], (3.725055, 4.279379), (0.177384, 0.720621)),
    ],
)
def test_reference_values(players, values, gains):
    verdict = evaluate(NOISY, players)
    assert (*verdict.values, *verdict.gains) == pytest.approx((*values, *gains), abs=1e-6)
    assert verdict.is_nash == (gains == (0, 0))


def test_tit_for_tat_is_nash_and_not_perfect():
    verdict = evaluate(NOISY, TIT_FOR_TAT)
    assert (verdict.is_nash, verdict.is_equilibrium, verdict.phase) == (True, False, "generosity")
    assert "with the records" in verdict.deviations[0].state
    assert (verdict.theory_phase, verdict.matches_theory, solve(NOISY).phase) == (None, None, None)
    nearly = evaluate(NOISY, MemoryOne([[0.9, 0.1], [0.9, 0.1]]))
    assert (nearly.is_nash, nearly.nash_conv > 0) == (True, True)


@pytest.mark.parametrize(
    ("rules", "players", "expected"),
    [
        (NOISY, TIT_FOR_TAT, "reciprocity"),
        (NOISY, Fixed(1), None),
        (NOISY, Fixed(0), None),
        (Rules(memory=1), GRIM, "need"),
        (Rules(), Fixed(1), "need"),
        (Rules(0.8, discount=0.7, memory=1), [Fixed(0), Fixed(1)], "need"),
        (Rules(discount=0.3, sharing="ultimatum"), Fixed(1, accept_unequal=0), "reciprocity"),
    ],
)
def test_what_holds_generosity_up(rules, players, expected):
    assert evaluate(rules, players).held_by == expected


@pytest.mark.parametrize(
    ("s", "noise", "recovery", "least"),
    [
        (0, 0, 0.5, 0.5),
        (0, 0.2, 0.5, 0.58401),
        (0, 0.6, 0.5, 0.79330),
        (0, 0.6, 1, 0.71429),
        (0.4, 0.3, 1, 0.75606),
    ],
)
def test_reference_thresholds(s, noise, recovery, least):
    rules = Rules(s, noise=noise, recovery=recovery, memory=1)
    assert solve(rules).reciprocity_from == pytest.approx(least, abs=1e-5)
    assert solve(replace(rules, sharing="ultimatum")).reciprocity_from is None


@settings(max_examples=400)
@given(paper_games(memory=1), st.integers(2, 4))
@example(Rules(0.1, 0.9, 0.9, threshold=0.25, noise=0.3, memory=1), 4)
@example(Rules(0, 1, 0.95, threshold=0.2, memory=1), 3)
def test_the_closed_form_is_where_grim_begins_to_hold(rules, splits):
    def holds(discount):
        return evaluate(replace(rules, discount=discount), GRIM).is_nash

    rules = replace(rules, splits=splits)
    least = reciprocity_from(rules)
    if abs(rules.discount - least) > 1e-5:
        assert holds(rules.discount) == (rules.discount > least)
    if least < 0.9999:
        assert (holds(least - 1e-5), holds(least + 1e-5)) == (False, True)


@given(paper_games(memory=1), st.lists(st.floats(0, 1), min_size=3, max_size=3))
def test_no_retaliation_holds_generosity_where_grim_does_not(rules, chances):
    other = MemoryOne([[1, chances[0]], chances[1:]])
    assert evaluate(rules, other).nash_conv >= evaluate(rules, GRIM).nash_conv - 1e-8


def test_records_are_the_last_offers_with_food():
    game = parallel_env(specialization=1, sharing="ultimatum", memory=1, splits=3, horizon="fixed",
                        noise=1e-9, render_mode="ansi")  # fmt: skip
    situations = [read_observation(game.rules, game.reset(seed=0)[0]["player_1"])]
    for split, answer in ((1, 0), (2, 1), (0, 0)):
        game.step({"player_0": split})
        situations.append(
            read_observation(game.rules, game.step({"player_1": answer})[0]["player_1"])
        )
    assert [seen.records[0] for seen in situations] == [
        (0, True),
        (1, True),
        (2, False),
        (2, False),
    ]
    assert "unequal 2 (rejected)" in game.render()
    assert game.state() in game.state_space
    seat, proposer, health, offer = situations[1]
    assert (seat, proposer, health, offer) == tuple(situations[0])
    assert len(set(situations)) == 3
    assert pickle.loads(pickle.dumps(situations)) == situations


def test_the_response_to_a_forced_selfish_split():
    always_healthy = replace(NOISY, noise=1)
    grim, kind = (aftermath(always_healthy, who, rounds=3) for who in (GRIM, Fixed(1)))
    assert grim.generosity == ((0, None), (0, 0), (0, 0))
    assert kind.generosity == kind.generosity[:1] + kind.usual_generosity[1:]
    assert kind.pay == ((0.75, 0.25), (0.5, 0.5), (0.5, 0.5))
    # In round 2, player_1 still retaliates unless player_0 proposed in round 1 and made up.
    assert aftermath(always_healthy, TIT_FOR_TAT).generosity[1:3] == ((1, 0), (0.5, 0.5))
    forgiving = MemoryOne([[0.8, 0.3], [0.9, 0.1]])
    pay = np.array([aftermath(NOISY, forgiving, seat=s, rounds=300).usual_pay for s in (0, 1)])
    discounted = 0.9 ** np.arange(300) @ pay.mean(axis=0)
    assert discounted == pytest.approx(evaluate(NOISY, forgiving).values)


def test_a_policy_without_memory_plays_a_game_with_it_and_not_the_reverse():
    rules = Rules(0.8, discount=0.7)
    policy = equilibrium_policy(rules)
    with_memory = evaluate(replace(rules, memory=1), policy)
    assert with_memory.values == pytest.approx(evaluate(rules, policy).values)
    for reader in (TIT_FOR_TAT, equilibrium_policy(NOISY)):
        with pytest.raises(ValueError, match="memory="):
            evaluate(rules, reader)


def test_memory_one_checks_its_input_and_plays_by_itself():
    for bad in ([1, 0], [[1, 0], [1]], [[1, 2], [0, 0]], [[1]]):
        with pytest.raises(ValueError, match="chances"):
            MemoryOne(bad)
    for rules in (NOISY, replace(NOISY, sharing="ultimatum")):
        alone = evaluate(rules, [lambda seen: TIT_FOR_TAT(seen), Fixed(0.5)])
        assert alone == evaluate(rules, [TIT_FOR_TAT, Fixed(0.5)])
    with pytest.raises(ValueError, match="for_game"):
        TIT_FOR_TAT(3)
