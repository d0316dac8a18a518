"""Exact cross-play: the player_0 of each saved run meets the other players of each saved run."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules
from gathershare.envs.settings import settings_of
from gathershare.envs.theory.measures import measure
from gathershare.envs.theory.policies import TablePolicy, with_seat
from gathershare.experiments.packing import unpack
from gathershare.experiments.plan import Run
from gathershare.experiments.reporting import (
    csv_files,
    glossary,
    meetings,
    pictures,
    style,
    terminal,
)
from gathershare.experiments.reporting.common_games import CommonGames
from gathershare.experiments.reporting.runs import Runs
from gathershare.experiments.reporting.terminal import Table, counted
from gathershare.experiments.storing import run_folder
from gathershare.experiments.storing.run_folder import RunFolder
from gathershare.experiments.training.outcomes import Outcomes

MOST_PAIRINGS = 2_000_000
_MOST_LABELS = 12
_OWN_PARTNER = "its own partner"


class Player(NamedTuple):
    """A saved run.

    Attributes:
        trained_on: its own game's values of the settings that the flags change, in words.
        training: a number that is equal for one and the same run, also in several folders.
    """

    learner: str
    seed: int
    run: int
    trained_on: str
    training: int
    table: Array


class _Saved(NamedTuple):
    learner: str
    run: Run
    table: Array


class CrossPlay:
    """The pairings on every game that all the folders have, after `changed` is applied to it."""

    def __init__(self, paths: Sequence[Path], changed: Callable[[Rules], Rules]) -> None:
        folders = [RunFolder(path) for path in {path.resolve(): path for path in paths}.values()]
        self._outcomes = list(map(_self_play, folders))
        found = [_saved_runs(outcomes, changed) for outcomes in self._outcomes]
        shared = [rules for rules in found[0] if all(rules in games for games in found)]
        self._games_left_out = len(set().union(*found)) - len(shared)
        if not shared:
            raise BadInput("these folders have no game in common: set one with the game's flags")
        players = _players(
            {rules: [x for games in found for x in games[rules]] for rules in shared}
        )
        if (count := sum(len(own) ** 2 for own in players.values())) > MOST_PAIRINGS:
            raise BadInput(f"these folders make {count:,} pairings; the limit is {MOST_PAIRINGS:,}")
        self._origins = {one.trained_on for own in players.values() for one in own} - {""}
        self._pairings = {rules: _pairings(rules, own) for rules, own in players.items()}

    def subject(self) -> str:
        """What was played, and what was not."""
        first, *others = self._pairings
        sentences = [
            f"Exact cross-play on the {len(others) + 1:,} games that the folders share."
            if others
            else f"Exact cross-play on {terminal.describe(first)}.",
            self._common.note("pair of learners"),
        ]
        if len(self._origins) == 1:
            sentences.append(f"The policies were trained at {min(self._origins)}.")
        elif self._origins:
            sentences.append("Policies that were trained in different games have separate rows.")
        sentences.append(
            "A run's own partner, with whom it was trained, has a separate row and counts in no "
            "other. A regret is how much more a best response would eat."
        )
        if self._limits:
            sentences.append(meetings.CEILING_NOTE)
        if any(outcomes.has_preferences for outcomes in self._outcomes):
            sentences.append("All numbers are food, whatever rewards the players were trained on.")
        counts = {
            "other game": self._games_left_out,
            "failed run": sum(outcomes.frame.failed.sum() for outcomes in self._outcomes),
            "unfinished run": sum(outcomes.runs.missing for outcomes in self._outcomes),
        }
        if left_out := [counted(count, what) for what, count in counts.items() if count]:
            sentences.append(f"Left out: {terminal.listed(left_out)}.")
        sentences += glossary.marks(one for own in self._outcomes for one in own.runs.learners)
        sentences += [warning for own in self._outcomes for warning in own.runs.warnings()]
        return terminal.wrapped(" ".join(filter(None, sentences)))

    def rows(self) -> Iterator[dict[str, Any]]:
        """One for each game and ordered pair of runs. A regret is a best response's gain."""
        largest = max(self._pairings, key=lambda rules: rules.players)
        empty = dict.fromkeys(self._pairings[largest])
        for rules, pairings in self._pairings.items():
            settings, columns = settings_of(rules), list(pairings)
            for row in pairings.itertuples(index=False):
                yield settings | empty | dict(zip(columns, row, strict=True))

    @property
    def _discounts_differ(self) -> bool:
        return len({rules.discount for rules in self._pairings}) > 1

    @cached_property
    def _titles(self) -> list[str]:
        """Values grow with the discount, so over several discounts we take (1 − γ) × value."""
        names = (
            ["food a round", "regret a round"] if self._discounts_differ else ["value", "regret"]
        )
        return [f"{name} of {side}" for name in names for side in ("player_0", "the others")]

    @cached_property
    def _by_side(self) -> pd.DataFrame:
        """Each pairing's value and regret, of player_0 and of the average other player."""
        parts = []
        for game, (rules, pairings) in enumerate(self._pairings.items()):
            part = pairings[["first_seed", "other_seed", "own_partner"]].assign(game=game)
            for side in ("first", "other"):
                part[side] = pairings[f"{side}_learner"]
                if len(self._origins) > 1:
                    part[side] += " (trained at " + pairings[f"{side}_trained_on"] + ")"
            columns = []
            for name in ("value", "regret"):
                by_seat = pairings[[f"{name}_{seat}" for seat in range(rules.players)]].to_numpy()
                columns += [by_seat[:, 0], by_seat[:, 1:].mean(axis=1)]
            scale = 1 - rules.discount if self._discounts_differ else 1
            part[self._titles] = scale * np.column_stack(columns)
            parts.append(part)
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def _common(self) -> CommonGames:
        """The games of the table, whose rows are pairs of learners."""
        rows = self._by_side.assign(
            other=self._by_side.other.mask(self._by_side.own_partner, _OWN_PARTNER)
        )
        return CommonGames(rows, len(self._pairings), by=["first", "other"], game="game")

    def by_learner(self) -> Table:
        """Means over all pairings of seeds, for each pair of learners."""
        places = {
            name: k for k, name in enumerate([*self._by_side["first"].unique(), _OWN_PARTNER])
        }
        means = self._common.means(self._titles).sort_index(key=lambda names: names.map(places))
        rows = [[*pair, *(f"{round(x, 10):z.3g}" for x in own)] for pair, own in means.iterrows()]
        return Table(["player_0", "the others", *means], [*rows, *self._limits])

    @cached_property
    def _limits(self) -> list[list[str]]:
        """Rows of each side's food in equilibrium and of its ceiling, where those are known."""
        games = [rules for k, rules in enumerate(self._pairings) if k in self._common.games]
        if not games:
            return []
        scale = 1 if self._discounts_differ else 1 / (1 - games[0].discount)
        first, other = (
            meetings.mean_ceiling([(rules, seat) for rules in games], scale) for seat in (0, 1)
        )
        rows = zip(("in equilibrium", "ceiling"), first, other, strict=True)
        return [[name, "", own, its, "", ""] for name, own, its in rows if own and its]

    def heat_map(self) -> Figure:
        """Values and regrets, with a row and a column for each learner and seed."""
        pair_of_runs = ["first", "first_seed", "other", "other_seed"]
        common = CommonGames(self._by_side, len(self._pairings), by=pair_of_runs, game="game")
        means = common.means(self._titles)
        cells = means.unstack(["other", "other_seed"]).sort_index(axis=1)
        runs = list(cells.index)
        ticks = {
            place: f"{learner}, seed {seed}: {place + 1}"
            for place, (learner, seed) in enumerate(runs)
            if len(runs) <= _MOST_LABELS or place == 0 or learner != runs[place - 1][0]
        }
        ticks = dict(list(ticks.items())[:: math.ceil(len(ticks) / _MOST_LABELS)])
        width = 6 + 0.06 * max(map(len, ticks.values()))
        figure = pictures.Drawing(figsize=(width, 5.8), layout="constrained")
        plots = figure.subplots(2, 2, sharex=True, sharey=True)
        for row, colours in enumerate(("Greens", "Purples")):
            pair = means.iloc[:, 2 * row : 2 * row + 2]
            bottom = 0 if row else pair.min(axis=None)  # Regrets are shown from 0 up.
            limits = bottom, max(pair.max(axis=None), bottom + 1e-3)
            for axes, title in zip(plots[row], pair, strict=True):
                image = axes.imshow(cells[title], colours, clim=limits, aspect="auto")
                axes.set_xticks(list(ticks), [str(k + 1) for k in ticks], size=style.SMALL)
                axes.set_yticks(list(ticks), ticks.values(), size=style.SMALL)
                axes.set_title(title, fontsize=10)
            figure.colorbar(image, ax=plots[row])
        notes = ["On the diagonal, a run meets its own partner.", common.note("pair of runs")]
        figure.suptitle(fill(" ".join(notes), 90), fontsize=style.SMALL)
        figure.supxlabel("the others' run, numbered as in the rows")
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


def _saved_runs(outcomes: Outcomes, changed: Callable[[Rules], Rules]) -> dict[Rules, list[_Saved]]:
    """One folder's runs, by the game that they are to play."""
    (folder,), found = outcomes.runs.folders, defaultdict(list)
    labels = dict(zip(outcomes.learners, outcomes.labels, strict=True))
    for run, result in folder.results():
        if result.policy:
            rules = changed(run.task.rules)
            table = TablePolicy(run.task.rules, unpack(result.policy)).for_game(rules).table
            name = f"{folder.path} {labels[run.learner, run.rounds]}"
            found[rules].append(_Saved(name, run, table))
    return found


def _players(by_game: dict[Rules, list[_Saved]]) -> dict[Rules, list[Player]]:
    """The runs, each with the game that it was trained in, and with the number of its training."""
    moves = {(one.run.task.rules, rules) for rules, own in by_game.items() for one in own}
    changed = {name for trained, played in moves for name in _differences(trained, played)}
    origins = {trained: _in_words(trained, changed) for trained, _ in moves}
    trainings: dict[tuple[Any, ...], int] = {}
    players = defaultdict(list)
    for rules, saved in by_game.items():
        for name, run, table in saved:
            identity = run.task, run.learner, run.rounds, run.seed
            training = trainings.setdefault(identity, len(trainings))
            origin = origins[run.task.rules]
            players[rules].append(Player(name, run.seed, run.number, origin, training, table))
    return players


def _differences(one: Rules, other: Rules) -> set[str]:
    """The settings in which two games differ."""
    first, second = settings_of(one), settings_of(other)
    return {name for name in first | second if first.get(name) != second.get(name)}


def _in_words(rules: Rules, names: set[str]) -> str:
    """Some of a game's settings, as in "discount=0.5, variant=none"."""
    settings = settings_of(rules)
    settings.setdefault("variant", "none")
    return ", ".join(f"{x}={terminal.value_text(settings[x])}" for x in settings if x in names)


def _pairings(rules: Rules, players: list[Player]) -> pd.DataFrame:
    """A row for each ordered pair of runs. They are measured one first player at a time."""
    runs = pd.DataFrame(players).drop(columns="table")
    pairs = runs.add_prefix("first_").merge(runs.add_prefix("other_"), how="cross")
    names = [f"{side}_{name}" for side in ("first", "other") for name in ("learner", "seed", "run")]
    pairings = pairs[names].copy()
    states, tables = states_of(rules), np.array([player.table for player in players])
    parts = [measure(states, with_seat(states, table, tables, 0)) for table in tables]
    for name, each in zip(("value", "generosity", "regret"), zip(*parts, strict=True), strict=True):
        pairings[[f"{name}_{seat}" for seat in range(rules.players)]] = np.concatenate(each)
    return pairings.assign(
        own_partner=pairs.first_training == pairs.other_training,
        first_trained_on=pairs.first_trained_on,
        other_trained_on=pairs.other_trained_on,
    )
