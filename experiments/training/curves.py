"""Learning curves, as means over the games. They are added up as they are read, to save memory."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property, lru_cache
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from gathershare.envs.core.arrays import Array
from gathershare.envs.theory import closed_form
from gathershare.experiments.reporting import style
from gathershare.experiments.training.finding import scope_in_title
from gathershare.experiments.training.outcomes import Outcomes
from gathershare.experiments.training.ranking import Ranking

_MOST_POINTS = 200
_MOST_BANDS = 4
_MOST_SEEDS = 100
"""A band covers so many seeds. Any further ones are added up as one, and count only in the mean."""
_SHOULD = {1.0: "should split equally", 0.0: "should keep more"}
_RIGHT_GENEROSITY = {words: share for share, words in _SHOULD.items()}


class _Alike(NamedTuple):
    """What curves must share to be added up. `answers` says what each seat should do."""

    learner: int
    seed: int
    learners_seat: int | None
    answers: tuple[str, ...]
    rounds: bytes


class Curves:
    """Runs need not share their checkpoints. Between two of its own, a run keeps its last point."""

    def __init__(self, outcomes: Outcomes, ranking: Ranking) -> None:
        self._outcomes, self._common = outcomes, ranking.common
        self._scope = scope_in_title(ranking)
        self._learners = list(ranking.means.index[: len(style.SERIES)])
        self._sums: dict[_Alike, Array] = {}
        self._games: dict[_Alike, float] = defaultdict(float)
        runs = self._common.runs[self._common.runs.learner.isin(self._learners)]
        used = ["folder", "run", "task", "learner", "seed", "answer", "best_response_generosity"]
        weights = 1 / runs.groupby(["learner", "task"]).run.transform("size")
        for run, stored in outcomes.runs.curves(runs[used].assign(weight=weights)):
            rules, seat = outcomes.games[run.task], outcomes.points[run.task]["seat"]
            answers = self._answers(run, stored[-1, 2 : 2 + rules.players].tolist())
            seed = min(run.seed, _MOST_SEEDS)
            alike = _Alike(run.learner, seed, seat, answers, stored[:, 0].tobytes())
            units = _units(rules.players, rules.discount, outcomes.discounts_differ, run.weight)
            curve = stored[:, 1:] * units[: stored.shape[1] - 1]
            self._sums[alike] = self._sums.get(alike, 0) + curve
            self._games[alike] += run.weight
        self.lengths = {len(curve) for curve in self._sums.values()}

    def _answers(self, run: Any, final: list[float]) -> tuple[str, ...]:
        """A fixed partner goes with its learner. Of tied equilibria, the nearest is the answer."""
        best = self._outcomes.answers[run.answer][1].best
        if self._outcomes.is_alone:
            best = ((run.best_response_generosity,) * len(final),)
        if not best:
            ends = ("splitting equally" if share > 0.5 else "keeping more" for share in final)
            return tuple(f"have no known answer, and end up {end}" for end in ends)
        right = min(best, key=lambda shares: math.dist(shares, final))
        return tuple(_SHOULD.get(round(share, 9), "should share in some states") for share in right)

    @cached_property
    def _points(self) -> pd.DataFrame:
        """Sums over runs, for each seat and round. A learner's rounds begin when all runs have."""
        parts: list[tuple[Any, ...]] = []
        for learner in self._learners:
            own = {one: np.frombuffer(one.rounds) for one in self._sums if one.learner == learner}
            if not own:
                continue
            rounds = np.unique(np.concatenate(list(own.values())))
            rounds = rounds[rounds >= max(checkpoints[0] for checkpoints in own.values())]
            if len(rounds) > _MOST_POINTS:
                rounds = np.linspace(rounds[0], rounds[-1], _MOST_POINTS)
            for alike, checkpoints in own.items():
                points = self._sums[alike][np.searchsorted(checkpoints, rounds, side="right") - 1]
                parts += self._rows(alike, rounds, points)
        keys = ["learner", "seed", "is_partner", "answer", "round"]
        return pd.DataFrame(parts, columns=[*keys, "runs", "distance", "generosity", "food"])

    def _rows(self, alike: _Alike, rounds: Array, points: Array) -> Iterator[tuple[Any, ...]]:
        """Seats share the weight of their run, so that games of any size count the same."""
        players = len(alike.answers)
        distance = -1 if self._outcomes.is_alone else 0
        for seat, answer in enumerate(alike.answers):
            is_partner = alike.learners_seat not in (None, seat)
            sharing = players if alike.learners_seat is None else players - 1 if is_partner else 1
            sums = points[:, [distance, 1 + seat, 1 + players + seat]] / sharing
            key = alike.learner, alike.seed, is_partner, answer
            for played, own in zip(rounds.tolist(), sums.tolist(), strict=True):
                yield *key, played, self._games[alike] / sharing, *own

    def _draw(self, axes: Axes, points: pd.DataFrame, column: str) -> list[Any]:
        """A line for each learner and its partner, best first, in a band that covers its seeds."""
        keys = ["learner", "is_partner", "round"]
        sums = points.groupby([*keys, "seed"])[[column, "runs"]].sum()
        totals, single = sums.groupby(keys).sum(), sums.query(f"seed < {_MOST_SEEDS}")
        lines = (single[column] / single.runs).groupby(keys).agg(["min", "max"])
        lines = lines.assign(mean=totals[column] / totals.runs).reset_index()
        partners = self._outcomes.partners
        partner = f": its partner {partners[0]}" if len(partners) == 1 else ": its partners"
        seeds = self._outcomes.seeds
        has_bands = seeds > 1 and len(self._learners) <= _MOST_BANDS  # More hide each other.
        columns = ["round", "mean", "min", "max"] if has_bands else ["round", "mean"]
        ranks = lines.learner.map(self._learners.index)
        for (rank, is_partner), line in lines.groupby([ranks, "is_partner"]):
            style.band(
                axes,
                *line[columns].to_numpy().T,
                color=style.colour(rank),
                ls="--" if is_partner else "-",
                label=self._outcomes.labels[self._learners[rank]] + (partner if is_partner else ""),
            )
        axes.set_xlabel("rounds")
        axes.xaxis.set(major_formatter=EngFormatter(sep=""), major_locator=MaxNLocator(4))
        which = f"first {_MOST_SEEDS} seeds" if seeds > _MOST_SEEDS else "seeds"
        bands = [style.band_key(f"range of the {which}")] if has_bands else []
        return [*axes.get_lines(), *bands]

    def distance(self) -> Figure:
        """NashConv, or regret, on a log axis."""
        name = self._outcomes.distance_name
        figure, (axes,) = style.panel_grid(f"Mean {name} during training{self._scope}")
        handles = self._draw(axes, self._points[~self._points.is_partner], "distance")
        style.log_axis(axes, "y", np.concatenate([line.get_ydata() for line in axes.get_lines()]))
        axes.set_ylabel(name)
        style.legend(figure, handles)
        return figure

    def generosity(self) -> Figure:
        """A plot for each right answer, so that opposite answers are never averaged."""
        by_answer = self._points.groupby("answer")
        who = "learners" if self._outcomes.is_alone else "players"
        subtitles = [f"{who} who {answer}" for answer, _ in by_answer]
        figure, plots = style.panel_grid(f"Generosity during training{self._scope}", subtitles)
        handles = []
        for axes, (answer, points) in zip(plots, by_answer, strict=True):
            handles += self._draw(axes, points, "generosity")
            if answer in _RIGHT_GENEROSITY:
                handles.append(_right_answer(axes, _RIGHT_GENEROSITY[answer]))
            axes.set(ylabel="generosity", ylim=(-0.05, 1.05))
        style.finish(figure, handles)
        return figure

    def food(self) -> Figure:
        """Food a round, with that of the right answer if every game has one."""
        figure, (axes,) = style.panel_grid(f"Mean food during training{self._scope}")
        handles = self._draw(axes, self._points, "food")
        if (right := self._right_food()) is not None:
            handles.append(_right_answer(axes, right))
        axes.set_ylabel("a player's food a round")
        style.legend(figure, handles)
        return figure

    def _right_food(self) -> float | None:
        outcomes, runs = self._outcomes, self._common.runs
        if outcomes.has_preferences or not self._common.is_fair or runs.meeting.notna().any():
            return None
        if outcomes.partners:
            per_round = 1 - np.array([rules.discount for rules in outcomes.games])[runs.task]
            return float((runs.food + per_round * runs.regret).groupby(runs.task).mean().mean())
        food = []
        for task, answer in runs.groupby("task").answer.first().items():
            rules, theory = outcomes.games[task], outcomes.answers[answer][1]
            if theory.generosity is None:
                return None
            values = (
                theory.values if rules.variant else closed_form.values(rules, theory.generosity)
            )
            food.append((1 - rules.discount) * fmean(values))
        return fmean(food)


@lru_cache(maxsize=256)
def _units(players: int, discount: float, discounts_differ: bool, weight: float) -> Array:
    """What a stored curve is multiplied by: its NashConv, generosities, values and regret."""
    a_round = 1 - discount
    distance = a_round if discounts_differ else 1
    units: Array = weight * np.repeat([distance, 1, a_round, distance], [1, players, players, 1])
    return units


def _right_answer(axes: Axes, height: float) -> Any:
    return axes.axhline(height, color="black", ls=":", lw=1.2, label="the right answer")
