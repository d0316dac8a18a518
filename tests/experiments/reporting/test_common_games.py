"""Means that stand side by side cover the same games."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gathershare.experiments.reporting.common_games import CommonGames
from gathershare.experiments.reporting.comparisons import distinct_texts, tied_with_first

RUNS = st.tuples(st.integers(0, 2), st.integers(0, 2), st.integers(0, 1))


def frame(scores):
    """From {(learner, task, seed): score}."""
    rows = [(*run, score) for run, score in scores.items()]
    return pd.DataFrame(rows, columns=["learner", "task", "seed", "score"])


@settings(max_examples=25)
@given(st.sets(RUNS, min_size=6))
def test_learners_that_score_alike_have_one_mean_and_one_worst_seed_whatever_fails(finished):
    common = CommonGames(frame({run: 10.0 ** run[1] for run in finished}), planned=3)
    learners = {learner for learner, _, _ in finished}
    games = [g for g in range(3) if {who for who, task, _ in finished if task == g} == learners]
    assert common.games == games
    if not games:
        assert "cannot be compared" in common.note()
        return
    expected = pytest.approx(sum(10**game for game in games) / len(games))
    assert all(mean == expected for mean in common.means(["score"]).score)
    assert all(mean == expected for mean in common.by_seed("score"))
    assert (f"{len(games)} of 3 games" in common.note()) == (len(games) < 3)


def test_the_other_seeds_stand_in_for_a_missing_run():
    scores = {(0, 0, 0): 1, (0, 0, 1): 2, (0, 0, 2): 6, (0, 1, 0): 10, (0, 1, 1): 20}
    common = CommonGames(frame(scores), planned=2)
    assert list(common.by_seed("score")) == pytest.approx([5.5, 11, (6 + 15) / 2])
    assert list(common.means(["score"]).score) == pytest.approx([9])


def test_rounding_breaks_no_tie_and_makes_none():
    assert tied_with_first({"a": 0.1 + 0.2, "b": 0.3, "c": 0.2999}) == ["a", "b"]
    assert distinct_texts(0.1 + 0.2, 0.3, ".3f") == ("0.300", "0.300")
    assert distinct_texts(0.3, 0.2999, ".3f") == ("0.3000", "0.2999")
