import numpy as np
import pytest
from players import Grudge

from gathershare.agents import Fixed, MemoryOne
from gathershare.envs import Rules
from gathershare.envs.theory import Verdict, estimate, evaluate

SHORT = Rules(discount=0.6, noise=0.3)


def grudge_values(rules):
    """By brute force over (proposer, its health, each player's anger), at s = 0 and ρ = 1/2."""
    values, pay = np.zeros((2, 2, 2, 2, 2)), np.array([[0.5, 0.5], [0.75, 0.25]])
    for _ in range(60):
        before = values.copy()
        for proposer, healthy, *angry in np.ndindex(2, 2, 2, 2):
            after = list(angry)
            after[1 - proposer] = 1 - healthy
            total = healthy * pay[angry[proposer]][:: 1 - 2 * proposer]
            for following in (0, 1):
                fed = healthy * (following == proposer or not angry[proposer])
                well = fed * (1 - rules.noise) + rules.noise / 2
                ahead = before[following, :, after[0], after[1]]
                total = total + rules.discount / 2 * (well * ahead[1] + (1 - well) * ahead[0])
            values[proposer, healthy, angry[0], angry[1]] = total
    return values[:, 1, 0, 0].mean(axis=0)


def sampler(share, seed):
    rng = np.random.default_rng(seed)
    return lambda seen: int(rng.random() >= share)


def coverage(intervals, truth):
    return np.mean(
        [interval.low - 1e-12 <= truth <= interval.high + 1e-12 for interval in intervals]
    )


def many(rules, players, repeats):
    options = {"episodes": 240, "progress": False}
    return [estimate(rules, players(seed), seed=seed, **options) for seed in range(repeats)]


@pytest.mark.parametrize("repeats", [12, pytest.param(100, marks=pytest.mark.slow)])
def test_intervals_cover_the_exact_answers_of_samplers(repeats):
    exact = evaluate(SHORT, [Fixed(0.7), Fixed(0.4)])
    found = many(SHORT, lambda seed: [sampler(0.7, [seed, 0]), sampler(0.4, [seed, 1])], repeats)
    covered = [
        coverage([getattr(one, field)[seat] for one in found], truth[seat])
        for seat in (0, 1)
        for field, truth in [
            ("values", exact.values),
            ("generosity", exact.generosity),
            ("history_dependence", (0, 0)),
        ]
    ]
    assert np.mean(covered) >= 0.92
    assert min(covered) >= (0.9 if repeats > 50 else 0.8)
    assert np.mean([one.nash_conv_at_least <= exact.nash_conv for one in found]) >= 0.95


@pytest.mark.parametrize("repeats", [12, pytest.param(100, marks=pytest.mark.slow)])
def test_intervals_cover_the_value_of_a_hidden_memory(repeats):
    found = many(SHORT, lambda seed: [Grudge(SHORT), Grudge(SHORT)], repeats)
    values = [value for one in found for value in one.values]
    assert coverage(values, grudge_values(SHORT)[0]) >= 0.9
    assert np.mean([one.history_dependence[0].low > 0 for one in found]) > 0.9


@pytest.mark.parametrize("every_step", [False, True])
def test_an_estimate_is_precise_and_its_bound_is_near_the_truth(every_step):
    rules = Rules(discount=0.5, noise=0.6, sharing="ultimatum", memory=1)
    players = [MemoryOne([[0.9, 0.5], [0.8, 0.3]]), Fixed(0.6, accept_unequal=0.9)]
    exact = evaluate(rules, players)
    found = estimate(rules, players, precision=0.03, every_step=every_step, progress=False)
    for value, truth in zip(found.values, exact.values, strict=True):
        assert value.mean == pytest.approx(truth, rel=0.03)
        assert value.high - value.mean < 0.03 * truth
    assert 0.5 * exact.nash_conv < found.nash_conv_at_least <= exact.nash_conv


def test_an_estimate_cannot_pass_for_a_verdict(capsys):
    found = estimate(Rules(1, discount=0.5), Fixed(1), episodes=80)
    assert "Estimating" in capsys.readouterr().err
    assert found == estimate(Rules(1, discount=0.5), Fixed(1), episodes=80)
    assert not isinstance(found, Verdict)
    assert not {"nash_conv", "is_equilibrium", "matches_theory", "phase"} & set(dir(found))
    with pytest.raises(TypeError):
        float(found.values[0])
    assert found.generosity[0].low < 1
    assert found.generosity[1] is None


def test_one_state_cannot_serve_two_seats():
    with pytest.raises(ValueError, match="each seat needs one of its own"):
        estimate(SHORT, Grudge(SHORT))


@pytest.mark.parametrize("size", [{"players": 4, "health_levels": 20}, {"health_levels": 30}])
def test_a_game_that_is_too_large_to_solve_has_an_estimate(size):
    rules = Rules(discount=0.3, threshold=0.01, **size)  # Nobody ever goes hungry.
    with pytest.raises(ValueError, match="limit for exact answers"):
        evaluate(rules, Fixed(1))
    found = estimate(rules, lambda seen: 0, episodes=600, progress=False)
    n = rules.players
    assert found.values[0].mean == pytest.approx(1 / n / 0.7, rel=0.03)
    assert set(found.deviations) == {"never split equally"}
    assert 0 < found.nash_conv_at_least < 0.5 * (n - 1) / n / 0.7


@pytest.mark.parametrize("episodes", [10**8, 10**12])
def test_too_many_episodes_are_refused_at_once(episodes):
    with pytest.raises(ValueError, match="episodes must be a whole number from 80 to 5,000,000"):
        estimate(SHORT, Fixed(1), episodes=episodes)
