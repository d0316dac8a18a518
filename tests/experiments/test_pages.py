import html
import re

import pytest

from gathershare.experiments import train
from gathershare.experiments.reporting import page
from gathershare.experiments.reporting.page import Section
from gathershare.experiments.reporting.terminal import Table

TRICKY = ["run_$USER_$DATE", r"$\nope$ <b>"]


def selfish(make_env, rounds, seed, tag=""):
    return lambda observation: 1


@pytest.mark.usefixtures("no_figures")
@pytest.mark.filterwarnings("error")
def test_users_text_stays_text_in_every_figure_and_on_the_page(tmp_path):
    results = train(
        algo=selfish,
        set={"tag": TRICKY},
        discount=[0.3, 0.9],
        seeds=1,
        rounds=10,
        workers=0,
        out=tmp_path,
    )
    shown = (tmp_path / "report.html").read_text()
    assert "<b>" not in shown
    assert all(tag in html.unescape(shown) for tag in TRICKY)
    figures = results.figures()
    for figure in figures.values():
        figure.draw_without_rendering()
    ticks = figures["learners"].axes[0].get_yticklabels()
    assert [(TRICKY[k] in t.get_text(), t.get_parse_math()) for k, t in enumerate(ticks)] == [
        (True, False)
    ] * 2


def test_a_command_on_a_page_breaks_only_between_its_flags():
    command = "gathershare train --task crowd/2a --set 'tag=<a b>'"
    section = Section("Repeat", "Use `--rounds <n>`.", [Table(["a", "b"], [["", command]])])
    shown = page.html([], "", "", [section], {})
    whole = re.findall('<(?:span|code) class="whole">(.*?)</', shown)
    assert list(map(html.unescape, whole)) == [
        "--rounds <n>",
        "gathershare",
        "train",
        "--task crowd/2a",
        "--set 'tag=<a b>'",
    ]
    assert "<a b>" not in shown
    assert "<n>" not in shown
