import json
import re
import shutil

import numpy as np
import pytest
from conftest import ROOT, forget, in_process, rows
from games import EXPLOITED
from scipy import stats

from gathershare.agents import Fixed, load_policies
from gathershare.envs import Rules
from gathershare.envs.rules import FIELDS
from gathershare.envs.theory import evaluate, solve
from gathershare.experiments import load, train
from gathershare.experiments.reporting.comparisons import share
from gathershare.experiments.storing.locks import adding_runs
from gathershare.experiments.storing.run_folder import FORMAT_VERSION, RunFolder
from gathershare.experiments.training import flow

PLANE = "train --specialization -0.8,0,0.8 --discount 0.9,0.3,0.7 --seeds 2 --rounds 50000"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plane")
    done = in_process(f"{PLANE} --out run --title <script>$x_$</script>", folder)
    assert done.returncode == 0, done.stderr
    assert "matches theory" in done.stdout
    return folder / "run"


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_saved_policies_load_back_to_the_verdicts_in_the_results(finished):
    results, curves = rows(finished / "results.csv"), rows(finished / "curves.csv")
    assert len(results) == 18
    assert list(results[0])[: len(FIELDS) + 3] == [*FIELDS, "algo", "seed", "rounds"]
    for row in results:
        policies = load_policies(finished, int(row["run"]))
        rules = Rules(float(row["specialization"]), discount=float(row["discount"]))
        verdict = evaluate(rules, policies)
        assert policies[0].rules == rules
        assert row["phase"] == verdict.phase
        assert row["theory_phase"] == solve(rules).phase
        assert row["is_equilibrium"] == str(verdict.is_equilibrium).lower()
        assert row["matches_theory"] == str(verdict.matches_theory).lower()
        columns = "generosity_0", "generosity_1", "value_0", "value_1", "nash_conv"
        exact = *verdict.generosity, *verdict.values, verdict.nash_conv
        assert [float(row[column]) for column in columns] == pytest.approx(exact)
        curve = [point for point in curves if point["run"] == row["run"]]
        assert [int(point["round"]) for point in curve] == list(range(0, 50_001, 2500))
        assert all(curve[-1][column] == row[column] for column in columns)


def test_a_run_does_not_depend_on_the_grid_or_the_workers(cli, finished, tmp_path):
    flags = "--specialization 0.8 --discount 0.1:0.7:3 --algo wolf,q --workers 1 --rounds 50000"
    assert cli("train --seeds 3 --out other", flags)[0] == 0

    def curve(folder):
        wanted = {"specialization": "0.8", "discount": "0.7", "algo": "q", "seed": "1"}
        (row,) = [r for r in rows(folder / "results.csv") if wanted.items() <= r.items()]
        points = [p | {"run": 0} for p in rows(folder / "curves.csv") if p["run"] == row["run"]]
        return row | {"run": 0}, points

    assert curve(tmp_path / "other") == curve(finished)
    assert (tmp_path / "other/figures/phases.pdf").exists()


def test_a_finished_run_is_never_overwritten(cli, run):
    before = contents(run)
    code, _, err = cli("train run/config.toml --out run")
    assert (code, "finished already" in err) == (0, True)
    code, _, err = cli(PLANE, "--noise 0.1 --out run")
    assert (code, "different experiment" in err, "noise" in err) == (2, True, True)
    assert cli("benchmark q --out run")[0] == 2
    assert contents(run) == before


def test_other_folders_are_refused(cli, run, tmp_path):
    assert "not empty" in cli("train --out .")[2]
    assert "is a file" in cli("train --out run/results.csv")[2]
    assert "not a run folder" in cli("report nowhere")[2]
    with adding_runs(run):
        assert "another process is writing" in in_process(f"{PLANE} --out run", tmp_path).stderr
    manifest = (run / "run.json").read_text()
    RunFolder(run).update_manifest(format_version=FORMAT_VERSION + 1)
    assert "upgrade gathershare" in cli("report run")[2]
    (run / "run.json").write_text(manifest)
    (run / "runs.sqlite").write_bytes(b"not a database" * 100)
    assert "damaged" in cli("evaluate run")[2]


@pytest.mark.parametrize("lost", ["number % 3 = 0 OR number > 11", "number > 0", "1"])
@pytest.mark.usefixtures("no_figures")
def test_an_unfinished_run_says_so_and_carries_on(cli, run, finished, lost):
    forget(run, lost)
    code, out, _ = cli("report run")
    assert (code, "unfinished" in out) == (0, True)
    assert "Unfinished" in (run / "report.html").read_text()
    assert not (run / "results.csv").exists()
    assert cli(PLANE, "--out run --workers 0")[0] == 0
    assert (run / "results.csv").read_bytes() == (finished / "results.csv").read_bytes()
    assert "Unfinished" not in (run / "report.html").read_text()


def test_the_report_is_self_contained_and_keeps_text_as_text(finished):
    page = (finished / "report.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;$x_$&lt;/script&gt;" in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert page.index('class="finding"') < page.index("<img") < page.index("<h2>Verdicts")
    for name in ("phases", "nash_conv", "selection", "curve_value"):
        assert (finished / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        pdf = (finished / f"figures/{name}.pdf").read_bytes()
        assert (pdf[:4], b"/Type3" in pdf, b"/FontFile2" in pdf) == (b"%PDF", False, True)


def legend_of(figure):
    return {text.get_text() for text in figure.legends[0].get_texts()}


def test_one_cell_is_one_game_and_every_mark_is_in_the_legend(finished):
    def drawn(results):
        figure = results.figures()["phases"]
        return figure, figure.axes[0].collections[0].get_array()[::2, ::2].tolist()

    # Discount rises from row to row, although it was not given in order.
    expected = [[0, 0, 0], [1, 2, 1], [2, 2, 2]]
    assert drawn(load(finished))[1] == expected
    results = load(finished)
    frame, games = results._stored_runs.frame, results._stored_runs.of_tasks(lambda t: t.rules)
    frame.loc[(games == Rules(-0.8, discount=0.3)) & (frame.seed == 1), "phase"] = "generosity"
    frame.loc[(games == Rules(0, discount=0.7)) & (frame.seed == 0), "undecided"] = True
    figure, cells = drawn(results)
    assert cells == expected
    marks = [line.get_xydata().tolist() for line in figure.axes[0].lines]
    assert marks == [[[-0.8, 0.3]], [[0, 0.7]]]
    assert {"some seeds: generosity", "some seeds undecided", "two equilibria"} < legend_of(figure)


@pytest.mark.parametrize(
    ("flags", "figure", "theory"),
    [
        ("--seeds 1", "paths", "generosity"),
        ("--sharing dictator,ultimatum --algo optimist", "paths", "generosity"),
        ("--players 2,3 --abundance 1,3 --algo optimist", "phases", "generosity"),
        ("--health-levels 3 --noise 0,0.1 --discount 0.5,0.9 --algo optimist", "nash_conv", ""),
        ("--memory 1 --noise 0.2,0.6 --discount 0.5,0.9 --seeds 1", "reciprocity", ""),
        ("--players 5 --algo ppo --seeds 1", "curve_value", "generosity"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_report_fits_what_was_run(cli, tmp_path, flags, figure, theory):
    assert cli("train --rounds 2000 --workers 0", flags)[0] == 0
    (folder,) = (tmp_path / "runs").iterdir()
    assert (folder / "figures" / f"{figure}.png").exists()
    first = rows(folder / "results.csv")[0]
    assert first["theory_phase"] == theory
    assert (first["matches_theory"] == "") == (theory == "")
    verdict = json.loads(cli("evaluate --run 0 --json", folder)[1])["verdicts"][0]
    assert verdict["nash_conv"] == pytest.approx(float(first["nash_conv"]))


def test_intervals_of_shares_are_exact():
    for hits, total in ((0, 4), (3, 4), (997, 1000)):
        exact = stats.binomtest(hits, total).proportion_ci(method="exact")
        assert share(hits / total, total) == pytest.approx((hits / total, *exact))


def test_the_flow_is_the_gradient_of_the_exact_values():
    def value(seat, step):
        shares = np.array([0.3, 0.6]) + step * np.eye(2)[seat]
        return evaluate(EXPLOITED, [Fixed(share) for share in shares]).values[seat]

    gradients = [(value(seat, 1e-6) - value(seat, -1e-6)) / 2e-6 for seat in (0, 1)]
    assert flow.gradient(EXPLOITED, np.array([0.3, 0.6])) == pytest.approx(gradients)
    mixed = solve(Rules()).equilibria[-1].generosity
    assert flow.gradient(Rules(), np.array(mixed)) == pytest.approx([0, 0], abs=1e-12)


@pytest.mark.parametrize("first_line", ["version = 1", ""])
@pytest.mark.usefixtures("no_figures")
def test_configs_of_version_1_repeat_their_numbers(tmp_path, first_line, capsys):
    keys = 'specialization = 0.7\ndiscount = [0.52, 0.7]\nalgo = ["q", "wolf"]\nrounds = 3000'
    (tmp_path / "old.toml").write_text(f"{first_line}\n{keys}")
    train(tmp_path / "old.toml", seeds=2, checkpoints=2, workers=0, out=tmp_path / "run")
    released = rows(ROOT / "tests/stored/grid_v1/curves.csv")
    found = rows(tmp_path / "run/curves.csv")
    assert [{name: row[name] for name in released[0]} for row in found] == released
    assert capsys.readouterr().err.count("version = 2") == (first_line == "")
