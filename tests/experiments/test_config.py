import pytest

from gathershare.envs import Rules
from gathershare.experiments.planning import config_file
from gathershare.experiments.planning.experiment import Experiment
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
        ("threshold", "1/3", [1 / 3]),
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
    experiment = Experiment(config, {"discount": "0.7"})
    assert list(experiment.grid) == [Rules(discount=0.7)]
    assert [rounds for _, rounds in experiment.learners.values()] == [20, 10]
    assert [r for _, r in Experiment(config, {"rounds": "3e1"}).learners.values()] == [30, 30]


@pytest.mark.parametrize("name", config_file.shipped())
def test_shipped_configs_are_valid_and_resolve_to_themselves(name):
    experiment = Experiment(config_file.read(config_file.find(name)))
    assert Experiment(experiment.resolved()).fingerprint() == experiment.fingerprint()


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
        ("", "version = 2", "upgrade"),
        ("", "title = 3", "title must be text"),
        ("", "q = 1", "[q]"),
        ("", "[q]\nepsilon_strat = 1", "did you mean 'epsilon_start'"),
        ("", "[q]\nseeds = 1", "move it above"),
        ("", "[ppo]\ngames = 0", "games must be"),
    ],
)
def test_bad_input_gets_one_line_and_starts_no_work(cli, tmp_path, flags, config, message):
    if config is not None:
        (tmp_path / "bad.toml").write_text(config)
    code, out, err = cli("train", flags or "bad.toml")
    assert (code, out) == (2, "")
    assert message in err
    assert len(err.splitlines()) == 1
    assert not (tmp_path / "runs").exists()


def test_without_the_extra_one_line_says_how_to_get_ppo(cli, monkeypatch):
    monkeypatch.setattr("gathershare.agents.learner.find_spec", lambda name: None)
    code, _, err = cli("train --algo ppo")
    assert (code, len(err.splitlines())) == (2, 1)
    assert 'pip install ".[ppo]"' in err
