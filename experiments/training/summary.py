"""The tables and notes on training runs, which the terminal, the page and `tables.tex` share."""

import shlex
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from gathershare.experiments.reporting import intervals, terminal
from gathershare.experiments.reporting.terminal import Best, Table, counted
from gathershare.experiments.training.exact_phases import PHASES
from gathershare.experiments.training.outcomes import Outcomes
from gathershare.experiments.training.ranking import Ranking

_MOST_GAMES_LISTED = 24
_MOST_MISSES_LISTED = 500


def _table(rows: list[dict[str, str]]) -> Table:
    return Table(list(rows[0]) if rows else [], [list(row.values()) for row in rows])


def _rate(verdicts: pd.Series) -> str:
    if not verdicts.count():
        return "not known"
    mean, low, high = (100 * x for x in intervals.share(verdicts.mean(), verdicts.count()))
    # One miss in thousands must not read as none.
    return f"{min(mean, 100 if verdicts.all() else 99.9):.1f}% ({low:.1f}–{high:.1f})"


def _count(verdicts: pd.Series) -> str:
    return f"{verdicts.sum():,} of {verdicts.count():,}" if verdicts.count() else "not known"


def _number(value: Any, form: str) -> str:
    return "-" if pd.isna(value) else format(value, form)


def _phase(place: float) -> str:
    return "not known" if np.isnan(place) else str(PHASES[int(place)])


def _game(outcomes: Outcomes, task: int) -> dict[str, str]:
    return {name: terminal.value_text(outcomes.points[task][name], 4) for name in outcomes.varied}


def _verdicts(outcomes: Outcomes, runs: pd.DataFrame, text: Callable[[Any], str]) -> dict[str, str]:
    """The cells that say how often some runs ended well."""
    has_memory = [rules.memory > 0 for rules in outcomes.games]
    if outcomes.is_alone:
        return {"is a best response": text(runs.responds)}
    who = "the pair " if outcomes.partners else ""
    cells = {f"{who}is an equilibrium": text(runs.is_stable)}
    if any(has_memory):
        cells["is Nash from the start"] = text(runs.is_nash)
    if not all(has_memory):
        cells["matches theory"] = text(runs.matches)
    return cells


def _undecided(outcomes: Outcomes, runs: pd.DataFrame) -> dict[str, str]:
    return {"undecided": f"{runs.undecided.sum():,}"} if outcomes.frame.undecided.any() else {}


def _by_rank(runs: pd.DataFrame, ranking: Ranking, *more: Any) -> Iterator[tuple[Any, Any]]:
    """Each learner's runs, the best learner's first, and grouped further by `more`."""
    rank = {learner: place for place, learner in enumerate(ranking.order)}
    groups = runs.groupby(["learner", *more], dropna=False)
    return iter(sorted(groups, key=lambda group: rank[group[0][0]]))


def subject(outcomes: Outcomes) -> str:
    """What was run, on one line."""
    sizes = (
        counted(len(outcomes.tasks), "game"),
        counted(len(outcomes.labels), "learner"),
        counted(outcomes.seeds, "seed"),
    )
    budgets = " or ".join(f"{x:,}" for x in sorted({rounds for _, rounds in outcomes.learners}))
    first, varied = outcomes.tasks[0], outcomes.varied
    fixed = terminal.describe(
        first.rules, [*varied, "specialization"] if "players" in varied else varied
    )
    if first.id:
        fixed = f"task {first.id}, {fixed}"
    if len(outcomes.partners) == 1:
        fixed += f", {'against' if outcomes.is_alone else 'learning beside'} {outcomes.partners[0]}"
    over = f"; over {', '.join(varied)}" if varied else ""
    return f"{' × '.join(sizes)}, {budgets} rounds a run: {fixed}{over}"


def learners(outcomes: Outcomes, ranking: Ranking) -> Table:
    """The ranking. A mean has no interval, as one rare bad run can make up most of it."""
    rows = []
    by_seed = ranking.compared.groupby(["learner", "seed"]).scaled_distance.mean()
    all_means = ranking.means.assign(worst=by_seed.groupby("learner").max()).reindex(ranking.order)
    for (learner,), runs in _by_rank(outcomes.frame, ranking):
        means, failed = all_means.loc[learner], runs.failed.sum()
        bold = Best if ranking.is_best(learner) else str
        row = {"learner": outcomes.labels[learner]}
        row["runs"] = f"{len(runs):,}" + (f" ({failed:,} failed)" if failed else "")
        if outcomes.partners:
            row["learner eats"] = bold(_number(means.food, ".3f"))
            row[f"mean regret{outcomes.a_round}"] = _number(means.scaled_regret, ".2g")
            row["partner eats"] = _number(means.partners_food, ".3f")
            row["is a best response"] = _rate(runs.responds)
        else:
            row[ranking.name] = bold(_number(means.scaled_distance, ".2g"))
            if outcomes.seeds > 1:
                row["worst seed"] = _number(means.worst, ".2g")
            row |= _verdicts(outcomes, runs, _rate)
        rows.append(row | _undecided(outcomes, runs))
    return _table(rows)


def against_theory(outcomes: Outcomes, ranking: Ranking) -> Table:
    """What was learned beside the theory: for each game if they are few, or else for each phase."""
    are_few = len(outcomes.tasks) * len(outcomes.labels) <= _MOST_GAMES_LISTED
    rows = []
    for (learner, key), runs in _by_rank(outcomes.frame, ranking, "task" if are_few else "theory"):
        counts = {_phase(place): count for place, count in runs.phase.value_counts().items()}
        counts["failed"] = runs.failed.sum()
        row = (_game(outcomes, key) if are_few else {}) | {"learner": outcomes.labels[learner]}
        row["best response" if outcomes.is_alone else "theory"] = _phase(runs.theory.max())
        row["learned"] = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
        rows.append(row | _verdicts(outcomes, runs, _count) | _undecided(outcomes, runs))
    return _table(rows)


def food(outcomes: Outcomes, ranking: Ranking) -> Table:
    """For each learner, and each partner: what the final policies eat, as means over the runs."""
    judged, rows = outcomes.judged, []
    partners = np.array([point["partner"] or "" for point in outcomes.points])[judged.task]
    for (learner, partner), runs in _by_rank(judged, ranking, partners):
        row = {"learner": outcomes.labels[learner]}
        if partner:
            row["partner"] = str(partner)
            row["learner eats"] = f"{runs.food.mean():.3f}"
            row["partner eats"] = f"{runs.partners_food.mean():.3f}"
            row[f"learner's regret{outcomes.a_round}"] = f"{runs.scaled_regret.mean():.2g}"
        if judged.partner_regret.notna().any():
            regret = (runs.scale * runs.partner_regret).round(12).mean()
            row[f"partner's regret{outcomes.a_round}"] = _number(regret, ".2g")
        rows.append(row | {name: f"{runs[name].mean():.3f}" for name in ("welfare", "equality")})
    return _table(rows)


def selection(outcomes: Outcomes, ranking: Ranking) -> Table:
    """Where a selfish equilibrium competes with the theory's: which one each learner picked."""
    rows = []
    for (learner,), runs in _by_rank(outcomes.frame[outcomes.frame.contested], ranking):
        row = {"learner": outcomes.labels[learner], "runs": f"{len(runs):,}"}
        row["the theory's"] = _rate(runs.matches)
        row["another equilibrium"] = _rate(runs.is_stable & ~runs.matches)
        row["neither"] = _rate(~runs.is_stable)
        rows.append(row | _undecided(outcomes, runs))
    return _table(rows)


def holding(outcomes: Outcomes, ranking: Ranking) -> Table:
    """In games with memory: the runs that end generous in a Nash equilibrium, and why they do."""
    rows = []
    with_memory = outcomes.frame[outcomes.frame.has_memory & (not outcomes.is_alone)]
    for (learner,), runs in _by_rank(with_memory, ranking):
        held = {f"generous by {x}": _count(runs.held_by == x) for x in ("need", "reciprocity")}
        rows.append({"learner": outcomes.labels[learner]} | held | _undecided(outcomes, runs))
    return _table(rows)


def misses(outcomes: Outcomes) -> tuple[str, Table]:
    """The runs that missed the theory, the worst first, and a sentence that introduces them."""
    judged = outcomes.judged
    missed = judged[~judged.matches.fillna(judged.is_stable).astype(bool)]
    rows = []
    for run in missed.nlargest(_MOST_MISSES_LISTED, "distance").itertuples():
        row = {"learner": outcomes.labels[run.learner], **_game(outcomes, run.task)}
        row |= {"seed": str(run.seed), outcomes.distance_name: f"{round(run.distance, 12):.2g}"}
        row["learned"] = "undecided" if run.undecided else _phase(run.phase)
        row["best response" if outcomes.is_alone else "theory"] = _phase(run.theory)
        folder = shlex.quote(str(outcomes.runs.folders[run.folder].path))
        rows.append(row | {"to see why": f"gathershare evaluate {folder} --run {run.run}"})
    what = "the best response" if outcomes.is_alone else "the theory"
    if not outcomes.is_alone and judged.theory.isna().any():
        what += " or, where it names no phase, every equilibrium"
    shown = f", up to {len(rows):,} of them" if len(rows) < len(missed) else ""
    text = f"{counted(len(missed), 'run')} missed {what}. The worst come first{shown}."
    return text, _table(rows)


def caveats(outcomes: Outcomes, ranking: Ranking) -> Iterator[str]:
    """What a reader should know before quoting the numbers."""
    frame, distance = outcomes.frame, "regret" if outcomes.partners else "NashConv"
    if len(ranking.compared) < len(outcomes.judged):
        shared = counted(ranking.compared.task.nunique(), "game")
        yield f"The ranking's means are over the {shared} that all learners finished."
    if not outcomes.partners and 0 < (known := frame.matches.count()) < len(frame):
        yield f"Only {counted(known, 'run')} can match the theory: it names no phase for the rest."
    if outcomes.has_preferences:
        yield (
            f"Where players have social preferences, the verdicts, the theory and {distance} are "
            "in the rewards that they feel. Values and welfare are food."
        )
    if outcomes.discounts_differ:
        yield (
            f"The games have different discounts γ, so each run's {distance} is multiplied by 1−γ "
            "before the mean is taken."
        )
    if failed := frame.failed.sum():
        yield (
            f"{counted(failed, 'run')} failed. A failed run counts as a no in every verdict, and "
            f"has no {distance} and no learning curve."
        )
    if frame.undecided.any():
        yield (
            "An undecided run is one in which, in some state, the most likely action has a "
            "probability under 75%. Even if that action is right it may be luck, so the run counts "
            "as a no, unless its actions are equally good. The verdicts in results.csv judge the "
            "most likely actions alone."
        )
    unseen = (frame.holds_where_reachable & ~frame.is_equilibrium).sum()
    if unseen and not outcomes.is_alone:
        yield (
            f"Of the runs that are no equilibrium, {unseen:,} are wrong only in states that play "
            "can never reach. The column holds_where_reachable in results.csv marks them."
        )
    yield from outcomes.runs.notes()
