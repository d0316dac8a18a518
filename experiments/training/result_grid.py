"""Training runs, from one folder or several, as the arrays that tables and figures read."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.theory.phase import phase_of
from gathershare.envs.theory.verdict import welfare_and_equality
from gathershare.experiments.packing import unpack
from gathershare.experiments.plan import Learner, Plan, Result, Run, Task, labels
from gathershare.experiments.reporting.rounds_played import RoundsPlayed
from gathershare.experiments.storing.run_folder import RunFolder
from gathershare.experiments.training.exact_phases import PHASES, ExactPhases, exact_phase
from gathershare.experiments.training.mean_curves import MeanCurve
from gathershare.experiments.training.panels import varied_axes

MOST_SEATS_SHOWN = 4
GIVEN_RULES = " (given the rules)"
SEES_REWARDS = " (sees the other's rewards)"


def marked(label: str, learner: Learner | None) -> str:
    """A learner's label, with what it knows that an ordinary learner does not."""
    if learner is not None and learner.given_rules:
        return label + GIVEN_RULES
    if learner is not None and learner.sees_others_rewards:
        return label + SEES_REWARDS
    return label


class _Entries(NamedTuple):
    """One run's entry in each array of a `ResultGrid`. The defaults are those of a failed run."""

    phase: int | None = None
    stable: bool = False
    reachable: bool = False
    matches: bool | None = None
    nash: bool | None = False
    by_need: bool = False
    by_reciprocity: bool = False
    undecided: bool = False
    nash_conv: float | None = None
    welfare: float | None = None
    equality: float | None = None
    own_food: float | None = None


class ResultGrid:
    """Arrays indexed [game, learner, seed], which are NaN where something is not known.

    A "game" here is a task, and a learner that runs at several budgets counts once for each. One
    more game at the end has no runs, and stands for the holes in a grid. A run that is in two
    folders counts once. A failed run is `done`, and counts as a no in every verdict.

    Attributes:
        phase: the learned phase, as a position in `PHASES`.
        stable, reachable, matches, nash: the verdicts `is_equilibrium`, `holds_where_reachable`,
            `matches_theory` and `is_nash`.
        by_need, by_reciprocity: whether the verdict's `held_by` is that.
        own_food: the food a round of the learner's seat, if it has a partner.
        generosity: has a further axis, for the seats if they are few and else for their mean.
        theory, contested, preferences: [game, learner] as in `ExactPhases`.

    Against a fixed partner the learner is judged alone. Then `phase` is its own, `theory` is that
    of its best response, `stable` says whether it is a best response, and `nash_conv` is regret.
    """

    def __init__(self, folders: Sequence[RunFolder]) -> None:
        self.folders = folders
        plans = [folder.plan for folder in folders]
        _require_comparable([task for plan in plans for task in plan.tasks])
        self.tasks = list(dict.fromkeys(task for plan in plans for task in plan.tasks))
        self.games = [task.rules for task in self.tasks]
        self.points = [_point(task) for task in self.tasks]
        self.varied = varied_axes(self.points, plans)
        self._learner_of = _numbered_learners(plans)
        self.labels = _labels(list(self._learner_of))
        self.budgets = [rounds for _, rounds in self._learner_of]
        self.seeds = max(plan.seeds for plan in plans)
        players = {rules.players for rules in self.games}
        self.seats = max(players) if len(players) == 1 and max(players) <= MOST_SEATS_SHOWN else 1

        partners = [task.partner for task in self.tasks if task.partner]
        self.has_partner = bool(partners)
        self.has_fixed_partner = not all(partner.learns for partner in partners)
        self.has_learning_partner = self.has_partner and not self.has_fixed_partner
        self.has_memory = np.array([*(rules.memory > 0 for rules in self.games), False])
        self.discounts_differ = len({rules.discount for rules in self.games}) > 1
        self._read()
        self.has_preferences = any(self.preferences.flat)

    def _read(self) -> None:
        shape = len(self.tasks) + 1, len(self.labels), self.seeds
        self.theory = np.full(shape[:2], np.nan)
        self.contested = np.zeros(shape[:2], bool)
        self.preferences = np.empty(shape[:2], object)
        self.preferences.fill(())
        self.generosity = np.full((*shape, self.seats), np.nan)
        self.curves = [
            MeanCurve(self.discounts_differ, self.has_fixed_partner) for _ in self.labels
        ]
        self.failures: Counter[tuple[str, str]] = Counter()
        self.rounds_played = RoundsPlayed()
        self._where = np.full((*shape, 2), -1)  # Each run's folder and number.

        entries = np.full((*shape, len(_Entries._fields)), np.nan)
        game_of = {task: k for k, task in enumerate(self.tasks)}
        has_theory = set()
        for place, folder in enumerate(self.folders):
            for run, result in folder.results():
                game, learner = game_of[run.task], self._learner_of[run.learner, run.rounds]
                if (game, learner) not in has_theory:
                    has_theory.add((game, learner))
                    self._add_theory(run, game, learner)
                if self._where[game, learner, run.seed, 0] < 0:
                    self._where[game, learner, run.seed] = place, result.number
                    entries[game, learner, run.seed] = self._add_run(run, result, game, learner)

        column = dict(zip(_Entries._fields, np.moveaxis(entries, -1, 0), strict=True))
        self.phase, self.undecided = column["phase"], column["undecided"]
        self.stable, self.reachable = column["stable"], column["reachable"]
        self.matches, self.nash = column["matches"], column["nash"]
        self.by_need, self.by_reciprocity = column["by_need"], column["by_reciprocity"]
        self.nash_conv, self.own_food = column["nash_conv"], column["own_food"]
        self.welfare, self.equality = column["welfare"], column["equality"]
        self.done: Array = self._where[..., 0] >= 0
        self.failed: Array = self.done & np.isnan(self.phase)

    def _add_theory(self, run: Run, game: int, learner: int) -> None:
        cell = game, learner
        self.preferences[cell] = preferences = run.judged_preferences
        if not self.has_fixed_partner:
            self.theory[cell], self.contested[cell] = exact_phase(run.task.rules, preferences)

    def _add_run(self, run: Run, result: Result, game: int, learner: int) -> _Entries:
        record, rules, label = result.record, run.task.rules, self.labels[learner]
        if reason := record.get("failure"):
            self.failures[label, reason] += 1
            has_theory = not self.has_fixed_partner and not np.isnan(self.theory[game, learner])
            return _Entries(matches=False if has_theory else None)

        seat = run.task.partner.learners_seat if run.task.partner else None
        shares = record["generosity"]
        self.generosity[game, learner, run.seed] = shares if self.seats > 1 else np.mean(shares)
        self.curves[learner].add(run.seed, unpack(result.curve), rules, seat)
        self.rounds_played.add(label, run, record)
        welfare, equality = welfare_and_equality(record["values"], rules.discount)
        entries = _Entries(
            phase=PHASES.index(record["phase"]),
            stable=record["is_equilibrium"],
            reachable=record["holds_where_reachable"],
            matches=record["matches_theory"],
            nash=record.get("is_nash"),
            by_need=record.get("held_by") == "need",
            by_reciprocity=record.get("held_by") == "reciprocity",
            undecided=record["undecided"],
            nash_conv=record["nash_conv"],
            welfare=welfare,
            equality=equality,
            own_food=None if seat is None else (1 - rules.discount) * record["values"][seat],
        )
        if not self.has_fixed_partner:
            return entries
        self.theory[game, learner] = PHASES.index(phase_of([record["best_response_generosity"]]))
        return entries._replace(
            phase=PHASES.index(phase_of([shares[seat]])),
            stable=record["is_best_response"],
            reachable=record["is_best_response"],
            matches=None,
            nash=None,
            nash_conv=record["regret"],
        )

    def run(self, game: int, learner: int, seed: int) -> Result:
        """A stored run."""
        place, number = self._where[game, learner, seed].tolist()
        return self.folders[int(place)].result(number)

    def label_of(self, run: Run) -> str:
        """The name under which a run's learner is shown."""
        return self.labels[self._learner_of[run.learner, run.rounds]]

    def exact_phases(self, games: Array, learner: int) -> ExactPhases:
        """The theory that goes with one learner's runs, on games whose players are the same."""
        has_runs = games[self.done[games, learner].any(axis=-1)]
        preferences = None if self.has_fixed_partner else self.preferences[has_runs[0], learner]
        phase, contested = self.theory[:, learner], self.contested[:, learner]
        return ExactPhases(self.games, phase, contested, preferences)

    @property
    def partners_food(self) -> Array:
        """The food a round of the average seat that the partner plays."""
        others = np.array([*(rules.players - 1 for rules in self.games), 1])
        food: Array = (self.welfare - self.own_food) / others[:, None, None]
        return food

    @property
    def distance_name(self) -> str:
        """What `nash_conv` is called."""
        return "regret" if self.has_fixed_partner else "NashConv"

    @property
    def distance_to_average(self) -> Array:
        """`nash_conv`. It grows with the discount, so it is taken a round if discounts differ."""
        if not self.discounts_differ:
            return self.nash_conv
        per_round = 1 - np.array([*(rules.discount for rules in self.games), 0])
        scaled: Array = self.nash_conv * per_round[:, None, None]
        return scaled

    @property
    def mean_distance_name(self) -> str:
        """What `distance_to_average` is called."""
        return self.distance_name + (" a round" if self.discounts_differ else "")


def _require_comparable(tasks: Sequence[Task]) -> None:
    if len({task.partner is None for task in tasks}) > 1:
        raise BadInput("runs against a partner and runs without one cannot share a report")
    partners = [task.partner for task in tasks if task.partner]
    versions = {(partner.name, partner.learner, partner.checksum) for partner in partners}
    if len(versions) > len({partner.name for partner in partners}):
        raise BadInput("these folders have different partners of one name")


def _point(task: Task) -> dict[str, Any]:
    """Where a task lies on each axis that a grid can have."""
    partner = task.partner
    return {
        **vars(task.rules),
        "partner": partner and marked(partner.name, partner.learner),
        "seat": partner and partner.learners_seat,
        "task": task.id,
    }


def _numbered_learners(plans: Sequence[Plan]) -> dict[tuple[Learner, int], int]:
    """Each learner with each of its budgets."""
    pairs = [(one, rounds) for plan in plans for one, own in plan.budgets.items() for rounds in own]
    return {pair: number for number, pair in enumerate(dict.fromkeys(pairs))}


def _labels(learners: Sequence[tuple[Learner, int]]) -> list[str]:
    """A label says the budget only if learners of that name have several."""
    distinct = list(dict.fromkeys(learner for learner, _ in learners))
    label = dict(zip(distinct, labels(distinct), strict=True))
    budgets = defaultdict(set)
    for learner, rounds in learners:
        budgets[learner.name].add(rounds)
    found = []
    for learner, rounds in learners:
        budget = f" rounds={rounds:,}" if len(budgets[learner.name]) > 1 else ""
        found.append(marked(label[learner] + budget, learner))
    return found
