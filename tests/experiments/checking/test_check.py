import json
import shlex
from dataclasses import replace

import planted_faults
import planted_learners
import pytest
from conftest import ROOT, forget, rows

from gathershare.agents import Fixed, best_response
from gathershare.experiments import check, load
from gathershare.experiments.checking.diagnosis import RIGHT, Choices, diagnose, predicted
from gathershare.experiments.checking.faults import FAULTS
from gathershare.experiments.checking.probes import LADDER, PROBES, ROUNDS

PLANTED = f"{planted_learners.__name__}:actor_critic"
BY_ID = {probe.id: probe for probe in PROBES}


def best_share(rules, probe):
    """The exact best response's chance of sharing."""
    seat = probe.partner.learners_seat
    healthy_proposer = 7 if seat else 2
    return best_response(rules, probe.partner.policy, seat)(healthy_proposer)[0]


def choices(wrong=(), sure=1.0):
    """Three seeds that make the right choice in every probe but those named."""
    seen = []
    for probe in PROBES:
        shares = best_share(probe.rules, probe) != (probe.id.removeprefix("probe/") in wrong)
        seen.append(Choices(probe, "fixed", (sure if shares else 1 - sure,) * 3))
    return seen


@pytest.mark.parametrize("horizon", ["fixed", "random"])
def test_the_prediction_for_no_fault_is_the_exact_best_response(horizon):
    for probe in PROBES:
        ahead = predicted(RIGHT, probe, horizon)
        assert (ahead > 0) == best_share(probe.rules, probe), probe.id
        assert abs(ahead) > 0.2, probe.id


def test_each_rung_of_the_ladder_turns_at_its_discount():
    for name, gamma in LADDER.items():
        probe = BY_ID[name]
        games = [replace(probe.rules, discount=gamma + step) for step in (-0.001, 0.001)]
        assert [best_share(rules, probe) for rules in games] == [0, 1]


@pytest.mark.parametrize(
    ("wrong", "outcome", "faults"),
    [
        ("", "passed", []),
        ("stingy", "passed", []),
        ("limit limit-seat-1 cut cut-seat-1", "fault", ["truncation_as_termination"]),
        ("cut cut-seat-1", "fault", ["reset_observation"]),
        ("seat-1 team-seat-1", "fault", ["other_seats_reward"]),
        ("hasty brief cut cut-seat-1", "fault", ["clipped_rewards", "reset_observation"]),
        ("twice far cut gamma-0.4", "undecided", []),  # Values that have not spread far yet.
        ("pay-a team stingy patient no-end gamma-0.15 cut cut-seat-1", "unknown", []),
    ],
)
def test_a_pattern_of_failed_probes_gets_its_diagnosis(wrong, outcome, faults):
    found = diagnose(choices(wrong.split()), ROUNDS)
    assert (found.outcome, sorted(found.faults)) == (outcome, faults)


def test_a_faint_or_brief_learner_is_undecided():
    assert diagnose(choices(sure=0.51), ROUNDS).outcome == "undecided"
    assert diagnose(choices(["cut", "cut-seat-1"]), 500).outcome == "undecided"


def test_an_allowed_fault_hides_no_other():
    allow = ["clipped_rewards"]
    assert diagnose(choices(["hasty", "brief"]), ROUNDS, allow) == ("passed", {}, (), (*allow,))
    both = diagnose(choices(["hasty", "brief", "cut", "cut-seat-1"]), ROUNDS, allow)
    assert (both.faults, both.allowed) == (["reset_observation"], allow)


def test_the_command_names_a_fault_and_its_repeat_command_repeats_the_probe(cli, tmp_path):
    words = f"check {PLANTED} --set faults=discount_too_high --workers 0 --out c"
    code, out, _ = cli(words, "--json")
    found = json.loads(out)
    assert (code, found["faults"]) == (1, ["discount_too_high"])
    assert found["discount"] == {"told": 0.5, "used": 0.95, "low": 0.9, "high": 1.0}
    assert found == json.loads((tmp_path / "c/check.json").read_text())
    assert "discount_too_high" in repr(load("c"))
    assert (tmp_path / "c/figures/probes.png").exists()

    [command] = [line for line in cli(words)[1].splitlines() if "gathershare train" in line]
    cli(shlex.split(command)[1:], "--workers 0 --out again")
    again = rows(tmp_path / "again/results.csv")
    first = [row for row in rows(tmp_path / "c/results.csv") if row["task"] == again[0]["task"]]
    assert [row["generosity_0"] for row in again] == [row["generosity_0"] for row in first]

    assert cli(words, "--allow discount_too_high")[0] == 0
    forget(tmp_path / "c", "number > 60")
    assert (load("c").passed, load("c").findings["outcome"]) == (False, "unfinished")


def test_a_right_learner_passes_and_time_limits_do_not_apply_to_it(tmp_path, no_figures):
    found = check(PLANTED, set={"horizon": "random"}, seeds=1, workers=0, out=tmp_path)
    assert found.passed, found
    left_out = [probe["probe"] for probe in found.findings["probes"] if probe["why_not"]]
    assert left_out == ["probe/limit", "probe/limit-seat-1", "probe/cut", "probe/cut-seat-1"]
    assert "between 0.4 and 0.6" in str(found)


def test_a_slow_learner_is_told_to_raise_its_rounds(cli, no_figures):
    code, out, _ = cli(f"check {PLANTED} --rounds 300 --workers 0")
    assert code == 3
    assert "--rounds 10000" in out
    assert not any(fault in out for fault in FAULTS)


def test_a_learner_that_crashes_once_does_not_pass(tmp_path, no_figures):
    def fragile(make_env, rounds, seed):
        if make_env.rules.threshold == 0.6:
            raise KeyError("too hungry")
        return planted_learners.actor_critic(make_env, rounds, seed)

    found = check(fragile, seeds=1, workers=0, out=tmp_path)
    assert (found.passed, found.faults) == (False, [])
    assert "too hungry" in str(found)


def test_a_policy_that_never_changes_is_no_learning(tmp_path, no_figures):
    found = check(lambda make_env, rounds, seed: Fixed(1.0), seeds=1, workers=0, out=tmp_path)
    assert found.faults == ["no_learning"]


@pytest.mark.parametrize("words", ["q --allow summed_reward", "mine.toml"])
def test_an_unknown_fault_is_refused_before_any_run(cli, tmp_path, words):
    (tmp_path / "mine.toml").write_text('version = 2\nalgo = "q"\nallow = ["summed_reward"]')
    code, _, error = cli(f"check {words}")
    assert code == 2
    assert "summed_rewards" in error
    assert not (tmp_path / "runs").exists()


def test_the_folders_config_repeats_the_check(cli, tmp_path, no_figures):
    first = cli("check q --seeds 1 --allow clipped_rewards --workers 0 --json --out a")
    assert cli("check a/config.toml --workers 0 --json --out b")[:2] == first[:2]
    assert "clipped_rewards" in (tmp_path / "b/config.toml").read_text()


def test_two_learners_cannot_share_a_check(cli):
    code, _, error = cli("check q wolf")
    assert code == 2
    assert "one learner" in error


def test_the_manual_has_an_entry_for_every_fault():
    page = (ROOT / "docs/how-to/check.md").read_text("utf-8")
    assert [fault for fault in FAULTS if f"### {fault}\n" not in page] == []


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_every_planted_fault_is_named_first_or_second(fault):
    assert fault in planted_faults.checked("actor_critic", faults=fault)["faults"][:2]


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["q", "wolf", "dqn", "reinforce"])
def test_right_learners_pass(algo):
    assert planted_faults.checked(algo)["outcome"] == "passed"
