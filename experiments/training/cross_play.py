"""Exact cross-play: the player_0 of each saved run meets the other players of each saved run."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules
from gathershare.envs.theory.measures import Measures, measure
from gathershare.envs.theory.policies import TablePolicy, with_seat
from gathershare.experiments.packing import unpack
from gathershare.experiments.reporting import glossary, pictures, style, terminal
from gathershare.experiments.reporting.pictures import Drawing
from gathershare.experiments.reporting.runs import Runs
from gathershare.experiments.reporting.terminal import Table, counted
from gathershare.experiments.storing import csv_files, run_folder
from gathershare.experiments.storing.run_folder import RunFolder
from gathershare.experiments.training.outcomes import Outcomes

MOST_PAIRINGS = 2_000_000
_MOST_LABELS = 24


class Player(NamedTuple):
    """A saved run."""

    learner: str
    seed: int
    run: int
    table: Array


class CrossPlay:
    """The pairings on every game that all the folders have, after `changed` is applied to it."""

    def __init__(self, paths: Sequence[Path], changed: Callable[[Rules], Rules]) -> None:
        players: dict[Rules, list[Player]] = defaultdict(list)
        games, self.failed, self.had_preferences = [], 0, False
        self._marks: list[str] = []
        for path in {path.resolve(): path for path in paths}.values():
            found = list(self._players_in(path, changed))
            games.append({rules for rules, _ in found})
            for rules, player in found:
                players[rules].append(player)
        self.players = {
            rules: own for rules, own in players.items() if all(rules in g for g in games)
        }
        self.games_left_out = len(players) - len(self.players)
        if not self.players:
            raise BadInput("these folders have no game in common: set one with the game's flags")
        if (count := sum(len(own) ** 2 for own in self.players.values())) > MOST_PAIRINGS:
            raise BadInput(f"these folders make {count:,} pairings; the limit is {MOST_PAIRINGS:,}")
        self.measures = {rules: _measured(rules, own) for rules, own in self.players.items()}

    def _players_in(
        self, path: Path, changed: Callable[[Rules], Rules]
    ) -> Iterator[tuple[Rules, Player]]:
        folder = RunFolder(path)
        if folder.plan.kind != "train" or folder.plan.tasks[0].partner:
            raise BadInput(
                f"{path} is not from self-play with train, so it cannot enter cross-play"
            )
        outcomes = Outcomes(Runs([folder]))
        self.failed += int(outcomes.frame.failed.sum())
        self.had_preferences |= outcomes.has_preferences
        self._marks += glossary.marks(folder.plan.learners)
        label = dict(zip(outcomes.learners, outcomes.labels, strict=True))
        for run, result in folder.results():
            if result.policy:
                rules = changed(run.task.rules)
                table = TablePolicy(run.task.rules, unpack(result.policy)).for_game(rules).table
                name = f"{path} {label[run.learner, run.rounds]}"
                yield rules, Player(name, run.seed, run.number, table)

    @property
    def _is_per_round(self) -> bool:
        """Values grow with the discount, so over several discounts we average (1 − γ) × value."""
        return len({rules.discount for rules in self.players}) > 1

    @property
    def _titles(self) -> list[str]:
        """What the four means of `_means` are called."""
        measures = ["food a round", "regret a round"] if self._is_per_round else ["value", "regret"]
        return [f"{what} of {who}" for what in measures for who in ("player_0", "the others")]

    def subject(self) -> str:
        """What was played, and what was not."""
        first, *others = self.players
        line = f"Exact cross-play on {terminal.describe(first)}"
        if others:
            line = (
                f"Exact cross-play, as means over the {len(self.players):,} games that "
                f"the folders share"
            )
        left_out = [
            counted(n, what)
            for n, what in ((self.games_left_out, "other game"), (self.failed, "failed run"))
            if n
        ]
        sentences = [f"{line}.", "A regret is how much more a best response would eat."]
        if self.had_preferences:
            sentences.append("All numbers are food, whatever rewards the players were trained on.")
        if left_out:
            sentences.append(f"Left out: {' and '.join(left_out)}.")
        return terminal.wrapped(" ".join([*sentences, *sorted(set(self._marks))]))

    def rows(self) -> Iterator[dict[str, Any]]:
        """One for each game and ordered pair of runs. A regret is a best response's gain."""
        seats = range(max(rules.players for rules in self.players))
        for rules, players in self.players.items():
            found = self.measures[rules]
            for k, pair in enumerate(product(players, repeat=2)):
                row = dict(vars(rules))
                for side, player in zip(("first", "other"), pair, strict=True):
                    row |= {
                        f"{side}_learner": player.learner,
                        f"{side}_seed": player.seed,
                        f"{side}_run": player.run,
                    }
                for name, column in zip(("value", "generosity", "regret"), found, strict=True):
                    row |= {
                        f"{name}_{s}": float(column[k, s]) if s < rules.players else None
                        for s in seats
                    }
                yield row

    def _means(self, key: Callable[[Player], Any]) -> tuple[list[Any], Array]:
        """The distinct keys, and the [measure, first's key, other's key] means over pairings."""
        keys = list(dict.fromkeys(key(player) for own in self.players.values() for player in own))
        place = {own: k for k, own in enumerate(keys)}
        sums = np.zeros((5, len(keys), len(keys)))
        for rules, players in self.players.items():
            scale = 1 - rules.discount if self._is_per_round else 1
            values, gains = scale * self.measures[rules].values, scale * self.measures[rules].gains
            first, other = np.array(list(product([place[key(p)] for p in players], repeat=2))).T
            columns: tuple[Any, ...] = (
                values[:, 0],
                values[:, 1:].mean(axis=1),
                gains[:, 0],
                gains[:, 1:].mean(axis=1),
                1,
            )
            for total, column in zip(sums, columns, strict=True):
                np.add.at(total, (first, other), column)
        return keys, sums[:4] / np.where(sums[4], sums[4], np.nan)

    def by_learner(self) -> Table:
        """Means over all pairings of seeds, for each pair of learners."""
        names, means = self._means(lambda player: player.learner)
        rows = [
            [names[a], names[b], *(f"{round(x, 10):.3g}" for x in means[:, a, b])]
            for a, b in np.ndindex(means.shape[1:])
        ]
        return Table(["player_0", "the others", *self._titles], rows)

    def heat_map(self) -> Figure:
        """Values and regrets, with a row and a column for each learner and seed."""
        keys, means = self._means(lambda player: (player.learner, player.seed))
        ticks = [
            k
            for k, key in enumerate(keys)
            if len(keys) <= _MOST_LABELS or key[0] != keys[k - 1][0] or not k
        ]
        names = [f"{keys[k][0]}, seed {keys[k][1]}" for k in ticks]
        figure = Drawing(figsize=(10, 9), layout="constrained")
        plots = figure.subplots(2, 2, sharex=True, sharey=True)
        for row, colours in enumerate(("viridis", "Purples")):
            pair = means[2 * row : 2 * row + 2]
            for axes, cells, title in zip(plots[row], pair, self._titles[2 * row :], strict=False):
                bottom = 0 if row else np.nanmin(pair)  # Regrets are shown from 0 up.
                top = max(np.nanmax(pair), bottom + 1e-3)
                image = axes.imshow(cells, cmap=colours, vmin=bottom, vmax=top, aspect="auto")
                axes.set_xticks(ticks, names, rotation=60, ha="right", fontsize=8)
                axes.set_yticks(ticks, names, fontsize=8)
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


def _measured(rules: Rules, players: list[Player]) -> Measures:
    """[first * other, seat] measures, one first player at a time."""
    states = states_of(rules)
    tables = np.array([player.table for player in players])
    parts = [measure(states, with_seat(states, table, tables, 0)) for table in tables]
    return Measures(*map(np.concatenate, zip(*parts, strict=True)))
