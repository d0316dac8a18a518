import json
import random
import shlex
import shutil
from dataclasses import replace

import numpy as np
import planted_learners
import pytest
from conftest import ROOT, forget, rows
from pettingzoo.utils import BaseParallelWrapper

from gathershare.agents import Fixed, QAgent, best_response
from gathershare.experiments import check, load
from gathershare.experiments.checking.evidence import right_sharing
from gathershare.experiments.checking.faults import FAULTS
from gathershare.experiments.checking.probes import LADDER, PREDICTABLE, PROBES, TESTS
from gathershare.experiments.checking.suspects import RIGHT, Choices, predicted, suspects
from gathershare.experiments.checking.twins import TWINS

pytestmark = pytest.mark.usefixtures("no_figures")
PLANTED = f"{planted_learners.__name__}:actor_critic"


def best_share(rules, probe):
    """The exact best response's chance of sharing."""
    seat = probe.partner.learners_seat
    healthy_proposer = 7 if seat else 2
    return best_response(rules, probe.partner.policy, seat)(healthy_proposer)[0]


def choices(wrong):
    """Three seeds that make the right choice in every probe but those named."""
    seen = []
    for name in PREDICTABLE:
        probe = PROBES[name]
        shares = best_share(probe.rules, probe) != (name in wrong)
        seen.append(Choices(probe, "fixed", (float(shares),) * 3))
    return seen


def statuses(found):
    return {test["test"]: test["status"] for test in found.findings["tests"]}


@pytest.fixture
def checked(tmp_path):
    def run(learner=PLANTED, out="c", seeds=None, allow=None, **settings):
        keys = {"seeds": seeds, "allow": allow, "set": settings or None}
        return check(learner, workers=0, out=tmp_path / out, **keys)

    return run


@pytest.mark.parametrize("horizon", ["fixed", "random"])
def test_the_prediction_for_no_fault_is_the_exact_best_response(horizon):
    for name in PREDICTABLE:
        probe = PROBES[name]
        ahead = predicted(RIGHT, probe, horizon)
        assert (ahead > 0) == best_share(probe.rules, probe) == any(right_sharing(probe).values())
        assert abs(ahead) > 0.2, name


def test_each_rung_of_the_ladder_turns_at_its_discount():
    for name, gamma in LADDER.items():
        probe = PROBES[name]
        games = [replace(probe.rules, discount=gamma + step) for step in (-0.001, 0.001)]
        assert [best_share(rules, probe) for rules in games] == [0, 1]


@pytest.mark.parametrize(
    ("wrong", "faults"),
    [
        ("", []),
        ("stingy", []),
        ("limit limit-seat-1 cut cut-seat-1", ["truncation_as_termination"]),
        ("cut cut-seat-1", ["reset_observation"]),
        ("seat-1 team-seat-1", ["other_seats_reward"]),
        ("hasty brief cut cut-seat-1", ["clipped_rewards", "reset_observation"]),
        ("twice far cut gamma-0.4", []),  # Values that have not spread far yet.
    ],
)
def test_a_pattern_of_failed_probes_points_to_its_faults(wrong, faults):
    assert sorted(suspects(choices(wrong.split()), {}).evidence) == faults


def test_the_command_names_a_fault_and_its_repeat_command_repeats_the_probe(cli, tmp_path):
    words = f"check {PLANTED} --set faults=discount_too_high --workers 0 --out c"
    code, out, _ = cli(words, "--json")
    found = json.loads(out)
    assert (code, found["faults"]) == (1, ["discount_too_high"])
    assert found["discount"] == {"told": 0.5, "used": 0.95, "low": 0.9, "high": 1.0}
    assert found == json.loads((tmp_path / "c/check.json").read_text())
    assert "discount_too_high" in repr(load("c"))
    assert list(load("c").figures()) == ["probes"]

    [command] = [line for line in cli(words)[1].splitlines() if "gathershare train" in line]
    cli(shlex.split(command)[1:], "--workers 0 --out again")
    again = rows(tmp_path / "again/results.csv")
    first = [row for row in rows(tmp_path / "c/results.csv") if row["task"] == again[0]["task"]][:3]
    assert [row["generosity_0"] for row in again] == [row["generosity_0"] for row in first]

    assert cli(words, "--allow discount_too_high")[0] == 0
    forget(tmp_path / "c", "number > 60")
    assert (load("c").passed, load("c").findings["outcome"]) == (False, "unfinished")


def test_a_right_learner_passes_with_few_runs_and_is_told_what_went_untested(checked):
    found = checked(horizon="random")
    assert found.passed, found
    assert statuses(found) == dict.fromkeys(TESTS, "shown") | {"time_limit": "not tested"}
    assert found.findings["runs"] <= 25
    assert str(found).startswith("Passed: no fault was found. Losses, clipping and entropy")
    assert "between 0.4 and 0.6" in str(found)
    [game] = [row for row in found.rows if row["task"] == "probe/self-play"]
    assert found.findings["self_play"]["nash_conv"] == game["nash_conv"]


def test_a_learner_of_one_seat_is_told_that_its_seats_were_not_tested(checked):
    found = checked(planted_learners.one_seat)
    assert found.passed, found
    assert statuses(found)["seats"] == "not tested"
    assert "it trains one seat at a time" in str(found)


@pytest.mark.slow
def test_a_learner_that_needs_a_partner_and_resets_twice_is_not_accused(checked):
    class ResetsTwice(BaseParallelWrapper):
        def reset(self, seed=None, options=None):
            self.env.reset(seed=seed)
            return self.env.reset()

    def train(make_env, rounds, seed):
        [_] = make_env.seats
        env = ResetsTwice(make_env("parallel", horizon="fixed", observation="index"))
        rng, q = random.Random(seed), np.full((8, 2), 3.0)  # Unvisited observations look good.
        name = env.possible_agents[make_env.seats[0]]
        seen, _ = env.reset(seed=seed)
        while make_env.rounds_left:
            action = rng.randrange(2)
            after, paid, ended, _, _ = env.step(dict.fromkeys(env.agents, action))
            target = paid[name] + env.learner_discount * (not ended[name]) * q[after[name]].max()
            q[seen[name], action] += 0.05 * (target - q[seen[name], action])
            seen = after if env.agents else env.reset()[0]
        return lambda seen: int(q[seen].argmax())

    found = checked(train)
    assert found.passed, found
    assert statuses(found)["seats"] == "not tested"
    assert found.findings["tests"][-1]["note"] == "in all its probes but restart"


@pytest.mark.slow
def test_the_first_basic_that_fails_is_the_only_finding(checked):
    def blind(make_env, rounds, seed):
        policies = planted_learners.actor_critic(make_env, rounds, seed, "reset_observation")
        seat = make_env.seats[0]
        return lambda seen: policies[seat](7 if seat else 2)

    found = checked(blind, seeds=1)
    assert found.faults == ["ignores_observation"]
    assert list(statuses(found).values()) == ["shown", "failed", *["not tested"] * 6]


@pytest.mark.parametrize(
    "fault",
    [
        pytest.param(fault, marks=[] if fault == "last_reward_dropped" else pytest.mark.slow)
        for fault in TWINS
        if fault != "no_learning"
    ],
)
def test_a_twin_run_confirms_a_fault_in_few_runs(checked, fault):
    found = checked(faults=fault)
    assert found.faults[0] == fault
    assert f"we changed only {TWINS[fault].changed}. Not one" in " ".join(str(found).split())
    assert found.findings["runs"] <= 35


def test_an_agent_class_gets_the_cue_and_twin_runs_too(tmp_path):
    class StopsAtTheLimit(QAgent):
        def learn(self, step):
            super().learn(step._replace(terminated=step.terminated or step.truncated))

    found = check(StopsAtTheLimit, rounds=2000, workers=0, out=tmp_path)
    assert found.faults == ["truncation_as_termination"]
    assert statuses(found)["observation"] == statuses(found)["seats"] == "shown"
    assert "Not one of its moves" in " ".join(str(found).split())


def test_a_learner_that_does_not_repeat_itself_is_not_accused_without_its_twin(checked):
    shifts = random.Random(0)

    def unseeded(make_env, rounds, seed):
        seed += shifts.randrange(1000)
        return planted_learners.actor_critic(make_env, rounds, seed, "truncation_as_termination")

    found = checked(unseeded, seeds=1)
    assert (found.findings["outcome"], found.faults) == ("unknown", [])
    assert found.findings["suspect"] == "truncation_as_termination"
    assert statuses(found)["time_limit"] == "failed"


def test_an_allowed_fault_hides_no_other(checked):
    both = "clipped_rewards:2+reset_observation"
    found = checked(faults=both, allow="clipped_rewards")
    assert found.faults == ["reset_observation"]
    assert found.findings["allowed"] == ["clipped_rewards"]
    assert checked(faults=both, allow="clipped_rewards,reset_observation").passed


def test_the_findings_depend_neither_on_the_workers_nor_on_what_the_folder_held(checked, tmp_path):
    fault = {"faults": "reset_observation"}
    checked(seeds=1, **fault)
    grown = checked(**fault)
    fresh = check(PLANTED, set=fault, workers=2, out=tmp_path / "fresh")
    assert grown.findings == fresh.findings


@pytest.mark.slow
def test_a_warm_up_as_long_as_the_run_is_no_fault(checked):
    def late(make_env, rounds, seed):
        faults = "no_learning" if rounds <= 10_000 else ""
        return planted_learners.actor_critic(make_env, rounds, seed, faults)

    found = checked(late, seeds=1)
    assert found.passed, found
    assert "only with 40,000 rounds" in str(found)


def test_a_policy_that_never_gets_firm_is_remarked_on_and_not_accused(checked):
    found = checked(planted_learners.ppo, faults="softmax_twice")
    assert found.faults == []
    assert "never gets firm" in str(found)


def test_a_check_with_older_probes_keeps_its_verdict_and_says_so(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/check_v3", tmp_path / "old")
    stored = json.loads((folder / "check.json").read_text())
    (folder / "check.json").write_text(json.dumps(stored | {"outcome": "unknown"}))
    for _ in range(2):
        found = load(folder)
        assert (found.findings["outcome"], found.findings["probes_version"]) == ("unknown", 1)
        assert "as it was stored" in " ".join(str(found).split())
        found.report()
    (folder / "check.json").write_text("{")
    assert "worked out anew" in " ".join(str(load(folder)).split())


def test_a_slow_learner_is_told_to_raise_its_rounds(cli):
    code, out, _ = cli(f"check {PLANTED} --rounds 300 --workers 0")
    assert code == 3
    assert "--rounds 10000" in out
    assert not any(fault in out for fault in FAULTS)


def test_a_learner_that_crashes_once_does_not_pass(tmp_path):
    def fragile(make_env, rounds, seed):
        if make_env.rules.abundance == 2:
            raise KeyError("too hungry")
        return planted_learners.actor_critic(make_env, rounds, seed)

    found = check(fragile, seeds=1, workers=0, out=tmp_path)
    assert (found.passed, found.faults) == (False, [])
    assert "too hungry" in str(found)


def test_a_policy_that_never_changes_is_no_learning(tmp_path):
    found = check(lambda make_env, rounds, seed: Fixed(1.0), seeds=1, workers=0, out=tmp_path)
    assert found.faults == ["no_learning"]


def test_evidence_is_taken_from_runs_that_gave_a_policy(checked):
    def idle(make_env, rounds, seed):
        if (make_env.rules.inequity, make_env.rules.discount) == (0.2, 0.8):
            raise KeyError("a bug")
        return planted_learners.actor_critic(make_env, 1000, seed, "no_learning")

    found = checked(idle, seeds=1)
    assert found.findings["explanations"][0]["evidence"] == ["probe/pay-a", "probe/pay-b"]
    assert "a bug" in str(found)


@pytest.mark.parametrize("words", ["q --allow summed_reward", "mine.toml"])
def test_an_unknown_fault_is_refused_before_any_run(cli, tmp_path, words):
    (tmp_path / "mine.toml").write_text('version = 2\nalgo = "q"\nallow = ["summed_reward"]')
    code, _, error = cli(f"check {words}")
    assert code == 2
    assert "summed_rewards" in error
    assert not (tmp_path / "runs").exists()


def test_the_folders_config_repeats_the_check(cli, tmp_path):
    first = cli("check q --allow clipped_rewards --workers 0 --json --out a")
    assert cli("check a/config.toml --workers 0 --json --out b")[:2] == first[:2]
    assert "clipped_rewards" in (tmp_path / "b/config.toml").read_text()


def test_two_learners_cannot_share_a_check(cli):
    code, _, error = cli("check q wolf")
    assert code == 2
    assert "one learner" in error


def test_the_manual_has_an_entry_for_every_fault():
    page = (ROOT / "docs/how-to/check.md").read_text("utf-8")
    assert [fault for fault in FAULTS if f"| `{fault}` |" not in page] == []
