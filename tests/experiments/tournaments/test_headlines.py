"""Results are made up, with ties and failed runs, and each headline must follow from them.

What a headline should say is worked out here from the JSON files, without the code that words it.
"""

import copy
import re
from collections import Counter
from itertools import product

import numpy as np
import pytest

from gathershare.experiments import benchmark, tournament

pytestmark = pytest.mark.usefixtures("no_figures")
NAMES = ["ann", "bob", "cat"]
ENTRANTS = dict.fromkeys(NAMES, "q")


def with_made_up(results, **columns):
    """The same experiment, with other values in some columns of its frame of runs."""
    runs = copy.copy(results._stored_runs)
    runs.frame = runs.frame.assign(**columns)
    made_up = type(results)(runs.folders)
    made_up._stored_runs = runs
    return made_up


def failures(rng, frame):
    """Which runs fail: none, a few, or all of one learner's in some tasks."""
    kind = rng.integers(3)
    if kind == 2:
        tasks = rng.random(frame.task.max() + 1) < 0.4
        failed = (frame.learner == rng.integers(3)).to_numpy() & tasks[frame.task]
    else:
        failed = rng.random(len(frame)) < 0.15 * kind
    return {"failed": failed, "judged": ~failed, "failure": np.where(failed, "made up", None)}


def named(text):
    return set(re.findall("|".join(NAMES), text))


def highest(scores):
    return {name for name, score in scores.items() if score > max(scores.values()) - 1e-9}


def check_who_eats_most(sentence, games, names):
    """Returns the kind of sentence."""
    met = [
        (a, b)
        for a, b in product(names, repeat=2)
        if any(game["food"][a][b] is not None for game in games)
    ]
    common = [game for game in games if all(game["food"][a][b] is not None for a, b in met)]
    learners = {a for a, _ in met}
    partners = [b for b in learners if all((a, b) in met for a in learners)]
    if not (common and partners and len(learners) > 1):
        assert "not ranked" in sentence
        return "unranked"
    assert (f"{len(common)} of {len(games)} games" in sentence) == (len(common) < len(games))
    means = {a: np.mean([g["food"][a][b] for g in common for b in partners]) for a in learners}
    who, verb, rest = re.split("(tie|eats most)", sentence, maxsplit=1)
    assert named(who) == highest(means)
    assert (verb == "tie") == (len(highest(means)) > 1)
    amounts = list(map(float, re.findall(r"\d\.\d{3,}", rest.split("(")[0])))
    assert amounts == pytest.approx(sorted(means.values())[::-1][: len(amounts)], abs=6e-4)
    assert verb == "tie" or amounts[0] > amounts[1]
    assert "more than luck" not in sentence  # Four pairs of runs can never show that.
    return verb if len(common) == len(games) else "fewer games"


def check_who_spreads(sentence, games):
    """Returns the kind of sentence."""
    ends = [{a: x for a, x in game["evolved"].items() if x is not None} for game in games]
    everybody = set().union(*ends)
    common = [end for end in ends if set(end) == everybody]
    if not (everybody and common):
        assert sentence.startswith("No ")
        return "no population"
    assert (f"the {len(common)} of {len(games)} games" in sentence) == (len(common) < len(games))
    changes = [(a, x * len(end) - 1) for end in common for a, x in end.items()]
    grown = Counter(a for a, change in changes if change > 0.2 + 1e-6)
    shrunk = Counter(a for a, change in changes if change < -0.2)
    if not grown and not shrunk:
        assert "no share changes" in sentence
        return "no change"
    verb, counts = ("favours", grown) if grown else ("works against", shrunk)
    assert named(sentence.split(verb)[1]) == highest(counts)
    assert len(common) == 1 or f"in {max(counts.values())} of {len(common)} games" in sentence
    return verb


def test_a_tournament_s_headline_follows_from_its_food(tmp_path):
    real = tournament(ENTRANTS, discount=[0.5, 0.75], rounds=10, seeds=2, workers=0, out=tmp_path)
    frame, rng, kinds = real._stored_runs.frame, np.random.default_rng(0), set()
    per_round = 1 - real._stored_runs.of_tasks(lambda task: task.rules.discount)
    for _ in range(50):
        ended = failures(rng, frame)
        amounts = [[0.5], [0.5] * 9 + [0.25], [0.5] * 9 + [0.5001], [0.1, 0.3, 0.6]][
            rng.integers(4)
        ]
        food = np.where(ended["failed"], np.nan, rng.choice(amounts, (2, len(frame))))
        values = food / per_round
        found = with_made_up(real, value_0=values[0], value_1=values[1], **ended)
        first, *without, last = re.split(r"(?<=\.) (?=[A-Z])", found._finding())
        kinds.add(check_who_eats_most(first, found.tournaments, NAMES))
        kinds.add(check_who_spreads(last, found.tournaments))
        for sentence in without:
            dropout, claim = sentence.removeprefix("Without ").split(", ", 1)
            check_who_eats_most(claim, found.tournaments, set(NAMES) - {dropout})
            kinds.add("without one")
    assert kinds >= {"tie", "eats most", "fewer games", "without one", "favours", "no change"}


SLOW = [pytest.param(NAMES, seeds, marks=pytest.mark.slow) for seeds in (1, 4)]


@pytest.mark.parametrize(("names", "seeds"), [(NAMES[:1], 1), *SLOW])
def test_a_scorecard_s_headline_follows_from_its_scores(names, seeds, tmp_path):
    keys = {"groups": "patience,noise,scale", "rounds": 10, "workers": 0, "out": tmp_path}
    real = benchmark(dict.fromkeys(names, "q"), seeds=seeds, **keys)
    frame, rng, ties = real._stored_runs.frame, np.random.default_rng(0), set()
    for _ in range(8):
        ended = failures(rng, frame)
        skill = rng.choice([0, 0.8, 1, 1], len(names))[frame.learner]
        solved = (rng.random(len(frame)) < skill) & ended["judged"]
        found = with_made_up(real, score=solved.astype(float), solved=solved, **ended)
        card, finding = found.scorecard, found._finding()
        means = {name: own["overall"]["score"]["mean"] for name, own in card["learners"].items()}
        who, verb, rest = re.split("(tie|scores)", finding, maxsplit=1)
        assert named(who) == highest(means)
        assert (verb == "tie") == (len(highest(means)) > 1)
        assert f"{max(means.values()):.2f}" in rest
        assert ("failed" in finding) == ended["failed"].any()
        for name, own in card["learners"].items():
            beaten = {
                other
                for pair in card["comparisons"]
                for other in {pair["a"], pair["b"]} - {name}
                if name in (pair["a"], pair["b"])
                and pair["p"] < 0.05
                and means[name] > means[other]
            }
            assert named("".join(re.findall("beats [^;.]*", own["standing"] or ""))) == beaten
            if verb == "scores" and name in who:
                assert named("".join(re.findall("beats [^;.]*", finding))) == beaten
        ties.add(verb == "tie")
        if "weakest" in finding:
            groups = {g: -x["score"]["mean"] for g, x in card["learners"]["ann"]["groups"].items()}
            assert {group for group in groups if group in finding} == highest(groups)
            ties.add(len(highest(groups)) > 1)
    assert ties == {True, False}
