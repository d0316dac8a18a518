"""Known values of the intervals and tests, and seeded simulations of their error rates."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from gathershare.experiments.benchmarks import baselines, scores, statistics, suites
from gathershare.experiments.benchmarks.statistics import Sample, compare, interval
from gathershare.experiments.kinds import make_plan
from gathershare.experiments.reporting.comparisons import holm

SEEDS = suites.named("frontier").seeds
TRIALS = 400


def test_without_the_allowance_it_is_scipys_paired_t_test(monkeypatch):
    monkeypatch.setattr(statistics, "_CHANCE_TO_GO_UNSEEN", 1)
    first, second = np.random.default_rng(0).random((2, 12))
    expected = stats.ttest_rel(first, second)
    found = compare(Sample(first[None, None]), Sample(second[None, None]))
    assert (found.low, found.high) == pytest.approx(expected.confidence_interval())
    assert found.p == pytest.approx(expected.pvalue)


def test_differences_between_groups_are_not_noise():
    level = np.full((1, 8, 10), 0.5)
    uneven = np.repeat([0.0, 1.0], 40).reshape(1, 8, 10)
    assert interval(Sample(uneven)) == interval(Sample(level))
    assert interval(Sample(level)) == pytest.approx((0.5, 0.46, 0.54), abs=0.001)


def test_pairing_removes_the_luck_that_two_learners_share():
    luck = np.random.default_rng(0).uniform(0, 0.9, (1, 8, 10))
    assert compare(Sample(luck + 0.06), Sample(luck)).p < 0.01
    assert compare(Sample(luck + 0.06), Sample(luck[..., ::-1])).p > 0.05


def test_all_seeds_count_when_one_learner_has_more():
    many = Sample(np.random.default_rng(0).random((1, 8, 20)))
    few = Sample(many.values[..., :5])
    found, reverse = compare(many, few), compare(few, many)
    assert found.difference == many.mean - few.mean
    assert reverse == pytest.approx((-found.difference, -found.high, -found.low, found.p))


def test_one_seed_gives_the_widest_interval():
    one = np.ones((1, 8, 1))
    assert compare(Sample(one), Sample(0 * one)) == (1, -1, 1, 1)


def test_holms_correction():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert (holm([0.6, 0.7]), holm([])) == ([1, 1], [])


def _failing(rate):
    return lambda rng, shape: (rng.random(shape) >= rate) * 1.0


def _one_noisy_group(rng, shape):
    values = np.full(shape, 0.4)
    values[:, 0] = rng.random(values[:, 0].shape) < 0.2
    return values


LEARNERS = {
    "coin flips": _failing(0.5),
    "fails 1 in 5": _failing(0.2),
    "fails 1 in 12": _failing(1 / 12),
    "fails 1 in 25": _failing(0.04),
    "fails 1 in 100": _failing(0.01),
    "succeeds 1 in 25": _failing(0.96),
    "skewed": lambda rng, shape: rng.beta(0.1, 1.5, shape),
    "one noisy group": _one_noisy_group,
}


OTHER_SIZES = [(1, SEEDS), (8, 2), (1, 2), (1, 3)]


@pytest.mark.parametrize(
    ("groups", "seeds"),
    [(8, SEEDS), *(pytest.param(*size, marks=pytest.mark.slow) for size in OTHER_SIZES)],
)
@pytest.mark.parametrize("learner", LEARNERS)
def test_error_rates_with_skewed_scores(learner, groups, seeds):
    rng, draw = np.random.default_rng(0), LEARNERS[learner]
    truth = draw(rng, (1, groups, 100_000)).mean()
    steady = Sample(np.full((1, groups, seeds), truth))  # As good, but without any variance.
    samples = [Sample(draw(rng, (1, groups, seeds))) for _ in range(TRIALS)]
    assert np.mean([low <= truth <= high for _, low, high in map(interval, samples)]) >= 0.9
    assert np.mean([compare(sample, steady).p < 0.05 for sample in samples]) <= 0.05
    pairs = zip(samples[::2], samples[1::2], strict=True)
    assert np.mean([compare(*pair).p < 0.05 for pair in pairs]) <= 0.05


@pytest.mark.slow
def test_error_rates_with_the_baselines_own_scores():
    """Each baseline's seeds stand for all its possible seeds. `pytest -rP` prints the rates."""
    suite, rng = suites.named("frontier"), np.random.default_rng(0)
    plan = make_plan("benchmark", {"algo": "q", "suite": "frontier"})
    for name, runs in baselines.load(plan).items():
        real = scores.samples(suite, runs.array("score")[..., -1])["overall"]
        picks = rng.integers(SEEDS, size=(2000, *real.values.shape))
        samples = [Sample(np.take_along_axis(real.values, seeds, axis=2)) for seeds in picks]
        covered = np.mean([low <= real.mean <= high for _, low, high in map(interval, samples)])
        pairs = zip(samples[::2], samples[1::2], strict=True)
        told_apart = np.mean([compare(*pair).p < 0.05 for pair in pairs])
        print(f"{name}: covered {covered:.1%}, told apart from itself {told_apart:.1%}")
        assert covered >= 0.9
        assert told_apart <= 0.05


@pytest.mark.parametrize("learner", ["coin flips", "skewed"])
def test_among_many_equal_learners_seldom_any_pair_differs(learner):
    rng, draw = np.random.default_rng(0), LEARNERS[learner]

    def finds_a_difference():
        samples = [Sample(draw(rng, (1, 8, SEEDS))) for _ in range(5)]
        return min(holm([compare(*pair).p for pair in combinations(samples, 2)])) < 0.05

    assert np.mean([finds_a_difference() for _ in range(TRIALS)]) <= 0.05


@pytest.mark.parametrize("draws", [2, 5])
def test_across_draws_a_lucky_draw_is_no_difference(draws):
    rng = np.random.default_rng(0)

    def learner():
        of_draw = rng.uniform(0, 0.7, (draws, 8, 1))
        of_seed = rng.uniform(0, 0.2, (1, 8, SEEDS))
        return of_draw + of_seed + rng.uniform(0, 0.1, (draws, 8, SEEDS))

    pairs = [(learner(), learner()) for _ in range(TRIALS)]
    on_one_draw = np.mean([compare(Sample(a[:1]), Sample(b[:1])).p < 0.05 for a, b in pairs])
    across_draws = np.mean([compare(Sample(a), Sample(b)).p < 0.05 for a, b in pairs])
    assert across_draws <= 0.05 < 0.3 < on_one_draw
    found = [interval(Sample(a)) for a, _ in pairs]
    assert np.mean([low <= 0.5 <= high for _, low, high in found]) >= 0.9
