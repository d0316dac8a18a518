"""The tables and notes on training runs, which the terminal, the page and `tables.tex` share."""

import shlex
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from gathershare.experiments.reporting import comparisons, terminal
from gathershare.experiments.reporting.terminal import Best, Table, counted
from gathershare.experiments.training.outcomes import Outcomes
from gathershare.experiments.training.panels import PHASES
from gathershare.experiments.training.ranking import Ranking

_MOST_GAMES_LISTED = 24
_MOST_MISSES_LISTED = 500

Columns = dict[str, list[str]]


class _Rows:
    """The rows of a table: one for each learner among some runs, the best first.

    They are split further by `by`. It, and what each method takes, is a column of the whole frame.
    """

    def __init__(self, outcomes: Outcomes, ranking: Ranking, which: Any, by: Any = 0) -> None:
        self._frame = frame = outcomes.frame
        keys = pd.DataFrame({"rank": frame.learner.map(ranking.ranks), "by": by}).loc[which]
        self._row_of_run = keys.groupby(["rank", "by"], dropna=False).ngroup()
        self.learners = list(self.group(frame.learner).first())
        self.names = {"learner": [outcomes.labels[learner] for learner in self.learners]}

    def group(self, column: pd.Series) -> Any:
        return column.loc[self._row_of_run.index].groupby(self._row_of_run)

    def means(self, column: pd.Series, form: str) -> list[str]:
        return _numbers(self.group(column).mean(), form)

    def rates(self, verdicts: pd.Series) -> list[str]:
        return list(map(_rate, self.group(verdicts).sum(), self.group(verdicts).count()))

    def counts(self, verdicts: pd.Series) -> list[str]:
        pairs = zip(self.group(verdicts).sum(), self.group(verdicts).count(), strict=True)
        return [f"{hits:,} of {runs:,}" if runs else "not known" for hits, runs in pairs]

    def runs(self) -> Columns:
        failed = self.group(self._frame.failed)
        pairs = zip(failed.size(), failed.sum(), strict=True)
        return {"runs": [f"{n:,} ({lost:,} failed)" if lost else f"{n:,}" for n, lost in pairs]}

    def undecided(self) -> Columns:
        """A column that is left out if no run of the experiment is undecided."""
        flags = self._frame.undecided
        return {"undecided": _numbers(self.group(flags).sum(), ",")} if flags.any() else {}


def _rate(hits: int, runs: int) -> str:
    if not runs:
        return "not known"
    mean, low, high = (100 * x for x in comparisons.share(hits / runs, runs))
    # One miss in thousands must not read as none.
    return f"{min(mean, 100 if hits == runs else 99.9):.1f}% ({low:.1f}–{high:.1f})"


def _numbers(values: pd.Series, form: str) -> list[str]:
    return ["-" if pd.isna(value) else format(value, form) for value in values]


def _phases(places: pd.Series) -> list[str]:
    return ["not known" if np.isnan(place) else str(PHASES[int(place)]) for place in places]


def _games(outcomes: Outcomes, tasks: pd.Series) -> Columns:
    points = [outcomes.points[task] for task in tasks]
    return {name: [terminal.value_text(at[name], 4) for at in points] for name in outcomes.varied}


def _theory(outcomes: Outcomes, places: pd.Series) -> Columns:
    return {"best response" if outcomes.is_alone else "theory": _phases(places)}


def _verdicts(outcomes: Outcomes, cells: Callable[[pd.Series], list[str]]) -> Columns:
    """The columns that say how often runs ended well."""
    frame, has_memory = outcomes.frame, [rules.memory > 0 for rules in outcomes.games]
    if outcomes.is_alone:
        return {"is a best response": cells(frame.responds)}
    who = "the pair " if outcomes.partners else ""
    columns = {f"{who}is an equilibrium": cells(frame.is_stable)}
    if any(has_memory):
        columns["is Nash from the start"] = cells(frame.is_nash)
    if not all(has_memory):
        columns["matches theory"] = cells(frame.matches)
    return columns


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
    if first.id and "task" not in varied:
        fixed = f"task {first.id}, {fixed}"
    if len(outcomes.partners) == 1:
        fixed += f", {'against' if outcomes.is_alone else 'learning beside'} {outcomes.partners[0]}"
    over = f"; over {', '.join(varied)}" if varied else ""
    return f"{' × '.join(sizes)}, {budgets} rounds a run: {fixed}{over}"


def learners(outcomes: Outcomes, ranking: Ranking) -> Table:
    """The ranking. A mean has no interval, as one rare bad run can make up most of it."""
    rows = _Rows(outcomes, ranking, outcomes.frame.index)
    means, columns = ranking.means.reindex(rows.learners), rows.names | rows.runs()
    ranked = zip(rows.learners, _numbers(means[ranking.measure], ranking.form), strict=True)
    measure = [Best(cell) if ranking.is_best(learner) else cell for learner, cell in ranked]
    if outcomes.partners:
        columns["learner eats"] = measure
        columns[f"mean regret{outcomes.a_round}"] = _numbers(means.scaled_regret, ".2g")
        columns["partner eats"] = _numbers(means.partners_food, ".3f")
        columns["is a best response"] = rows.rates(outcomes.frame.responds)
    else:
        columns[ranking.name] = measure
        if outcomes.seeds > 1:
            worst = ranking.by_seed("scaled_distance").groupby("learner").max()
            columns["worst seed"] = _numbers(worst.reindex(rows.learners), ".2g")
        columns |= _verdicts(outcomes, rows.rates)
    return Table.of(columns | rows.undecided())


def against_theory(outcomes: Outcomes, ranking: Ranking) -> Table:
    """What was learned beside the theory: for each game if they are few, or else for each phase."""
    frame = outcomes.frame
    are_few = len(outcomes.tasks) * len(outcomes.labels) <= _MOST_GAMES_LISTED
    rows = _Rows(outcomes, ranking, frame.index, by=frame.task if are_few else frame.theory)
    columns = _games(outcomes, rows.group(frame.task).first()) if are_few else {}
    columns |= rows.names | _theory(outcomes, rows.group(frame.theory).max())
    ends = rows.group(frame[[*map(str, PHASES), "failed"]]).sum()
    columns["learned"] = [
        ", ".join(f"{count:,} {end}" for end, count in Counter(own).most_common() if count)
        for own in ends.to_dict("records")
    ]
    return Table.of(columns | _verdicts(outcomes, rows.counts) | rows.undecided())


def food(outcomes: Outcomes, ranking: Ranking) -> Table:
    """For each learner, and each partner: what the final policies eat, as means over the runs."""
    frame, a_round = outcomes.frame, outcomes.a_round
    partners = frame.task.map(pd.Series([point["partner"] or "" for point in outcomes.points]))
    rows = _Rows(outcomes, ranking, frame.judged, by=partners)
    columns = dict(rows.names)
    if outcomes.partners:
        columns["partner"] = list(rows.group(partners).first())
        columns["learner eats"] = rows.means(frame.food, ".3f")
        columns["partner eats"] = rows.means(frame.partners_food, ".3f")
        columns[f"learner's regret{a_round}"] = rows.means(frame.scaled_regret, ".2g")
    if frame.partner_regret.notna().any():
        regret = (frame.scale * frame.partner_regret).round(12)
        columns[f"partner's regret{a_round}"] = rows.means(regret, ".2g")
    return Table.of(columns | {x: rows.means(frame[x], ".3f") for x in ("welfare", "equality")})


def selection(outcomes: Outcomes, ranking: Ranking) -> Table:
    """Where a selfish equilibrium competes with the theory's: which one each learner picked."""
    frame = outcomes.frame
    rows = _Rows(outcomes, ranking, frame.contested)
    picked = {
        "the theory's": rows.rates(frame.matches),
        "another equilibrium": rows.rates(frame.is_stable & ~frame.matches),
        "neither": rows.rates(~frame.is_stable),
    }
    return Table.of(rows.names | rows.runs() | picked | rows.undecided())


def holding(outcomes: Outcomes, ranking: Ranking) -> Table:
    """In games with memory: the runs that end generous in a Nash equilibrium, and why they do."""
    frame = outcomes.frame
    rows = _Rows(outcomes, ranking, frame.has_memory & (not outcomes.is_alone))
    held = {f"generous by {x}": rows.counts(frame.held_by == x) for x in ("need", "reciprocity")}
    return Table.of(rows.names | held | rows.undecided())


def misses(outcomes: Outcomes) -> tuple[str, Table]:
    """The runs that missed the theory, the worst first, and a sentence that introduces them."""
    judged = outcomes.judged
    missed = judged[~judged.matches.fillna(judged.is_stable).astype(bool)]
    worst = missed.nlargest(_MOST_MISSES_LISTED, "distance")
    folders = [shlex.quote(str(folder.path)) for folder in outcomes.runs.folders]
    columns = {
        "learner": [outcomes.labels[learner] for learner in worst.learner],
        **_games(outcomes, worst.task),
        "seed": _numbers(worst.seed, "d"),
        outcomes.distance_name: _numbers(worst.distance.round(12), ".2g"),
        "learned": np.where(worst.undecided, "undecided", _phases(worst.phase)).tolist(),
        **_theory(outcomes, worst.theory),
        "to see why": [
            f"gathershare evaluate {folders[run.folder]} --run {run.run}"
            for run in worst.itertuples()
        ],
    }
    what = "the best response" if outcomes.is_alone else "the theory"
    if not outcomes.is_alone and judged.theory.isna().any():
        what += " or, where it names no phase, every equilibrium"
    shown = f", up to {len(worst):,} of them" if len(worst) < len(missed) else ""
    text = f"{counted(len(missed), 'run')} missed {what}. The worst come first{shown}."
    return text, Table.of(columns)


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
