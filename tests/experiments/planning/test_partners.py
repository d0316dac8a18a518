"""Any learner can be planned as a partner or an entrant, unless the two cannot meet."""

import argparse
import tomllib

import pytest
import tomli_w

from gathershare.agents import Fixed, Program
from gathershare.experiments.cli import run_flags
from gathershare.experiments.kinds import make_plan

ONE_SEAT = "python p.py --env {env} --lr {lr} {gamma} {seed}"


def loop(environments, budget, seed, rate=0.1):
    return Fixed(1)


def seatings(plan):
    """By the names in seats 0 and 1, the name of the run's learner."""
    return {tuple(x.name for x in run.learners_by_seat): run.learner.name for run in plan.runs()}


@pytest.fixture(autouse=True)
def program(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.py").touch()


@pytest.mark.parametrize("partner", [loop, {"loop": loop}, f"loop={__file__}:loop"])
def test_a_training_function_is_a_partner_with_settings_of_its_own(partner):
    keys = {"algo": loop, "partner": partner, "set": {"rate": 0.2, "partner.rate": [0.3, 0.4]}}
    plan = make_plan("train", keys)
    assert [one.settings["rate"] for one in plan.everybody] == [0.2, 0.3, 0.4]
    assert all(task.partner.learns for task in plan.tasks)


@pytest.mark.parametrize("policy", [lambda seen: 0, lambda seen, bold=1, quiet=2: 0, lambda *_: 0])
def test_a_policy_is_still_a_fixed_partner(policy):
    (task,) = make_plan("train", {"partner": policy}).tasks
    assert not task.partner.learns


def test_a_config_repeats_a_meeting_of_two_commands_of_one_script():
    keys = {"algo": Program(ONE_SEAT), "partner": Program(ONE_SEAT + " --other")}
    plan = make_plan("train", keys | {"set": {"lr": 0.1, "partner.lr": "007"}})
    again = make_plan("train", tomllib.loads(tomli_w.dumps(plan.config)))
    assert again.everybody == plan.everybody
    assert [(one.algo.endswith("--other"), one.settings["lr"]) for one in again.everybody] == [
        (False, 0.1),
        (True, "007"),
    ]


def test_quoted_commands_are_entrants_and_a_program_for_one_seat_meets_itself():
    words = ["a=" + ONE_SEAT, f"b={ONE_SEAT} --sizes 1,2", "q,equal"]
    assert run_flags.split_off_program(words) == (words, None)
    arguments = argparse.Namespace(algo=words, program=None, set=["lr=0.1"])
    plan = make_plan("tournament", run_flags.given("tournament", arguments))
    assert len(seatings(plan)) == 4 * 4
    assert all(run.task.partner for run in plan.runs() if run.learner.is_program)


def test_a_resumed_program_keeps_the_name_that_it_has_in_its_folder():
    keys = {"partner": "equal", "lr": 0.1}
    started = make_plan("train", keys | {"algo": {"python": Program(ONE_SEAT)}})
    resumed = make_plan("train", keys | {"algo": Program(ONE_SEAT)}, started=started)
    assert resumed.learners == started.learners


def test_a_path_with_a_space_is_no_command_line(tmp_path):
    (tmp_path / "python projects").mkdir()
    (tmp_path / "python projects/mine.py").write_text("def train(make_env, rounds, seed): ...")
    plan = make_plan("train", dict.fromkeys(["algo", "partner"], "python projects/mine.py:train"))
    assert [one.kind for one in plan.run(0).learners_by_seat] == ["function"] * 2


def test_the_learner_of_a_pair_is_the_one_that_released_seeds_assume():
    found = seatings(make_plan("tournament", {"algo": ["equal", "q", "wolf", loop]}))
    assert found["q", "loop"] == found["loop", "q"] == found["equal", "loop"] == "loop"
    assert (found["q", "wolf"], found["wolf", "q"], found["equal", "q"]) == ("q", "wolf", "q")


def test_a_pair_that_cannot_meet_is_refused_or_named_before_anything_trains(cli, tmp_path, capsys):
    for words in ("train --algo jax_ppo --partner ppo", "tournament ppo jax_ppo"):
        code, _, said = cli(words)
        assert (code, "jax_ppo trains inside JAX" in said) == (2, True)
    assert not (tmp_path / "runs").exists()
    plan = make_plan("tournament", {"algo": ["lola", "gradient", "q", "wolf"]})
    assert "The pair of lola and q is left out" in capsys.readouterr().err
    assert len(seatings(plan)) == 2 * 2 * 2


@pytest.mark.parametrize("setting", ["envy=2", "equal.envy=2", "q.envy=2"])
def test_scripted_players_have_no_settings(cli, setting):
    code, _, said = cli("tournament equal unequal --set", setting)
    assert (code, "no settings" in said, "scripted" in said) == (2, True, True)


def test_a_tournament_goes_on_without_the_pairs_of_an_entrant_who_meets_nobody(capsys):
    plan = make_plan("tournament", {"algo": ["q", "wolf", "lola"], "seeds": 1})
    assert capsys.readouterr().err.count("is left out") == 2
    assert plan.size == 5
