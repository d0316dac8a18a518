"""What a report of `train` answers: the ranking, the runs that missed, and the paper's tables."""

import html
import re
import shlex

import numpy as np
import pytest
from conftest import forget, rows
from scipy import stats

from gathershare.agents import Fixed
from gathershare.envs import Rules
from gathershare.envs.theory import evaluate
from gathershare.experiments import load, train

pytestmark = pytest.mark.usefixtures("no_figures")
QUICK = {"rounds": 10, "workers": 0}
GRID = {"specialization": [0, 0.1], "discount": [0.85, 0.9]}


def leaning(make_env, rounds, seed, a=0.0, b=0.0):
    """The larger `a` and `b`, the further it is from always splitting equally."""
    return Fixed(1 - a - b * (1 + seed % 7 / 7))


def coin(make_env, rounds, seed):
    return Fixed(0.55)


def words(results):
    return " ".join(str(results).split())


def test_a_sweep_is_ranked_tested_in_pairs_and_drawn_in_few_figures(tmp_path):
    settings = {"a": [0.02, 0, 0.04], "b": [0.05, 0.01, 0.1]}
    results = train(algo=leaning, set=settings, **GRID, seeds=2, **QUICK, out=tmp_path)
    frame = results.to_pandas()
    frame["scaled"] = frame.nash_conv * (1 - frame.discount)
    by_run = frame.pivot(index=[*GRID, "seed"], columns=["a", "b"], values="scaled")
    order = list(by_run.mean().sort_values().index)
    names = [f"leaning a={a:g} b={b:g}" for a, b in order]
    shown = words(results)
    assert shown.startswith(f"Of 9 learners, {names[0]} is closest to equilibrium")
    assert f"It can be told apart from the next, {names[1]}," in shown
    assert stats.ttest_rel(by_run[order[0]], by_run[order[1]]).pvalue < 0.001
    assert "(8 pairs of runs with the same game and seed, p < 0.001)" in shown

    table = (tmp_path / "tables.md").read_text()
    assert re.findall(r"^\| (leaning .*?) \|", table, re.MULTILINE) == names
    assert re.findall(r"\*\*(.*?)\*\*", table) == [f"{by_run.mean().min():.2g}"]
    latex = (tmp_path / "tables.tex").read_text()
    assert (latex.count(r"\textbf"), latex.count(r"\toprule"), latex.isascii()) == (1, 1, True)

    figures = results.figures()
    assert len(figures) <= 10
    assert len(figures["phases"].axes) == 9
    cells = figures["settings"].axes[0].images[0].get_array()
    assert np.allclose(cells, by_run.mean().unstack().sort_index().sort_index(axis=1))
    released = "phases_leaning_a_0_b_0.05"
    assert released in figures
    assert figures[released].get_suptitle() == "Learned phase: leaning a=0 b=0.05"


def test_equal_learners_tie_whichever_is_given_first(tmp_path):
    findings = {
        train(algo=algo, seeds=3, **QUICK, out=tmp_path / next(iter(algo)))._finding()
        for algo in ({"x": coin, "y": coin}, {"y": coin, "x": coin})
    }
    (finding,) = findings
    assert finding.startswith("Of 2 learners, x and y tie")


def test_the_order_of_folders_changes_nothing(cli, tmp_path):
    for name, algo in (("a", leaning), ("b", coin)):
        train(algo=algo, seeds=3, **QUICK, out=tmp_path / name)
    one, other = (cli("report", folders)[1] for folders in ("a b --out x", "b a --out y"))
    assert one.splitlines()[:-1] == other.splitlines()[:-1]
    for file in ("report.html", "tables.tex"):
        assert (tmp_path / "x" / file).read_text() == (tmp_path / "y" / file).read_text()


def test_a_policy_that_is_barely_better_than_a_coin_is_no_equilibrium(tmp_path):
    results = train(algo=coin, seeds=2, **QUICK, out=tmp_path)
    assert all(row["is_equilibrium"] and row["undecided"] for row in results.rows)
    assert words(results).startswith("coin matches the theory firmly in 0 of 2 runs, and in 2 more")
    assert [row["verdict"] for row in results.rows] == ["right but undecided"] * 2
    assert "2 ended undecided" in words(results)
    assert "100.0%" not in words(results)
    page = (tmp_path / "report.html").read_text()
    assert re.findall('label="is firmly an equilibrium">(.*?)<', page) == [
        "0.0% (0.0–84.2)",
        "0 of 2",
    ]


def test_the_runs_that_missed_come_worst_first_with_a_command_that_works(cli, tmp_path):
    results = train(algo=leaning, discount=[0.4, 0.1, 0.9], seeds=1, **QUICK, out="my runs")
    page = html.unescape(re.sub("</?code.*?>", "", (results.folder / "report.html").read_text()))
    commands = re.findall(r"gathershare (evaluate .*?)</td>", page)
    assert commands[0] in str(results)
    missed = [row for row in results.rows if not row["matches_theory"]]
    missed.sort(key=lambda row: -row["nash_conv"] * (1 - row["discount"]))
    assert commands == [f"evaluate 'my runs' --run {row['run']}" for row in missed]
    assert len(commands) == 2
    code, out, _ = cli(["evaluate"], shlex.split(commands[0])[1:])
    assert (code, "action values" in out) == (0, True)


def test_beside_a_partner_the_one_who_eats_most_leads(tmp_path):
    keys = {"partner": "equal", "discount": 0.3, "seat": 1, "seeds": 1}
    results = train(algo=leaning, set={"a": [0, 1]}, **keys, **QUICK, out=tmp_path)
    partners, own = 0.7 * np.array(evaluate(Rules(discount=0.3), [Fixed(1), Fixed(0)]).values)
    assert words(results).startswith(
        f"Beside equal, leaning a=1 eats the most of 2 learners, {own:.3f} a round, while a "
        f"partner eats {partners:.3f}."
    )
    assert "equilibrium" not in words(results)


def test_generosity_is_never_averaged_over_opposite_answers(tmp_path):
    results = train(discount=[0.2, 0.9], seeds=1, rounds=5000, workers=0, out=tmp_path)
    figures = results.figures()
    ends = {
        " ".join(axes.get_title().split()): [line.get_ydata()[-1] for line in axes.lines]
        for axes in figures["curve_generosity"].axes
    }
    assert ends == {
        "players who should keep more": [0, 0],
        "players who should split equally": [1, 1],
    }
    assert figures["curve_nashconv"].axes[0].get_yscale() == "symlog"


def test_a_curve_says_whose_it_is_without_a_join(tmp_path):
    keys = {"set": {"turns": [1, 2]}, "discount": [0.2, 0.9], "seeds": 2, "checkpoints": 2}
    results = train(**keys, **QUICK, out=tmp_path)
    runs, curves = rows(tmp_path / "results.csv"), rows(tmp_path / "curves.csv")
    assert list(curves[0]) == list(results.curves()[0])
    for point in curves:
        run = runs[int(point["run"])]
        assert all(point[name] == run[name] for name in ("algo", "turns", "discount", "seed"))


def test_a_program_is_marked_wherever_its_numbers_are(tmp_path):
    results = load(train(algo=[coin, "q"], seeds=1, **QUICK, out=tmp_path / "run").folder)
    object.__setattr__(results._folders[0].plan.learners[0], "kind", "program")
    out = results.report(tmp_path / "out").parent
    texts = [(out / name).read_text() for name in ("report.html", "tables.tex", "tables.md")]
    for text in (words(results), *texts):
        assert "coin (estimated from its moves)" in text
        assert "q (estimated" not in text
        assert "every number about it is an estimate" in text
    for name in ("results.csv", "curves.csv"):
        marks = {(row["algo"], row["estimated_from_moves"]) for row in rows(out / name)}
        assert marks == {("coin", "true"), ("q", "false")}


@pytest.mark.parametrize("lost", ["number != 1", "number IN (0, 3)", "number > 1"])
def test_every_figure_of_a_half_done_folder_can_be_drawn(tmp_path, lost):
    train(set={"turns": [1, 2]}, discount=[0.2, 0.9], seeds=1, **QUICK, out=tmp_path)
    forget(tmp_path, lost)
    results = load(tmp_path)
    assert "Unfinished" in str(results)
    assert {"phases", "curve_value"} <= set(results.figures())


def test_seeds_beyond_a_band_still_count_in_the_mean(tmp_path, monkeypatch):
    monkeypatch.setattr("gathershare.experiments.training.curves._MOST_SEEDS", 2)
    results = train(algo="wolf", seeds=5, rounds=20, workers=0, out=tmp_path)
    (axes,) = results.figures()["curve_nashconv"].axes
    ends = [row["nash_conv"] for row in results.rows]
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(np.mean(ends))
    band = axes.collections[0].get_paths()[0].vertices
    assert np.ptp(band[band[:, 0] == 20, 1]) == pytest.approx(np.ptp(ends[:2]))
    assert np.ptp(ends[:2]) < np.ptp(ends)
