import json

import pytest

from gathershare.envs import Rules
from gathershare.envs.theory import solve
from gathershare.experiments import train

pytestmark = pytest.mark.usefixtures("no_figures")


def scripted(make_env, rounds, seed, start=0.0, end=0.0, by=1.0):
    """Its chance of sharing goes from `start` to `end`, which it reaches at `by` of its budget."""
    games = make_env("batched", games=1)
    games.reset()
    for step in range(1, rounds + 1):
        games.step([[0] * make_env.players])
        share = start + (end - start) * min(1.0, step / (by * rounds))
        yield lambda seen, share=share: [share, 1 - share]


def explained(cli, discount, settings, algo=scripted, **keys):
    train(
        algo=algo, discount=discount, set=settings, rounds=20, seeds=1, workers=0, out="r", **keys
    )
    code, out, err = cli("evaluate r --run 0 --json")
    assert code == 0, err
    return json.loads(out)["verdicts"][0]


@pytest.mark.parametrize(
    ("discount", "settings", "ending"),
    [
        (0.9, {"start": 1, "end": 1}, "equilibrium"),
        (0.9, {}, "another equilibrium"),
        (0.3, {"start": 0.45, "end": 0.45}, "undecided"),
        (0.3, {"start": 1, "end": 0.55}, "still moving"),
        (0.3, {"end": 1, "by": 0.5}, "settled on a wrong action"),
        (0.3, {"start": 0.8, "end": 1}, "settled on a wrong action"),  # It only grows surer.
    ],
)
def test_it_says_how_a_run_ended(cli, discount, settings, ending):
    assert explained(cli, discount, settings)["ending"] == ending


def test_a_policy_that_is_barely_better_than_a_coin_is_not_counted(cli):
    explained(cli, "0.2,0.3", {"start": 0.45, "end": 0.45})
    assert "0 of 2 runs are firmly an equilibrium and 0 of 2 match" in cli("evaluate r")[1]


def test_mixing_equally_good_actions_is_not_undecided(cli):
    (mixed,) = [one for one in solve(Rules(discount=0.7)).equilibria if one.phase is None]
    found = explained(cli, 0.7, dict.fromkeys(["start", "end"], mixed.generosity[0]))
    assert (found["undecided"], found["ending"]) == (True, "another equilibrium")


def test_without_a_curve_it_does_not_claim_that_a_run_settled(cli):
    found = explained(cli, 0.3, {}, algo=lambda make_env, rounds, seed: lambda seen: 0)
    assert found["ending"] == "wrong action"


def test_decisions_have_their_exact_action_values(cli, tmp_path):
    """At discount 0 an action is worth its food: half, or three quarters."""
    first, second = explained(cli, 0.0, {"start": 1, "end": 1})["decisions"]
    assert (first["seat"], second["seat"], first["visits"]) == (0, 1, 0.5)
    assert (first["probabilities"], first["action_values"]) == ([1, 0], [0.5, 0.75])
    out = cli("evaluate r --run 0 --out why")[1]
    assert out.splitlines()[1].startswith("It settled on a wrong action")
    assert "0.5, 0.75" in out
    assert "0.25: it should choose the unequal split" in out
    assert {path.name for path in (tmp_path / "why").glob("*.png")} == {"curves.png", "path.png"}


def test_beside_a_fixed_partner_only_the_learner_is_explained(cli):
    found = explained(cli, 0.3, {}, partner="equal", seat=1)
    assert (found["ending"], [one["seat"] for one in found["decisions"]]) == ("best response", [1])


def test_a_run_is_not_explained_in_another_game(cli):
    explained(cli, 0.3, {})
    assert "ending" not in cli("evaluate r --run 0 --json --discount 0.9")[1]
    assert "its own game" in cli("evaluate r --run 0 --discount 0.9 --out why")[2]
    assert "--out goes with --run" in cli("evaluate r --out why")[2]
