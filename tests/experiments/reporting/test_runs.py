from pathlib import Path

import pytest

from gathershare.experiments import train
from gathershare.experiments.reporting.runs import Runs
from gathershare.experiments.storing.run_folder import RunFolder

pytestmark = pytest.mark.usefixtures("no_figures")


def reads_its_action(make_env, rounds, seed):
    action = int(Path("action.txt").read_text())
    return lambda observation: action


@pytest.fixture
def folder_with(tmp_path, monkeypatch):
    """A folder of the same two runs, which end as the text in a file says."""
    monkeypatch.chdir(tmp_path)

    def make(name, action):
        Path("action.txt").write_text(action)
        return RunFolder(train(algo=reads_its_action, seeds=2, workers=0, out=name).folder)

    return make


def test_runs_that_differ_are_refused_in_either_order(folder_with):
    a, b = folder_with("a", "0"), folder_with("b", "1")
    for folders in ([a, b], [b, a]):
        with pytest.raises(ValueError, match=r"2 runs .* seed 0 .*\(run 0 of a and run 0 of b\)"):
            _ = Runs(folders).frame


def test_a_run_counts_once_and_a_success_wins_over_a_failure(folder_with):
    broken, good, same = folder_with("a", "x"), folder_with("b", "0"), folder_with("c", "0")
    ((learner, count, reason),) = Runs([broken]).failures().rows
    assert (learner, count, "ValueError" in reason) == ("reads_its_action", "2", True)
    runs = Runs([broken, good, same])
    assert runs.frame.generosity_0.tolist() == [1, 1]
    assert runs.failures().rows == []
    assert "repeat 4 runs" in runs.notes()[0]
    assert runs.frame.equals(Runs([same, good, broken]).frame)


def test_a_row_is_small_and_reading_in_parts_changes_nothing(tmp_path, monkeypatch):
    folders = [RunFolder(train(seeds=300, rounds=10, workers=0, out=tmp_path).folder)]
    whole = Runs(folders).frame
    assert whole.memory_usage(deep=True).sum() / len(whole) < 200
    monkeypatch.setattr("gathershare.experiments.reporting.runs._RUNS_AT_ONCE", 60)
    assert Runs(folders).frame.equals(whole)
