import html
import re

import numpy as np
import pytest

from gathershare.envs import Rules
from gathershare.envs.theory import solve
from gathershare.experiments import train
from gathershare.experiments.reporting import page
from gathershare.experiments.reporting.page import Section
from gathershare.experiments.reporting.terminal import Table

pytestmark = pytest.mark.usefixtures("no_figures")
QUICK = {"seeds": 1, "rounds": 10, "workers": 0}
TRICKY = ["run_$USER_$DATE", r"$\nope$ <b>"]


def selfish(make_env, rounds, seed, tag=""):
    return lambda observation: 1


@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")  # Of old libraries.
def test_users_text_stays_text_in_every_figure_and_on_the_page(tmp_path):
    results = train(algo=selfish, set={"tag": TRICKY}, discount=[0.3, 0.9], **QUICK, out=tmp_path)
    shown = (tmp_path / "report.html").read_text()
    assert "<b>" not in shown
    assert all(tag in html.unescape(shown) for tag in TRICKY)
    figures = results.figures()
    for figure in figures.values():
        figure.draw_without_rendering()
    ticks = figures["learners"].axes[0].get_yticklabels()
    assert {" ".join(tick.get_text().split()) for tick in ticks} == {
        f"selfish tag={tag}" for tag in TRICKY
    }
    assert not any(tick.get_parse_math() for tick in ticks)


def test_a_command_on_a_page_breaks_only_between_its_flags():
    command = "gathershare train --task crowd/2a --set 'tag=<a b>'"
    section = Section(
        "Repeat", "Use `--rounds <n>` or --all-runs.", [Table(["a", "b"], [["", command]])]
    )
    shown = page.html([], "", page.Opening("", [], ""), [section], {})
    whole = re.findall('<code class="whole">(.*?)</', shown)
    assert list(map(html.unescape, whole)) == [
        "--rounds <n>",
        "--all-runs",
        "gathershare",
        "train",
        "--task crowd/2a",
        "--set 'tag=<a b>'",
    ]
    assert "<a b>" not in shown
    assert "<n>" not in shown


def test_the_page_explains_itself_and_a_curve_of_one_point_gives_way_to_a_hint(tmp_path):
    results = train(algo=selfish, **QUICK, out=tmp_path)
    shown = (tmp_path / "report.html").read_text()
    terms = shown[shown.index("<details><summary><h2>The game") :]
    assert all(term in terms for term in ("proposer", "phase", "exploitation", "NashConv"))
    assert ">yield</code>" in shown
    assert not [name for name in results.figures() if name.startswith("curve")]


def plays_half(make_env, rounds, seed):
    env = make_env("batched", games=rounds // 2, horizon="fixed")
    env.reset(seed=seed)
    env.step(np.zeros((rounds // 2, 2), int))
    return lambda observation: 1


def test_rounds_played_are_shown_when_they_are_far_from_the_budget(tmp_path):
    shown = str(train(algo=[selfish, plays_half, "q"], **QUICK, out=tmp_path))
    assert "selfish played no round of its budget of 10." in shown
    assert "plays_half played 5 rounds a run on average, of a budget of 10." in shown
    assert "q played" not in shown


def last_points(figure):
    return {line.get_label(): line.get_ydata()[-1] for axes in figure.axes for line in axes.lines}


def test_curves_and_nash_conv_are_averaged_a_round_over_several_discounts(tmp_path):
    results = train(discount=[0.3, 0.99], **QUICK, out=tmp_path)
    food, nash_conv = (
        np.mean([(1 - row["discount"]) * row[name] for row in results.rows for name in names])
        for names in (["value_0", "value_1"], ["nash_conv"])
    )
    figures = results.figures()
    assert last_points(figures["curve_value"])["q"] == pytest.approx(food)
    assert last_points(figures["curve_nashconv"])["q"] == pytest.approx(nash_conv)
    assert nash_conv > 0
    assert f" {nash_conv:.2g}" in str(results)


def test_cross_play_averages_food_a_round_over_several_discounts(cli):
    cli("train --discount 0.8,0.9 --algo optimist --seeds 1 --workers 0 --out a")
    out = cli("evaluate a a")[1]
    assert "food a round of player_0" in out
    assert re.search(r"a optimist +its own partner +0.5 +0.5 +0 +0\n", out)


def test_a_partner_who_learns_has_its_own_curve_and_is_judged_too(tmp_path):
    game = {"sharing": "ultimatum", "discount": 0.3, "set": {"envious.envy": 2}}
    results = train(algo="envious=q", partner="q", seat=1, **game, seeds=1, workers=0, out=tmp_path)
    ends = last_points(results.figures()["curve_generosity"])
    assert (ends["envious"], ends["envious: its partner q"]) == (0, 1)
    shown = " ".join(str(results).split())
    assert "exploitation 1 exploitation 1 of 1" in shown
    assert shown.startswith("Beside q, envious eats 0.569 a round, while a partner eats 0.327.")
    assert "regret are in the rewards that they feel" in shown


def test_a_diagram_has_the_boundaries_of_the_felt_game(tmp_path):
    grid = {"specialization": [0, 0.1], "discount": [0.1, 0.7]}
    results = train(set={"altruism": [0, 0.5]}, **grid, **QUICK, out=tmp_path)
    for axes, altruism in zip(results.figures()["phases"].axes, (0, 0.5), strict=True):
        (path,) = axes.collections[1].get_paths()
        at_zero = path.vertices[abs(path.vertices[:, 0]).argmin(), 1]
        begins = solve(Rules(), altruism=altruism).phase_changes["generosity"]
        assert at_zero == pytest.approx(begins, abs=0.01)


def test_a_learner_that_sees_the_others_rewards_is_marked(tmp_path):
    shown = str(train(algo="q", partner="align", **QUICK, out=tmp_path))
    assert "align (sees the other's rewards)" in shown
