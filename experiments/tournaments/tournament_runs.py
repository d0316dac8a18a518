"""A tournament's runs, gathered from the frame of results into the standings of each game."""

from collections import Counter
from functools import cached_property

import numpy as np
import pandas as pd

from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import Rules
from gathershare.envs.settings import settings_of
from gathershare.experiments.judging.run_verdict import RunVerdict
from gathershare.experiments.plan import Task
from gathershare.experiments.reporting import meetings
from gathershare.experiments.reporting.runs import Runs
from gathershare.experiments.tournaments.ranking import FoodRanking
from gathershare.experiments.tournaments.standings import Standings
from gathershare.experiments.training.panels import varied_axes

_SEATS = ["player_0", "player_1"]
_ENOUGH_TRAINING = 0.5
"""A partner was *cut short* if the other learner played less than this share of the budget."""


class TournamentRuns:
    """The runs of one folder, or of several that have the same learners on other games.

    Attributes:
        labels: the learners' names with their marks, in the order in which they were entered.
        games: the standings in each game.
        playable: the pairs of learners' numbers that have runs. The others cannot meet.
        cut_short: the runs in which the `learner` stopped so early that its `partner` hardly
            trained, with the `game` and the `rounds_played`.
        commitments: for a leader and a follower, in how many of their finished runs the leader
            reached a commitment, and how many there are.
    """

    def __init__(self, runs: Runs) -> None:
        learners, plans = runs.learners, runs.plans
        budgets = {rounds for plan in plans for rounds in plan.config["rounds"]}
        if len(budgets) > 1 or any(set(plan.learners) != set(learners) for plan in plans):
            raise BadInput(
                "tournaments can share a report only if they have the same learners and rounds"
            )
        self.runs, self.labels, self.rounds = runs, runs.labels, budgets.pop()
        self.seeds = max(plan.seeds for plan in plans)
        self.has_luck = any(learner.kind != "scripted" for learner in learners)
        planned = _seatings(runs)
        frame = runs.frame.merge(planned, how="left", on=["task", "learner"])
        is_short = frame.judged & (frame.rounds_played < _ENOUGH_TRAINING * self.rounds)
        is_short = is_short.fillna(False) & runs.of_tasks(_has_partner_that_needs_rounds)
        frame.loc[is_short, ["generosity_0", "generosity_1"]] = np.nan
        partners = frame.player_1.where(frame.learner == frame.player_0, frame.player_0)
        frame = frame.assign(partner=partners)
        self.cut_short = frame[is_short]
        self.commitments = _commitments(frame[frame.judged])
        every_game = list(dict.fromkeys(task.rules for task in runs.tasks))
        shape = len(every_game), len(learners), len(learners), self.seeds
        every_run = pd.MultiIndex.from_product([range(size) for size in shape])
        cells = frame.set_index(["game", *_SEATS, "seed"]).reindex(every_run)
        values = cells[["value_0", "value_1"]].to_numpy().reshape(*shape, 2)
        generosity = cells[["generosity_0", "generosity_1"]].to_numpy().reshape(*shape, 2)
        self.games = [
            Standings(rules, runs.names, (1 - rules.discount) * values[k], generosity[k])
            for k, rules in enumerate(every_game)
        ]
        self.points = [settings_of(rules) for rules in every_game]
        self.varied = varied_axes(self.points, plans)
        self.playable = set(planned.groupby(_SEATS).groups)
        self._in_turns = set(frame[frame.meeting == "turns"].groupby(_SEATS).groups)
        self._failed = set(frame[frame.failed].groupby(_SEATS).groups)
        self.failures = runs.failures(**{s: np.array(self.labels)[frame[s]] for s in _SEATS})

    @cached_property
    def ranking(self) -> FoodRanking:
        """The learners by their food over all the games."""
        return FoodRanking(self.games)

    def meeting(self, a: int, b: int) -> str | None:
        """Whether a pair met in one "shared" game or in "turns". `None` if it has no result."""
        if {(a, b), (b, a)} & self._in_turns:
            return "turns"
        return None if np.isnan(self.ranking.cells[a, b]) else "shared"

    @cached_property
    def plain(self) -> list[int]:
        """The learners without social preferences, if there are two. Ceilings hold among those."""
        found = [k for k in self.games[0].by_name if not self.runs.learners[k].preferences]
        return found if len(found) > 1 else []

    @cached_property
    def has_ceilings(self) -> bool:
        """Whether the reports show them. For many games, or large ones, they take too long."""
        seats = [(game.rules, seat) for game in self.games for seat in (0, 1)]
        return bool(self.plain) and meetings.mean_ceiling(seats)[1] is not None

    def why_missing(self, a: int, b: int) -> str:
        """Why a pair has no food in a table."""
        if (a, b) not in self.playable:
            return "cannot be played"
        return "failed" if {(a, b), (b, a)} & self._failed else "not run yet"


def _has_partner_that_needs_rounds(task: Task) -> bool:
    """Our learners of exact gradients play no rounds, and are trained in full all the same."""
    if not (task.partner and task.partner.learner and task.partner.learns):
        return False
    return not (task.partner.learner.is_built_in and task.partner.learner.given_rules)


def _commitments(judged: pd.DataFrame) -> dict[tuple[int, int], tuple[int, int]]:
    led = Counter[tuple[int, int]]()
    played = Counter[frozenset[int]]()
    for learner, partner, verdict in zip(
        judged.learner, judged.partner, judged.verdict, strict=True
    ):
        played[frozenset([learner, partner])] += 1
        if verdict == RunVerdict.COMMITMENT:
            led[learner, partner] += 1
        elif verdict == RunVerdict.PARTNERS_COMMITMENT:
            led[partner, learner] += 1
    return {pair: (runs, played[frozenset(pair)]) for pair, runs in led.items()}


def _seatings(runs: Runs) -> pd.DataFrame:
    """For each task and learner of the plans: the number of its game, and who has each seat."""
    task_of = {task: k for k, task in enumerate(runs.tasks)}
    game_of: dict[Rules, int] = {}
    rows = set()
    for run in (run for plan in runs.plans for run in plan.runs() if not run.seed):
        game = game_of.setdefault(run.task.rules, len(game_of))
        learners = [runs.learners.index(one) for one in (run.learner, *run.learners_by_seat) if one]
        rows.add((task_of[run.task], game, *learners))
    return pd.DataFrame(list(rows), columns=["task", "game", "learner", *_SEATS])
