import io
import json

import pytest
from conftest import ROOT

from gathershare.envs import Rules, env
from gathershare.experiments.paper import generalisations, questions

STORED = ROOT / "tests" / "stored" / "train_v1"


def test_solve(cli):
    code, out, _ = cli("solve --specialization 0.8 --discount 0.7")
    assert code == 0
    assert "2.0154, 0.707643" in out
    assert "exploitation from discount 0.555556, then generosity from discount 0.833333" in out
    document = json.loads(cli("solve --json")[1])
    assert [e["phase"] for e in document["equilibria"]] == ["generosity", "selfishness", None]
    assert document["phase_changes"] == {"generosity": 0.5}
    assert "at every discount" in cli("solve --abundance 3")[1]
    graded = cli("solve --health-levels 4")[1]
    assert "not known" in graded
    assert "may not be complete" in graded


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("slove", "did you mean 'solve'"),
        ("solve --discount 0.1,0.2", "one game"),
        ("solve 0.3", "unexpected argument"),
        ("solve --envy 1,2,3", "not a list of 3"),
        ("solve --guilt much", "guilt must be a number"),
        ("evaluate equal --estimate --envy 1", "cannot be used with --estimate"),
        ("evaluate nothing", "no policy 'nothing'"),
        ("evaluate equal equal equal", "need 2 policies"),
        ("evaluate absent:policy", "No module named 'absent'"),
        ("evaluate math:nothing", "no attribute 'nothing'"),
        ("evaluate math:pi", "must be a callable"),
        ("evaluate builtins:str", "neither an action"),
        ("evaluate math:sqrt", "a policy raised TypeError"),
        ("evaluate .", "not a run folder"),
        ("play --seat 2", "seat must be"),
        ("play --partner math:sqrt", "a policy raised TypeError"),
        ("figures phase", "unknown figure"),
    ],
)
def test_bad_input_gets_one_line(cli, words, message):
    code, _, err = cli(words)
    assert (code, len(err.splitlines())) == (2, 1)
    assert message in err


def test_evaluate_says_who_gains_where_and_how_much(cli, tmp_path):
    (tmp_path / "mine.py").write_text("print('loading')\ndef kind(seen):\n    return 0\n")
    out = cli("evaluate mine:kind unequal --discount 0")[1]
    assert "Learned: exploitation" in out
    assert "player_0 would gain 0.25 by deviating as a healthy proposer" in out
    assert "the unequal split. Counted from the start, its best policy gains 0.125" in out
    assert "player_1 would gain" not in out
    (verdict,) = json.loads(cli("evaluate mine.py:kind --json")[1])["verdicts"]
    assert verdict["values"] == pytest.approx([5, 5])


def test_evaluate_a_run_on_another_game(cli):
    own = json.loads(cli("evaluate --json --run 0", STORED)[1])["verdicts"][0]
    other = json.loads(cli("evaluate --json --run 0 --discount 0.1", STORED)[1])["verdicts"][0]
    assert other["rules"] == own["rules"] | {"discount": 0.1}
    assert (own["is_equilibrium"], other["is_equilibrium"]) == (True, False)
    assert "no finished run number 99" in cli("evaluate --run 99", STORED)[2]
    assert "for 2 players" in cli("evaluate --players 3", STORED)[2]


def test_solve_and_evaluate_take_preferences_by_seat(cli):
    game = "--sharing ultimatum --discount 0.3 --envy 2,0"
    document = json.loads(cli("solve --json", game)[1])
    assert (document["generosity"], document["preferences"][0]["envy"]) == ([0, 1], 2)
    assert "Preferences by seat: envy 2, 0" in cli("solve", game)[1]
    assert "generosity at every discount" in cli("solve --guilt 0.6")[1]
    assert "Phase: none" in cli("solve --sharing ultimatum --envy 2 --specialization 0.9")[1]
    (verdict,) = json.loads(cli("evaluate equilibrium --json", game)[1])["verdicts"]
    assert (verdict["phase"], verdict["matches_theory"]) == ("exploitation", True)


@pytest.mark.usefixtures("no_figures")
def test_a_run_is_judged_with_the_preferences_that_it_was_trained_with(cli):
    cli("train --discount 0.3 --set guilt=0.6 --seeds 1 --rounds 20k --workers 0 --out guilty")
    felt, plain = (
        json.loads(cli("evaluate guilty --json", flags)[1])["verdicts"][0]
        for flags in ("", "--guilt 0")
    )
    assert (felt["phase"], felt["matches_theory"], felt["nash_conv"]) == ("generosity", True, 0)
    assert (plain["values"], plain["is_equilibrium"]) == (felt["values"], False)


def test_undecided_policies_are_said_to_be(cli, tmp_path):
    (tmp_path / "mine.py").write_text("def policy(seen):\n    return [0.49, 0.51]\n")
    assert (
        "match the theory: yes.\n  But the policies are undecided"
        in cli("evaluate mine:policy --discount 0.3")[1]
    )
    assert "undecided" not in cli("evaluate unequal --discount 0.3")[1]


def test_commands_with_memory(cli, monkeypatch):
    game = "--memory 1 --eta 0.6 --rho 1"
    out = cli("solve", game)[1]
    assert ("from discount 0.714286" in out, "Phase: not known" in out) == (True, True)
    out = cli("evaluate tit_for_tat", game)[1]
    assert ("are an equilibrium: no" in out, "gains from the start: yes" in out) == (True, True)
    assert ("held by reciprocity" in out, "NashConv is 0," in out) == (True, True)
    for name, answer in (("grim", 0), ("forgiving_tit_for_tat", 1 / 3), ("win_stay_lose_shift", 0)):
        (verdict,) = json.loads(cli("evaluate --json", name, game)[1])["verdicts"]
        assert verdict["aftermath"]["generosity"][1][1] == pytest.approx(answer)
    monkeypatch.setattr("sys.stdin", io.StringIO("u\nq\n"))
    out = cli("play --partner grim --specialization 1", game)[1]
    assert ("record" in out, "0.750  unequal" in out) == (True, True)


def test_evaluate_offers_an_estimate_for_players_who_remember(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from players import Grudge\nfrom gathershare.envs import Rules\npolicy = Grudge(Rules())"
    )
    code, _, err = cli("evaluate mine:policy --noise 0.2")
    assert (code, "remembers" in err, "--estimate" in err) == (2, True, True)
    words = "evaluate mine:policy --noise 0.2 --discount 0.5 --estimate --episodes 100"
    assert "ESTIMATED from 100 episodes" in cli(words)[1]
    (found,) = json.loads(cli(words, "--json")[1]).pop("estimates")
    assert (found["exact"], found["was_reset"], "nash_conv" in found) == (
        False,
        [True, True],
        False,
    )


def test_play_asks_again_and_compares_with_the_best_response(cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("x\n\n7\ne\n1\nu\n"))
    code, out, _ = cli("play --specialization 1 --partner equal --rounds 3")
    assert code == 0
    assert out.count("Type a number") == 3
    assert "2 of your 3 choices were a best response" in out
    assert out.split("choose the equal split")[-1].split()[:6] == [
        "1",
        "choose",
        "the",
        "unequal",
        "split",
        "0.25",
    ]


@pytest.mark.parametrize("error", [KeyboardInterrupt, EOFError])
@pytest.mark.parametrize(
    "flags", ["", "--sharing ultimatum --splits 3 --seat 1", "--players 3 --health-levels 3"]
)
def test_play_leaves_cleanly(cli, monkeypatch, flags, error):
    keys = ["0", "0"]

    def typed(prompt):
        if not keys:
            raise error
        return keys.pop()

    monkeypatch.setattr("builtins.input", typed)
    code, out, err = cli("play --rounds 100", flags)
    assert (code, err) == (0, "")
    assert "of your 2 choices" in out


def test_play_against_a_saved_policy(cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("q\n"))
    code, out, _ = cli("play --partner", STORED)
    assert (code, "no choices" in out, "specialization=0.7" in out) == (0, True, True)


def test_a_figure_comes_with_its_findings(cli, tmp_path):
    assert cli("figures classical_dictator")[0] == 0
    findings = json.loads((tmp_path / "figures/classical_dictator.json").read_text())["findings"]
    assert findings["largest gap to -δ/2 at the limit"] < 1e-12
    assert (tmp_path / "figures/classical_dictator.pdf").exists()


def test_lasting_is_generosity_in_the_papers_game():
    for rules in (Rules(0.8, discount=0.7), Rules(discount=0.6), env(discount=0).rules):
        for table in questions.pure_equilibria(rules):
            assert generalisations.lasts(rules, table) == (
                questions.phase(rules, table) == "generosity"
            )


@pytest.mark.slow
def test_every_claim_of_the_paper(cli, tmp_path):
    assert cli("figures")[0] == 0
    found = {
        path.stem: json.loads(path.read_text())["findings"]
        for path in (tmp_path / "figures").glob("*.json")
    }
    gaps = [x for one in found.values() for what, x in one.items() if "largest" in what]
    assert len(gaps) == 7
    assert max(gaps) < 5e-4
    assert found["phase_sections"]["δ = 1: widest band of exploitation"] == 0
    assert found["abundance_window"]["of them, not selfish"] == 0
    assert found["ultimatum_equivalence"]["games with another number of equilibria"] == 0
    assert found["generalisations"]["players = 5, θ = 1/n: exact"] == pytest.approx(5 / 7, abs=1e-3)


def test_a_bug_of_ours_does_not_pass_for_bad_input(cli, monkeypatch):
    monkeypatch.setattr("gathershare.experiments.cli.solve.solve", lambda *_, **__: int("x"))
    with pytest.raises(ValueError, match="invalid literal"):
        cli("solve")
