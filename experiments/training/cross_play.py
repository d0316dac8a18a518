"""Exact cross-play: the player_0 of each saved run meets the other players of each saved run."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules
from gathershare.envs.theory.measures import measure
from gathershare.envs.theory.policies import TablePolicy, with_seat
from gathershare.experiments.packing import unpack
from gathershare.experiments.reporting import glossary, pictures, style, terminal
from gathershare.experiments.reporting.runs import Runs
from gathershare.experiments.reporting.terminal import Table, counted
from gathershare.experiments.storing import csv_files, run_folder
from gathershare.experiments.storing.run_folder import RunFolder
from gathershare.experiments.training.outcomes import Outcomes

MOST_PAIRINGS = 2_000_000
_MOST_LABELS = 16


class Player(NamedTuple):
    """A saved run."""

    learner: str
    seed: int
    run: int
    table: Array


class CrossPlay:
    """The pairings on every game that all the folders have, after `changed` is applied to it."""

    def __init__(self, paths: Sequence[Path], changed: Callable[[Rules], Rules]) -> None:
        folders = [RunFolder(path) for path in {path.resolve(): path for path in paths}.values()]
        self._outcomes = list(map(_self_play, folders))
        found = [_players(outcomes, changed) for outcomes in self._outcomes]
        shared = [rules for rules in found[0] if all(rules in games for games in found)]
        self._games_left_out = len(set().union(*found)) - len(shared)
        if not shared:
            raise BadInput("these folders have no game in common: set one with the game's flags")
        players = {rules: [one for games in found for one in games[rules]] for rules in shared}
        if (count := sum(len(own) ** 2 for own in players.values())) > MOST_PAIRINGS:
            raise BadInput(f"these folders make {count:,} pairings; the limit is {MOST_PAIRINGS:,}")
        self._pairings = {rules: _pairings(rules, own) for rules, own in players.items()}

    def subject(self) -> str:
        """What was played, and what was not."""
        first, *others = self._pairings
        sentences = [
            f"Exact cross-play, as means over the {len(others) + 1:,} games that the folders share."
            if others
            else f"Exact cross-play on {terminal.describe(first)}.",
            "A regret is how much more a best response would eat.",
        ]
        if any(outcomes.has_preferences for outcomes in self._outcomes):
            sentences.append("All numbers are food, whatever rewards the players were trained on.")
        failed = sum(outcomes.frame.failed.sum() for outcomes in self._outcomes)
        counts = {"other game": self._games_left_out, "failed run": failed}
        if left_out := [counted(count, what) for what, count in counts.items() if count]:
            sentences.append(f"Left out: {terminal.listed(left_out)}.")
        sentences += glossary.marks(one for own in self._outcomes for one in own.runs.learners)
        return terminal.wrapped(" ".join(sentences))

    def rows(self) -> Iterator[dict[str, Any]]:
        """One for each game and ordered pair of runs. A regret is a best response's gain."""
        largest = max(self._pairings, key=lambda rules: rules.players)
        empty = dict.fromkeys(self._pairings[largest])
        for rules, pairings in self._pairings.items():
            columns = list(pairings)
            for row in pairings.itertuples(index=False):
                yield vars(rules) | empty | dict(zip(columns, row, strict=True))

    @cached_property
    def _by_side(self) -> pd.DataFrame:
        """Each pairing's value and regret, of player_0 and of the average other player.

        Values grow with the discount, so over several discounts we take (1 − γ) × value.
        """
        discounts_differ = len({rules.discount for rules in self._pairings}) > 1
        titles = ("food a round", "regret a round") if discounts_differ else ("value", "regret")
        parts = []
        for rules, pairings in self._pairings.items():
            part = pairings[["first_learner", "first_seed", "other_learner", "other_seed"]].copy()
            for name, title in zip(("value", "regret"), titles, strict=True):
                by_seat = pairings[[f"{name}_{seat}" for seat in range(rules.players)]].to_numpy()
                by_seat = by_seat * (1 - rules.discount if discounts_differ else 1)
                part[f"{title} of player_0"] = by_seat[:, 0]
                part[f"{title} of the others"] = by_seat[:, 1:].mean(axis=1)
            parts.append(part)
        return pd.concat(parts).set_index(list(part)[:4])

    def by_learner(self) -> Table:
        """Means over all pairings of seeds, for each pair of learners."""
        means = self._by_side.groupby(["first_learner", "other_learner"], sort=False).mean()
        rows = [[*pair, *(f"{round(x, 10):.3g}" for x in own)] for pair, own in means.iterrows()]
        return Table(["player_0", "the others", *means], rows)

    def heat_map(self) -> Figure:
        """Values and regrets, with a row and a column for each learner and seed."""
        means = self._by_side.groupby(self._by_side.index.names).mean()
        cells = means.unstack(["other_learner", "other_seed"]).sort_index(axis=1)
        runs = list(cells.index)
        ticks = {
            place: f"{learner}, seed {seed}"
            for place, (learner, seed) in enumerate(runs)
            if len(runs) <= _MOST_LABELS or place == 0 or learner != runs[place - 1][0]
        }
        figure = pictures.Drawing(figsize=(7, 6.4), layout="constrained")
        plots = figure.subplots(2, 2, sharex=True, sharey=True)
        for row, colours in enumerate(("Greens", "Purples")):
            pair = means.iloc[:, 2 * row : 2 * row + 2]
            bottom = 0 if row else pair.min(axis=None)  # Regrets are shown from 0 up.
            limits = bottom, max(pair.max(axis=None), bottom + 1e-3)
            for axes, title in zip(plots[row], pair, strict=True):
                image = axes.imshow(cells[title], colours, clim=limits, aspect="auto")
                axes.set_xticks(list(ticks), ticks.values(), rotation=60, ha="right")
                axes.set_yticks(list(ticks), ticks.values())
                axes.set_title(title, fontsize=10)
            figure.colorbar(image, ax=plots[row])
        figure.supxlabel("the others' run")
        figure.supylabel("player_0's run")
        return style.with_literal_text(figure)

    def write(self, out: str | None) -> Path:
        """Write the table and the heat map into a folder, and return it."""
        folder = run_folder.place_for_output(out, "cross-play")
        csv_files.write(folder / "cross_play.csv", list(next(self.rows())), self.rows())
        pictures.save(self.heat_map(), folder, "cross_play")
        return folder


def _self_play(folder: RunFolder) -> Outcomes:
    if folder.plan.kind != "train" or folder.plan.tasks[0].partner:
        raise BadInput(
            f"{folder.path} is not from self-play with train, so it cannot enter cross-play"
        )
    return Outcomes(Runs([folder]))


def _players(outcomes: Outcomes, changed: Callable[[Rules], Rules]) -> dict[Rules, list[Player]]:
    """One folder's runs, by the game that they are to play."""
    (folder,), found = outcomes.runs.folders, defaultdict(list)
    labels = dict(zip(outcomes.learners, outcomes.labels, strict=True))
    for run, result in folder.results():
        if result.policy:
            rules = changed(run.task.rules)
            table = TablePolicy(run.task.rules, unpack(result.policy)).for_game(rules).table
            name = f"{folder.path} {labels[run.learner, run.rounds]}"
            found[rules].append(Player(name, run.seed, run.number, table))
    return found


def _pairings(rules: Rules, players: list[Player]) -> pd.DataFrame:
    """A row for each ordered pair of runs. They are measured one first player at a time."""
    runs = pd.DataFrame(players).drop(columns="table")
    pairings = runs.add_prefix("first_").merge(runs.add_prefix("other_"), how="cross")
    states, tables = states_of(rules), np.array([player.table for player in players])
    parts = [measure(states, with_seat(states, table, tables, 0)) for table in tables]
    for name, each in zip(("value", "generosity", "regret"), zip(*parts, strict=True), strict=True):
        pairings[[f"{name}_{seat}" for seat in range(rules.players)]] = np.concatenate(each)
    return pairings
