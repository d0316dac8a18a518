import json

import pytest

SHAPING = "--specialization 0.5 --discount 0.6 --sharing ultimatum"


def test_solve_shows_each_players_ceiling(cli):
    words = " ".join(cli("solve", SHAPING)[1].split())
    assert "player_1 0.561497 1.25 1, 1 1.25, 1.25" in words
    assert "can be exploited further" in words
    assert "at least" not in words.lower()
    first, second = json.loads(cli("solve --json", SHAPING)[1])["commitments"]
    assert (first["value"], second["value"]) == pytest.approx((1.3503, 1.25), abs=1e-4)
    assert first["is_exact"]


def test_a_ceiling_that_is_not_exact_is_shown_as_a_lower_bound(cli):
    out = cli("solve --memory 1 --noise 0.6 --recovery 1")[1]
    assert "at least 5.24" in out
    assert "A better one may exist" in out


@pytest.mark.parametrize("game", ["--players 3", "--envy 1"])
def test_other_games_have_no_ceiling(cli, game):
    assert "ceiling" not in cli("solve", game)[1]
    assert json.loads(cli("solve --json", game)[1])["commitments"] == []


def test_solve_says_what_a_variants_equilibrium_does(cli):
    out = cli("solve --variant variants:Seasons --discount 0.9")[1]
    assert "Phase: none of the paper's three" in out
    assert "from discount" not in out
    assert "in the world 'poor', everybody chooses the unequal split" in out
