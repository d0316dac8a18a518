"""Made-up results, with ties and failed runs: every sentence must follow from their numbers."""

import json
import re
from collections import Counter

import numpy as np
import pytest
from conftest import rows

from gathershare.agents import Fixed
from gathershare.experiments import train

pytestmark = pytest.mark.usefixtures("no_figures")
FAILS = None
PLAYS = [(0, 0), (1, 1), (0, 1), (0.2, 0.2), (0.8, 0.8), (0.55, 0.55), (0.4, 0.4), FAILS]
SETUPS = [
    {"discount": [0.2, 0.7, 0.9]},
    {"discount": [0.3], "specialization": 1},
    {"discount": [0.3, 0.9], "partner": "equal"},
    {"discount": [0.4, 0.9], "health_levels": 3},
    {"discount": [0.6, 0.9], "specialization": 0.5, "partner": "q"},
]
SEEDS = 2
PLANNED = {}


def made_up(make_env, rounds, seed, k=0):
    discount = make_env("parallel", horizon="fixed").learner_discount
    play = PLANNED[k, discount].pop()
    if play is FAILS:
        raise RuntimeError("made up")
    return [Fixed(share) for share in play][: make_env.players]


def make_up(case, out):
    """Up to three learners, of which some are copies of the first, and so tie with it."""
    rng, setup = np.random.default_rng(case), SETUPS[case % len(SETUPS)]
    learners = list(range(1 + case % 3))
    for k in learners:
        is_copy = k > 0 and rng.random() < 0.5
        for discount in setup["discount"]:
            drawn = [PLAYS[place] for place in rng.integers(len(PLAYS), size=SEEDS)]
            PLANNED[k, discount] = list(PLANNED[0, discount]) if is_copy else drawn
    algo = {"x": made_up}
    return train(
        algo=algo, set={"k": learners}, **setup, seeds=SEEDS, rounds=10, workers=0, out=out
    )


def means_of(frame):
    """Each learner's score over the games that all finished, the best first, and those games."""
    done = frame[frame.failure.isna()]
    scale = 1 - done.discount
    if "partner" in frame:
        scores = -done.value_0.astype(float) * scale
    else:
        scores = done.nash_conv.astype(float) * (scale if frame.discount.nunique() > 1 else 1)
    by_game = scores.groupby([done.k, done.discount]).mean().unstack().dropna(axis=1)
    return by_game.mean(axis=1).round(10).sort_values(), by_game.shape[1]


def check_headline(headline, frame):
    if frame.failure.notna().all():
        assert headline.startswith("Every run failed")
        return "nothing"
    means, games = means_of(frame)
    if not games:
        assert "cannot be ranked" in headline
        return "no common game"
    planned = frame.discount.nunique()
    assert (f"over {games} of {planned} games" in headline) == (games < planned)
    numbers = [float(x) for x in re.findall(r"\d[\d.]*(?:e-\d+)?(?<!\.)", headline)]
    assert any(x == pytest.approx(abs(means.iloc[0]), rel=0.05, abs=1e-9) for x in numbers)
    best = means.index[means == means.iloc[0]]
    assert bool(re.search(r" tie\b", headline)) == (len(best) > 1)
    first_sentence = headline.split(". ")[0]
    if frame.k.nunique() > 1 and not headline.startswith(f"All {len(best)} learners"):
        assert sorted(map(int, re.findall(r"x k=(\d)", first_sentence))) == sorted(best)
    if len(best) > 1:
        return "tie"
    own = frame[frame.k == best[0]]
    counts = {"failed": own.failure.notna().sum(), "ended undecided": own.undecided.eq(True).sum()}
    counts["gave way"] = own.verdict.eq("partner's commitment").sum()
    counts["reached a commitment"] = own.verdict.eq("commitment").sum()
    for words, count in counts.items():
        assert re.findall(rf"(\d+) {words}", headline) == ([str(count)] if count else [])
    if "partner" in frame:
        return "partner"
    pattern = r"(matches the theory|ends in an equilibrium)( firmly)? in (\d+) of (\d+) runs"
    what, firmly, firm, runs, lucky = re.search(rf"{pattern}(?:, and in (\d+))?", headline).groups()
    column, verdict = {
        "matches the theory": ("matches_theory", "match"),
        "ends in an equilibrium": ("is_equilibrium", "equilibrium"),
    }[what]
    assert (int(firm), int(runs)) == (own.verdict.eq(verdict).sum(), len(own))
    assert int(firm) + int(lucky or 0) == own[column].eq(True).sum()
    assert bool(firmly) == bool(lucky)
    return what


def check_explanation(said, document, row):
    heading, finding = said.splitlines()[:2]
    assert heading.endswith(f": {row['verdict']}")
    assert document["verdict"] == row["verdict"]
    is_alone = row.get("partner") == "equal"
    distance = row["regret"] if is_alone else row["nash_conv"]
    claims = {
        "gains by acting otherwise": row["nash_conv"] < 1e-9 and row["worst_gain"] < 1e-9,
        "cannot gain by acting otherwise": distance < 1e-9,
        "Its most likely actions match the theory": row["matches_theory"],
        "another equilibrium": row["is_equilibrium"] and row["matches_theory"] is False,
        "are an equilibrium.": row["is_equilibrium"],
        "wherever play can go": row["is_best_response" if is_alone else "holds_where_reachable"],
        "states that never occur": not row["matches_theory"],
        "are a best response": row.get("is_best_response"),
        "It is undecided": row["undecided"] or row.get("partner") == "q",
        "wrong action": not row["is_best_response" if is_alone else "holds_where_reachable"],
        "commitment": not row["is_equilibrium"],
    }
    assert any(words in finding for words in claims)
    assert [words for words, holds in claims.items() if words in finding and not holds] == []
    if quoted := re.search(r"its (?:NashConv|regret) is (\S+)\.", finding):
        assert float(quoted[1]) == pytest.approx(distance, rel=0.01)
    if row["nash_conv"] > 1e-9:
        assert not re.search("nobody (would )?gain", said, re.IGNORECASE)


def check_case(case, cli, out):
    results = make_up(case, out)
    frame = results.to_pandas()
    assert [row["verdict"] for row in rows(out / "results.csv")] == list(frame.verdict)
    kind = check_headline(str(results).splitlines()[0], frame.assign(k=frame.get("k", 0)))
    one_of_each = {row["verdict"]: row for row in results.rows if not row["failure"]}
    for row in one_of_each.values():
        command = ["evaluate", str(out), "--run", str(row["run"])]
        (document,) = json.loads(cli(command, "--json")[1])["verdicts"]
        check_explanation(cli(command)[1], document, row)
    if one_of_each and "partner" not in frame:
        said = re.search(r"(\d+) of \d+ match the theory", cli("evaluate", out)[1])
        assert (int(said[1]) if said else 0) == frame.verdict.eq("match").sum()
    return [kind, *one_of_each]


@pytest.mark.parametrize("case", range(len(SETUPS)))
def test_every_sentence_follows_from_the_numbers(cli, tmp_path, case):
    check_case(case, cli, tmp_path / "run")


@pytest.mark.slow
def test_so_does_every_kind_of_headline_and_of_ending(cli, tmp_path):
    met = Counter()
    for case in range(len(SETUPS), 24):
        met.update(check_case(case, cli, tmp_path / str(case)))
    headlines = {"tie", "partner", "matches the theory", "ends in an equilibrium"}
    verdicts = {"match", "equilibrium", "another equilibrium", "equilibrium where play goes"}
    assert headlines | verdicts | {"best response", "right but undecided", "miss"} <= set(met)
    assert met["commitment"]
