"""The study of shaping: `python docs/measurements/shaping.py FOLDER`.

It runs what FOLDER lacks of the configs `shaping` and `shaping_gradient`, prints a table, and draws
`shaping.png` and `shaping.pdf` there.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from textwrap import fill
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from gathershare.envs.theory import commitment
from gathershare.experiments import train
from gathershare.experiments.judging.run_verdict import RunVerdict, run_verdict
from gathershare.experiments.plan import marked
from gathershare.experiments.reporting import comparisons, pictures, style, terminal
from gathershare.experiments.reporting.common_games import CommonGames
from gathershare.experiments.reporting.terminal import Table
from gathershare.experiments.storing.run_folder import RunFolder

PARTNERS = {"shaping": "Q-learning", "shaping_gradient": "gradient ascent"}
"""The naive partner of each config."""
NOTICEABLE = 0.1
"""A share of the gain that the table counts as a gain."""


def judged_runs(path: Path) -> Iterator[dict[str, Any]]:
    """For each finished run, what its learner got as a share of the gain from committing."""
    for run, result in RunFolder(path).results():
        if result.policy:
            rules = run.task.rules
            best = commitment(rules, leader=0)
            assert best.is_exact
            assert best.pays
            verdict = run_verdict(run.task, run.preferences, result.record, result.policy)
            gain = best.value - best.nash_value
            yield {
                "learner": marked(run.learner.name, run.learner),
                "task": repr(rules),
                "seed": run.seed,
                "share": (result.record["values"][0] - best.nash_value) / gain,
                "has_committed": verdict == RunVerdict.COMMITMENT,
            }


def summarised(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each partner and learner. Its interval is Student's, over the seeds' means."""
    common = CommonGames(runs, runs.task.nunique(), by=["partner", "learner"])
    assert not common.note(), common.note()
    by_seed, rows = common.by_seed("share"), []
    for (partner, learner), own in runs.groupby(["partner", "learner"], sort=False):
        seeds = by_seed[partner, learner]
        mean, low, high, _ = comparisons.t_test(seeds.mean(), seeds.sem(), len(seeds) - 1)
        gained = own[own.share > NOTICEABLE]
        counts = len(own), len(gained), own.has_committed.sum(), sum(own.share > 1 + 1e-6)
        rows.append((partner, learner, mean, low, high, *counts))
    columns = [
        "partner",
        "learner",
        "share",
        "low",
        "high",
        "runs",
        "gained",
        "committed",
        "beyond",
    ]
    return pd.DataFrame(rows, columns=columns)


def table(summary: pd.DataFrame) -> Table:
    """Each learner's share, and how many of its runs gained."""
    header = ["partner", "learner", "share of the gain", "runs that gain"]
    header += ["commitments", "above the ceiling"]
    rows = []
    for row in summary.itertuples():
        share = f"{row.share:z.0%} ({row.low:z.0%} to {row.high:z.0%})"
        counts = f"{row.gained} of {row.runs}", str(row.committed), str(row.beyond)
        rows.append([row.partner, row.learner, share, *counts])
    return Table(header, rows)


def figure(runs: pd.DataFrame, summary: pd.DataFrame) -> Figure:
    """A plot for each partner, with a row for each learner."""
    by_partner = summary.groupby("partner", sort=False)
    drawn = pictures.Drawing(figsize=(5.6, 4.6), layout="constrained")
    plots = drawn.subplots(len(by_partner), sharex=True, height_ratios=by_partner.size())
    for axes, (partner, rows) in zip(plots, by_partner, strict=True):
        axes.axvline(0, color="black", ls=":", lw=1, label="its best equilibrium")
        axes.axvline(100, color="black", ls="--", lw=1, label="the ceiling")
        for y, row in enumerate(rows.itertuples()):
            own = 100 * runs.share[(runs.partner == partner) & (runs.learner == row.learner)]
            axes.plot(own, [y] * len(own), "|", color="grey", alpha=0.5, ms=11, label="a run")
            margin = 100 * (row.high - row.share)
            axes.errorbar(100 * row.share, y, xerr=margin, color=style.colour(0), capsize=3)
            label = "mean, with 95% interval"
            axes.plot(100 * row.share, y, "o", color=style.colour(0), ms=5, label=label)
        axes.set_yticks(range(len(rows)), [fill(name, 18) for name in rows.learner], size=9)
        axes.set_ylim(len(rows) - 0.5, -0.5)
        axes.set_title(f"Beside {partner}", fontsize=10)
    plots[-1].set_xlabel("the learner's share of the gain from committing (%)")
    style.legend(drawn, columns=2)
    return drawn


def main(folder: Path) -> None:
    """Run what is missing, print the table and draw the figure."""
    parts = []
    for config, partner in PARTNERS.items():
        results = train(config, out=folder / config)
        parts.append(pd.DataFrame(judged_runs(results.folder)).assign(partner=partner))
    runs = pd.concat(parts, ignore_index=True)
    summary = summarised(runs)
    pictures.save(figure(runs, summary), folder, "shaping")
    terminal.show(table(summary), f"Figure: {folder / 'shaping.png'}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
