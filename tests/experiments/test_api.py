import importlib
import json
import random
import re
import shutil

import pytest
from conftest import ROOT, rows, run_notebook

import gathershare.experiments
from gathershare.agents import Fixed, load_policies
from gathershare.envs.theory import evaluate
from gathershare.experiments import load, train
from gathershare.experiments.storing import database, run_folder

pytestmark = pytest.mark.usefixtures("no_figures")
HERE = {"workers": 0, "rounds": 1000}


def drifting(make_env, rounds, seed, end=1.0):
    games = make_env("batched", games=rounds // 4)
    games.reset()
    for step in range(1, 5):
        games.step([[0, 0]] * games.games)
        yield Fixed(end * step / 4)


def test_a_function_gets_curves_settings_and_all_that_a_built_in_gets(tmp_path):
    results = train(algo=["wolf", drifting], set={"end": [0.5, 1]}, seeds=1, out=tmp_path, **HERE)
    wolf, half, whole = results.rows
    assert [(r["algo"], r["end"]) for r in results.rows] == [
        ("wolf", None),
        ("drifting", 0.5),
        ("drifting", 1),
    ]
    assert (half["undecided"], whole["matches_theory"], whole["value_0"]) == (
        True,
        True,
        pytest.approx(5),
    )
    curve = [
        (p["round"], p["generosity_0"], p["nash_conv"]) for p in results.curves() if p["run"] == 2
    ]
    rules = results.policies(wolf)[0].rules
    assert curve == [
        (250 * k, k / 4, pytest.approx(evaluate(rules, Fixed(k / 4)).nash_conv))
        for k in (1, 2, 3, 4)
    ]
    assert list(wolf) == list(rows(tmp_path / "results.csv")[0]) == list(results.to_pandas())
    assert len(results.to_pandas("curves")) == 21 + 4 + 4
    assert "An undecided run" in str(results)
    assert "drifting end=0.5" in results._repr_html_()
    assert results.figures()["learners"]._repr_png_().startswith(b"\x89PNG")
    assert load(tmp_path).rows == results.rows


def test_importing_the_script_leaves_the_function_in_place():
    importlib.import_module("gathershare.experiments.train")
    assert gathershare.experiments.train is train


def test_an_experiment_grows_into_the_rows_of_a_fresh_one(tmp_path):
    calls = []

    def counted(make_env, rounds, seed, share=0.2):
        calls.append(seed)
        return Fixed(share * (seed % 100) / 100)

    small = train(algo=["q", counted], discount=[0.3, 0.9], seeds=1, out=tmp_path / "a", **HERE)
    before = load(tmp_path / "a").rows
    large = {
        "algo": ["wolf", counted, "q"],
        "discount": "0.3:0.9:3",
        "seeds": 2,
        "share": [0.2, 0.4],
    }
    grown = train(out=tmp_path / "a", **large, **HERE)
    assert len(calls) == 3 * 2 * 2 + 1  # One stored run is replayed.
    assert grown.rows == train(out=tmp_path / "b", **large, **HERE).rows
    for file in ("results.csv", "curves.csv", "config.toml"):
        assert (tmp_path / "a" / file).read_bytes() == (tmp_path / "b" / file).read_bytes()
    assert small.rows == before  # Results from before still mean their own runs.
    assert evaluate(small.policies(3)[0].rules, small.policies(3)).values[0] == before[3]["value_0"]
    for change in ({"seeds": 1}, {"checkpoints": 3}, {"set": {"q.epsilon_start": 0.9}}):
        with pytest.raises(ValueError, match="different experiment"):
            train(out=tmp_path / "a", **large | change, **HERE)


def test_a_changed_function_is_not_taken_for_the_old_one(tmp_path):
    def learner_for(share):
        return lambda make_env, rounds, seed: Fixed(share)

    train(algo=learner_for(0.1), out=tmp_path, **HERE)
    assert train(algo=learner_for(0.1), out=tmp_path, **HERE).rows[0]["generosity_0"] == 0.1
    with pytest.raises(ValueError, match="differs in code"):
        train(algo=learner_for(0.2), out=tmp_path, **HERE)


def test_changed_data_is_refused_unless_the_function_itself_wrote_it(tmp_path):
    shares, calls = [0.1], []

    def logging(make_env, rounds, seed):
        calls.append(seed)
        return Fixed(shares[0])

    train(algo=logging, seeds=1, out=tmp_path / "a", **HERE)
    train(algo=logging, seeds=2, out=tmp_path / "a", **HERE)
    assert len(calls) == 3  # One stored run is replayed.
    shares[0] = 0.2
    for workers in (0, 1):
        with pytest.raises(ValueError, match="code of logging, or in a value"):
            train(algo=logging, seeds=2, out=tmp_path / "a", rounds=1000, workers=workers)

    def partner(observation):
        return [shares[0], 1 - shares[0]]

    train(partner=partner, seeds=1, out=tmp_path / "b", **HERE)
    shares[0] = 0.3
    with pytest.raises(ValueError, match="policy of the partner"):
        train(partner=partner, seeds=1, out=tmp_path / "b", **HERE)


def test_loading_runs_no_code_that_a_manifest_names(tmp_path):
    (tmp_path / "trap.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    folder = shutil.copytree(ROOT / "tests/stored/function_v2", tmp_path / "a")
    manifest = (folder / "run.json").read_text()
    (folder / "run.json").write_text(manifest.replace("tuned_learner", str(tmp_path / "trap.py")))
    assert "trap.py" in str(load(folder))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "step", [(database, "_renumber"), (run_folder, "write_manifest"), (run_folder, "_new_manifest")]
)
def test_a_crash_while_growing_loses_nothing(tmp_path, monkeypatch, step):
    keys = {"discount": [0.3, 0.9], "out": tmp_path, **HERE}
    before = train(seeds=1, **keys).rows
    with monkeypatch.context() as patch:
        patch.setattr(*step, lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            train(seeds=2, **keys)
    assert [row | {"run": 0} for row in load(tmp_path).rows] == [row | {"run": 0} for row in before]
    assert [row["seed"] for row in train(seeds=2, **keys).rows] == [0, 1, 0, 1]


def test_against_a_partner_the_learner_is_judged_by_its_own_regret(cli, tmp_path):
    code, out, _ = cli(
        "train --partner equal,unequal --seat 1 --discount 0.75 --seeds 1 --workers 0 --out a"
    )
    assert (code, "mean regret" in out, "matches theory" in out) == (0, True, False)
    kind, mean = load("a").rows
    assert [(r["generosity_0"], r["generosity_1"], r["regret"]) for r in (kind, mean)] == [
        (1, 1, 0),
        (0, 0, 0),
    ]
    stubborn = {"algo": lambda *_: Fixed(0), "discount": 0.3, "seeds": 1, **HERE}
    (row,) = train(partner="a", run=0, out="b", **stubborn).rows
    assert (row["regret"], row["is_best_response"], row["nash_conv"] > 0) == (0, True, True)
    assert load("b").curves()[0]["regret"] == 0
    assert "curve_regret" in load("a").figures()
    assert "curve_regret" not in load("b").figures()  # One point is no curve.


def test_several_folders_make_one_report_and_a_shared_run_counts_once(cli, tmp_path):
    train(discount=[0.3, 0.6], noise=[0, 0.1], seeds=2, out="a", **HERE)
    train(algo="q,wolf", discount=[0.6, 0.9], seeds=1, out="b", **HERE)
    code, out, _ = cli("report a b --out both")
    assert code == 0
    assert "These folders repeat 1 run" in out
    assert re.search(r"^ q +3 ", out, re.MULTILINE)  # Of its four in the games that wolf has too.
    both = load(["a", "b"])
    assert [row["folder"] for row in both.rows] == ["a"] * 8 + ["b"] * 4
    assert both.policies(both.rows[-1])[0].rules.discount == 0.9
    assert "not run" in [t.get_text() for t in both.figures()["phases_wolf"].legends[0].get_texts()]
    assert "must not be replaced" in cli("report a b --out a")[2]


def test_cross_play_is_exact_for_every_pairing(cli, tmp_path):
    train(algo=lambda env, rounds, seed: Fixed(seed % 10 / 10), seeds=2, out="a", **HERE)
    train(algo="wolf", discount=[0.5, 0.9], seeds=1, out="b", **HERE)
    pairings = json.loads(cli("evaluate a b --json --out x")[1])["pairings"]
    assert len(pairings) == len(rows(tmp_path / "x/cross_play.csv")) == 9
    for row in pairings:
        first, other = (
            load_policies(row[f"{s}_learner"][0], row[f"{s}_run"]) for s in ("first", "other")
        )
        verdict = evaluate(first[0].rules, [first[0], other[1]])
        found = [row[name] for name in ("value_0", "value_1", "regret_0", "regret_1")]
        assert found == pytest.approx([*verdict.values, *verdict.gains])
    assert "Left out: 1 other game" in cli("evaluate a b --out x")[1]
    shutil.rmtree("a")
    train(discount=0.1, seeds=1, out="a", **HERE)
    assert "no game in common" in cli("evaluate a b")[2]


def test_a_function_from_a_notebook_cell_runs_on_all_cores(tmp_path):
    import nbformat

    cells = [
        "import os\nSEEN = []\n"
        "def mine(make_env, rounds, seed):\n"
        "    SEEN.append(seed)\n"
        "    assert len(SEEN) == 1 and os.getpid() != KERNEL\n"
        "    return lambda seen: 0\n"
        "KERNEL = os.getpid()",
        "from gathershare.experiments import train\nresults = train(algo=mine, seeds=6)\nresults",
        "assert [row['matches_theory'] for row in results.rows] == [True] * 6",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    run_notebook(notebook, tmp_path)
    assert "image/png;base64" in notebook.cells[1].outputs[-1]["data"]["text/html"]


def test_functions_may_have_any_name_and_a_saved_run_may_be_the_partner(tmp_path):
    def run(make_env, rounds, seed):
        return Fixed(1)

    def ppo(make_env, rounds, seed):
        return Fixed(0)

    results = train(algo=[run, ppo], seeds=1, out=tmp_path / "a", **HERE)
    assert [row["algo"] for row in load(tmp_path / "a").rows] == ["your_run", "your_ppo"]
    for k, partner in enumerate((results.policies(1), Fixed(0.5))):
        (row,) = train(algo=run, partner=partner, seeds=1, out=tmp_path / str(k), **HERE).rows
        assert (row["generosity_1"], row["undecided"]) == (k / 2, False)


def test_a_curve_is_not_made_of_samples(tmp_path):
    def careless(make_env, rounds, seed):
        yield lambda seen: random.randrange(2)
        return Fixed(1)

    assert "not a sample" in train(algo=careless, seeds=1, out=tmp_path, **HERE).rows[0]["failure"]


def test_a_jax_learner_declares_its_rounds(tmp_path):
    def in_jax(make_env, rounds, seed, declares):
        make_env("jax")
        if declares:
            make_env.declare(rounds)
        return Fixed(1)

    results = train(algo=in_jax, declares=[False, True], seeds=1, out=tmp_path, **HERE)
    silent, honest = results.rows
    assert "make_env.declare" in silent["failure"]
    assert (honest["rounds_played"], honest["rounds_declared"]) == (1000, True)
    assert "Rounds were declared, not counted" in str(results)
