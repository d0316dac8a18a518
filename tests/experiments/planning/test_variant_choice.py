"""A user's variant: named in every way, swept, and stored so that its code is not needed again."""

import json
import pickle
import tomllib
from dataclasses import dataclass
from pathlib import Path

import pytest
import tomli_w
from conftest import rows
from variants import Seasons

from gathershare.agents import Fixed, load_policies
from gathershare.envs import Variant
from gathershare.envs.settings import settings_of
from gathershare.experiments import load, train
from gathershare.experiments.kinds import make_plan

pytestmark = pytest.mark.usefixtures("no_figures")
MINE = """
from dataclasses import dataclass
from gathershare.envs import Variant

@dataclass(frozen=True)
class Taxed(Variant):
    tax: float = 0.1
    steps: tuple = (1, 2)
    is_on: bool = True

    def shares(self, rules, food, split, answer):
        import rates
        kept, given = super().shares(rules, food, split, answer)
        return kept * (1 - self.tax * split * rates.FACTOR), given

@dataclass(frozen=True)
class Broken(Variant):
    level: int

    def food(self, rules, health, world):
        return float("nan") if self.level else 1.0
"""
TRAIN = "train --variant mine:Taxed --rounds 500 --checkpoints 1 --seeds 1 --workers 0"


@pytest.fixture
def mine(cli, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "rates.py").write_text("FACTOR = 1")
    (tmp_path / "unfinished.py").write_text("class Taxed(Variant): ...")
    return tmp_path / "mine.py"


def axis(plan, name):
    return [settings_of(task.rules).get(name) for task in plan.tasks]


def repeated(plan):
    return make_plan(plan.kind, tomllib.loads(tomli_w.dumps(plan.config)))


@pytest.mark.parametrize("kind", ["train", "tournament"])
@pytest.mark.parametrize(
    "keys",
    [
        {"variant": Seasons, "set": {"variant.lean": "0.4:0.8:2"}},
        {"variant": Seasons(0.1), "variant.lean": [0.4, 0.8]},
        {"variant": "variants:Seasons", "set": {"variant": {"lean": [0.4, 0.8]}}},
    ],
)
def test_a_variants_fields_are_axes_and_the_config_repeats_them(kind, keys):
    plan = make_plan(kind, {"algo": "q", "discount": [0.5, 0.9], **keys})
    assert axis(plan, "variant.lean") == [0.4, 0.8, 0.4, 0.8]
    assert repeated(plan).tasks == plan.tasks


def test_an_instance_keeps_its_settings_and_a_local_class_needs_no_import():
    @dataclass(frozen=True)
    class Scarce(Variant):
        part: float = 0.5

        def food(self, rules, health, world):
            return health * self.part

    plan = make_plan("train", {"variant": Scarce(0.25), "partner": "q"})
    assert (axis(plan, "variant"), axis(plan, "variant.part")) == (["Scarce"], [0.25])
    assert pickle.loads(pickle.dumps(plan.tasks[0].rules)) == plan.tasks[0].rules


def test_each_field_is_read_as_its_default_suggests(mine):
    settings = {"variant.tax": "0,20%", "variant.steps": "3,4", "variant.is_on": "false"}
    plan = make_plan("train", {"variant": "mine:Taxed", "set": settings})
    assert [repr(task.rules.variant) for task in plan.tasks] == [
        f"Taxed(tax={tax}, steps=(3, 4), is_on=False)" for tax in (0.0, 0.2)
    ]
    assert repeated(plan).tasks == plan.tasks


def with_keyword(make_env, rounds, seed, variant="plain"):
    return Fixed(1)


def test_a_learners_keyword_or_name_variant_keeps_its_meaning():
    for keys in ({"variant": "double"}, {"set": {"variant": "double"}}):
        plan = make_plan("train", {"algo": with_keyword, **keys})
        assert (plan.learners[0].settings, axis(plan, "variant")) == ({"variant": "double"}, [None])
    for keys in (
        {"algo": "variant=q", "set": {"variant.turns": 5}},
        {"algo": "variant", "variant": {"algo": "q", "turns": 5}},
    ):
        plan = make_plan("train", keys)
        assert (plan.learners[0].settings["turns"], axis(plan, "variant")) == (5, [None])


def test_a_name_that_goes_to_a_learner_but_looks_like_a_variants_gets_a_notice(capsys):
    plan = make_plan("train", {"algo": with_keyword, "variant": "impunity"})
    assert (axis(plan, "variant"), "game_variant" in capsys.readouterr().err) == ([None], True)


@pytest.mark.parametrize("algo", ["variant=q", f"{__file__}:with_keyword"])
def test_such_a_learner_can_still_play_a_variant(algo):
    plan = make_plan("train", {"algo": algo, "variant": Seasons, "set": {"game_variant.lean": 0.3}})
    assert axis(plan, "variant.lean") == [0.3]
    assert repeated(plan).tasks == plan.tasks


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("train --variant mine:Broken", "--set variant.level="),
        ("train --variant mine:Broken --set variant.level=0,1", "food"),
        ("tournament q --variant mine:Broken --set variant.level=1", "nan"),
        ("solve --variant mine:Broken --set variant.level=1", "nan"),
        ("train --variant mine:Taxed --set variant.taxx=1", "variant.tax"),
        ("train --variant mine:Taxed --set variant.tax=high", "must be a number"),
        ("train --variant mine:Taxed --set variant.is_on=2", "true or false"),
        ("train --variant mine:Taxed --set tax=0.2", "variant.tax"),
        ("train --variant mine:dataclass", "subclass of"),
        ("train --variant unfinished:Taxed", "line 1"),
        ("train --variant impunty", "impunity"),
        ("train --set variant.tax=1", "--variant"),
        ("train --task patience/0 --variant impunity", "not both"),
        ("solve --variant mine:Taxed --set variant.tax=0,1", "one game"),
        ("play --set tax=1", "variant.lean"),
    ],
)
def test_bad_input_is_refused_before_a_folder_is_made(cli, mine, words, cause):
    code, _, said = cli(words)
    assert (code, cause in said, Path("runs").exists()) == (2, True, False), said


def test_a_folder_outlives_the_variants_code(cli, mine):
    assert cli(TRAIN, "--set variant.tax=0.2,0.4 --out run")[0] == 0
    table = rows("run/results.csv")
    assert [row["variant.tax"] for row in table] == ["0.2", "0.4"]
    other_game = "evaluate run --run 1 --inequity 0.3 --json"
    assert "--variant" in cli(other_game)[2]
    rules = json.loads(cli(other_game, "--variant mine:Taxed")[1])["verdicts"][0]["rules"]
    assert (rules["inequity"], rules["variant.tax"]) == (0.3, 0.4)

    mine.unlink()
    assert [cli(words)[0] for words in ("report run", "evaluate run --run 1")] == [0, 0]
    assert rows("run/results.csv") == table
    assert load_policies("run", 1)[0].rules.variant.tax == 0.4
    assert load("run").policies(0)[0].rules.variant.tax == 0.2


def test_runs_of_a_changed_variant_are_never_mixed_with_the_old_ones(cli, mine):
    assert cli(TRAIN, "--out old")[0] == 0
    mine.write_text(MINE + "# This changes no table.")
    assert cli(TRAIN, "--set variant.tax=0.1,0.2 --out old")[0] == 0
    assert cli(TRAIN, "--discount 0.6 --out same")[0] == 0
    assert len(load("old", "same").rows) == 3

    Path("rates.py").write_text("FACTOR = 2")
    for taxes in ("0.1,0.2", "0.1,0.2,0.3"):
        code, _, said = cli(TRAIN, f"--set variant.tax={taxes} --out old")
        assert (code, "has changed" in said) == (2, True)
    assert cli(TRAIN, "--discount 0.5 --out new")[0] == 0
    with pytest.raises(ValueError, match=r"Taxed.* was changed between"):
        load("old", "new")


@pytest.mark.slow
def test_workers_need_none_of_a_variants_code(tmp_path):
    names = {"__name__": "__main__"}  # As in a notebook.
    exec(MINE.replace("import rates", "").replace("rates.FACTOR", "1"), names)
    keys = {"variant": names["Taxed"](0.3), "rounds": 500, "seeds": 2}
    here, there = (train(workers=k, out=tmp_path / str(k), **keys).rows for k in (0, 1))
    assert here == there
