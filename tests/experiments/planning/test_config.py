import io
from dataclasses import replace

import pytest
from conftest import rows

from gathershare.agents import load_policies
from gathershare.envs import Rules
from gathershare.experiments.kinds import make_plan
from gathershare.experiments.planning import config_file
from gathershare.experiments.planning.grid import axis

TEXT = 'title = "δ and γ"\ndiscount = "0.1:0.9:9"\n\n[q]\nepsilon_start = 0.5\n'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_a_config_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "config.toml"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    expected = {"title": "δ and γ", "discount": "0.1:0.9:9", "q": {"epsilon_start": 0.5}}
    assert config_file.read(path) == expected


def test_a_code_page_is_not_guessed(tmp_path):
    path = tmp_path / "config.toml"
    path.write_bytes('seeds = 1\ntitle = "café"'.encode("cp1252"))
    with pytest.raises(ValueError, match=r"line 2.*save it as UTF-8"):
        config_file.read(path)


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("discount", "0.1:0.5:5", [0.1, 0.2, 0.3, 0.4, 0.5]),
        ("specialization", "-0.9:0.9:3", [-0.9, 0, 0.9]),
        ("discount", "0.3, 0.6", [0.3, 0.6]),
        ("discount", [0.1, "0.5:0.6:2"], [0.1, 0.5, 0.6]),
        ("discount", "7%,90%", [0.07, 0.9]),
        ("noise", "0,1", [0, 1]),
        ("threshold", "1/3", [1 / 3]),
        ("players", "2,100", [2, 100]),
        ("players", "2:6:3", [2, 4, 6]),
        ("sharing", "dictator, ultimatum", ["dictator", "ultimatum"]),
        ("weights", "0.5,0.3,0.2", [(0.5, 0.3, 0.2)]),
        ("weights", "1/2,1/2;0.9,0.1", [(0.5, 0.5), (0.9, 0.1)]),
        ("weights", [0.9, 0.1], [(0.9, 0.1)]),
        ("weights", [[0.9, 0.1], [0.1, 0.9]], [(0.9, 0.1), (0.1, 0.9)]),
    ],
)
def test_values_lists_and_ranges(name, value, expected):
    assert axis(name, value) == expected


def test_flags_override_the_config():
    config = {"discount": [0.1, 0.2], "algo": ["q", "wolf"], "rounds": 10, "q": {"rounds": 20}}
    experiment = make_plan("train", config, {"discount": "0.7"})
    assert [task.rules for task in experiment.tasks] == [Rules(discount=0.7)]
    assert list(experiment.budgets.values()) == [[20], [10]]
    overridden = make_plan("train", config, {"rounds": "3e1"})
    assert list(overridden.budgets.values()) == [[30], [30]]


@pytest.mark.parametrize(
    ("text", "budgets"),
    [
        ("20,000", (20_000,)),
        ("1,000,000", (10**6,)),
        ("1.000.000", (10**6,)),
        ("20 000", (20_000,)),
        ("20k,1.5M", (20_000, 1_500_000)),
        ("2,000,20,000", (2000, 20_000)),
        ("500,1000", (500, 1000)),
        ("1, 500", (1, 500)),
        ("20.0", (20,)),
    ],
)
def test_counts_with_one_reading(text, budgets):
    assert list(make_plan("train", {"rounds": text}).budgets.values()) == [list(budgets)]


@pytest.mark.usefixtures("no_figures")
def test_what_has_one_reading_is_taken(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    flags = "--gamma 90% --delta .4 --eta 10% --rho 1 --theta 0.45 —specialization −0.5"
    code, out, _ = cli(
        "train --algo Q wolf --sharing Ultimatum --rounds 2,000 --seeds 1 --workers 0 --out ~/a",
        flags,
    )
    assert (code, "2,000 rounds a run" in out) == (0, True)
    expected = Rules(-0.5, 0.4, 0.9, 1, 0.45, 0.1, 1, "ultimatum")
    assert load_policies("~/a", 1)[0].rules == expected
    assert [row["algo"] for row in rows(tmp_path / "a/results.csv")] == ["q", "wolf"]
    monkeypatch.setattr("sys.stdin", io.StringIO("q\n"))
    for words in (
        "evaluate ~/a",
        "play --partner ~/a",
        "train --algo q wolf ~/a/config.toml --out ~/a",
    ):
        assert cli(words)[0] == 0
    assert not (tmp_path / "~").exists()


@pytest.mark.usefixtures("no_figures")
def test_a_repeated_flag_says_what_it_drops(cli, tmp_path):
    code, _, err = cli("train --algo wolf --algo q-v2=q --rounds 10 --seeds 1 --workers 0 --out a")
    assert (code, "wolf is dropped" in err) == (0, True)
    assert [row["algo"] for row in rows(tmp_path / "a/results.csv")] == ["q-v2"]


def test_settings_go_to_their_learners():
    def learner(make_env, rounds, seed, lr=0.1, depth=2, kind="a", twice=False):
        raise AssertionError("planning calls nobody")

    flags = {
        "set": {
            "lr": "0.1:0.3:3",
            "depth": "1,000",
            "kind": "1",
            "twice": "True",
            "bold.epsilon_end": "0.2",
        }
    }
    config = {"algo": ["q", "bold", learner], "bold": {"algo": "q", "bad_news": [0.5, 1]}}
    q, bold, _, *own = make_plan("train", config, flags).learners
    assert (bold.name, bold.algorithm) == (
        "bold",
        replace(q.algorithm, epsilon_end=0.2, bad_news=0.5),
    )
    assert [learner.settings for learner in own] == [
        {"lr": lr, "depth": 1000, "kind": "1", "twice": True} for lr in (0.1, 0.2, 0.3)
    ]


@pytest.mark.parametrize("name", config_file.shipped())
def test_shipped_configs_are_valid_and_resolve_to_themselves(name):
    experiment = make_plan("train", config_file.read(config_file.find(name)))
    again = make_plan("train", experiment.config)
    assert [run.identity for run in again.runs()] == [run.identity for run in experiment.runs()]


@pytest.mark.parametrize(
    ("flags", "config", "message"),
    [
        ("--discount 1.5", None, "discount must be a number in [0, 1), not 1.5"),
        ("--discount 0.5,nan", None, "not nan"),
        ("--discount high", None, "discount must be a number"),
        ("--discount 0:1", None, "start:stop:count"),
        ("--discount 0:0.9:0", None, "count of discount"),
        ("--discount 0:0.9:1", None, "at least 2"),
        ("--discount 0:1:5", None, "not 1.0"),
        ("--discount 0.5,0.5", None, "twice"),
        ("--players 2:5:3", None, "not 3.5"),
        ("--discuont 0.5", None, "did you mean '--discount'"),
        ("--algo dqn", None, "algo must be one of"),
        ("--seeds 0", None, "seeds"),
        ("--rounds 1.5", None, "rounds"),
        ("--rounds 20.000", None, "two readings, 20 and 20000"),
        ("--rounds 1,500", None, 'two readings, 1500 and the list "1, 500"'),
        ("--seeds 1.000", None, "two readings, 1 and 1000"),
        ("--abundance 1,000", None, "two readings, 1 and 1000"),
        ("--set q.epsilon_end=0,05", None, "if 0.05 is meant"),
        ("--noise 0,01", None, "if 0.01 is meant"),
        ("--discount 0,9", None, "if 0.9 is meant"),
        ("--set epsilon_end=0,2", None, "if 0.2 is meant"),
        ("--set epsilon_ned=1", None, "did you mean 'epsilon_end'"),
        ("--set wolf.epsilon_end=1", None, "learner to set 'wolf'"),
        ("--set discount=0.5", None, "a flag of its own"),
        ("--set epsilon_end=0.1:0.9:100000 --seeds 1", None, "the limit is 10,000"),
        ("--set epsilon_end:=[", None, "takes JSON"),
        ("--algo q!=q", None, "a name may hold only"),
        ("--set lr", None, "KEY=VALUE"),
        ("--partner grim", None, "memory=1"),
        ("--seat 1", None, "goes with partner"),
        ("--task crowd/1a --noise 0.1", None, "not both"),
        ("", "rounds = 20.000", "two readings, 20 and 20000"),
        ("", "title = “Mine”", "smart quotes"),
        ("", "discount: 0.9\nseeds: 2", "YAML"),
        ("", '{"discount": 0.9}', "JSON"),
        ("", "discount = 0,9", "decimals take a point"),
        ("", "gamma = 0.9", "written discount"),
        ("", "[qq]\nepsilon_end = 1", "did you mean 'q'"),
        ("--workers -1", None, "workers"),
        ("--players 2,3 --sharing ultimatum", None, "two players"),
        ("--players 12 --health-levels 3", None, "limit for exact answers"),
        ("--discount 0:0.9:1000 --noise 0:1:1000", None, "the limit is 1,000,000"),
        ("--ray nowhere", None, "HOST:PORT"),
        ("phase_diagramm", None, "did you mean 'phase_diagram'"),
        ("", "discuont = 0.5", "did you mean 'discount'"),
        ("", "\n", "bad.toml is empty"),
        ("", "discount = ", "not valid TOML"),
        ("", "discount = nan", "not nan"),
        ("", "discount = []", "at least one"),
        ("", "discount = true", "not True"),
        ("", "discount = {a = 1}", "discount must be a number"),
        ("", "version = 3", "upgrade"),
        ("", "title = 3", "title must be text"),
        ("", "q = 1", "[q]"),
        ("", "[q]\nepsilon_strat = 1", "did you mean 'epsilon_start'"),
        ("", "[q]\nseeds = 1", "move it above"),
        ("", "[ppo]\ngames = 0", "games must be"),
    ],
)
def test_bad_input_gets_one_line_and_starts_no_work(cli, tmp_path, flags, config, message):
    if config is not None:
        (tmp_path / "bad.toml").write_text(config, "utf-8")
    code, out, err = cli("train", flags or "bad.toml")
    assert (code, out) == (2, "")
    assert message in err
    assert len(err.splitlines()) == 1
    assert not (tmp_path / "runs").exists()


def test_without_the_extra_one_line_says_how_to_get_ppo(cli, monkeypatch):
    monkeypatch.setattr("gathershare.envs.core.validation.find_spec", lambda name: None)
    code, _, err = cli("train --algo ppo")
    assert (code, len(err.splitlines())) == (2, 1)
    assert 'pip install ".[ppo]"' in err
