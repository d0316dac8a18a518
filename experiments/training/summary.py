"""The tables and notes on training runs, which the terminal, the page and `tables.tex` share."""

import shlex
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from gathershare.experiments.judging.run_verdict import RunVerdict
from gathershare.experiments.reporting import comparisons, meetings, terminal
from gathershare.experiments.reporting.common_games import CommonGames
from gathershare.experiments.reporting.terminal import Best, Table, counted
from gathershare.experiments.training.outcomes import ENDS, Outcomes
from gathershare.experiments.training.panels import NO_PURE, THEORIES
from gathershare.experiments.training.ranking import Ranking

_MOST_GAMES_LISTED = 24
MOST_MISSES_LISTED = 500
_EQUILIBRIA = (
    RunVerdict.ANOTHER_EQUILIBRIUM,
    RunVerdict.MIXED_EQUILIBRIUM,
    RunVerdict.WHERE_PLAY_GOES,
    RunVerdict.UNDECIDED,
)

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
    return ["not known" if np.isnan(place) else THEORIES[int(place)] for place in places]


def _games(outcomes: Outcomes, tasks: pd.Series) -> Columns:
    points = [outcomes.points[task] for task in tasks]
    return {name: [terminal.value_text(at[name], 4) for at in points] for name in outcomes.varied}


def _theory(outcomes: Outcomes, places: pd.Series) -> Columns:
    return {"best response" if outcomes.is_alone else "theory": _phases(places)}


def _verdicts(outcomes: Outcomes, cells: Callable[[pd.Series], list[str]], brief: bool) -> Columns:
    """The columns that say how often runs ended well. A `brief` table has only the strictest."""
    frame, has_memory = outcomes.frame, [rules.memory > 0 for rules in outcomes.games]
    firmly = outcomes.firmly
    if outcomes.is_alone:
        return {f"is{firmly} a best response": cells(frame.responds_firmly)}
    who = "the pair " if outcomes.partners else ""
    columns = {}
    if not brief or frame.matches.isna().any():
        columns[f"{who}is{firmly} an equilibrium"] = cells(frame.is_stable)
    if any(has_memory):
        columns[f"is{firmly} Nash from the start"] = cells(frame.is_nash)
    if frame.matches.notna().any():
        columns[f"matches theory{firmly}"] = cells(frame.matches)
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
    shared = "; in one shared game" if set(outcomes.judged.meeting.dropna()) == {"shared"} else ""
    return f"{' × '.join(sizes)}, {budgets} rounds a run: {fixed}{over}{shared}"


def learners(outcomes: Outcomes, ranking: Ranking, brief: bool = False) -> Table:
    """The ranking. A mean has no interval, as one rare bad run can make up most of it."""
    rows = _Rows(outcomes, ranking, outcomes.compared.index)
    means, columns = ranking.means.reindex(rows.learners), rows.names | rows.runs()
    ranked = zip(rows.learners, _numbers(means[ranking.measure], ranking.form), strict=True)
    measure = [Best(cell) if ranking.is_best(learner) else cell for learner, cell in ranked]
    if outcomes.partners:
        columns["learner eats"] = measure
        columns[f"mean regret{outcomes.a_round}"] = _numbers(means.scaled_regret, ".2g")
        columns["partner eats"] = _numbers(means.partners_food, ".3f")
        responds = rows.rates(outcomes.frame.responds_firmly)
        columns[f"is{outcomes.firmly} a best response"] = responds
    else:
        columns[ranking.name] = measure
        if outcomes.seeds > 1:
            worst = ranking.by_seed("scaled_distance").groupby("learner").max()
            columns["worst seed"] = _numbers(worst.reindex(rows.learners), ".2g")
        verdicts = _verdicts(outcomes, rows.rates, brief)
        if brief and len(verdicts) > 1:  # A screen has room for one column of intervals.
            verdicts = _verdicts(outcomes, rows.counts, brief)
        columns |= verdicts
    return Table.of(columns if brief else columns | rows.undecided())


def against_theory(outcomes: Outcomes, ranking: Ranking, brief: bool = False) -> Table:
    """What was learned beside the theory: for each game if they are few, or else for each phase."""
    frame = outcomes.frame
    are_few = len(outcomes.tasks) * len(outcomes.labels) <= _MOST_GAMES_LISTED
    by_game = are_few and not (brief and len(outcomes.varied) > 2)
    rows = _Rows(outcomes, ranking, frame.index, by=frame.task if by_game else frame.theory)
    columns = _games(outcomes, rows.group(frame.task).first()) if by_game else {}
    if not brief or len(outcomes.labels) > 1:
        columns |= rows.names
    columns |= _theory(outcomes, rows.group(frame.theory).max())
    ends = rows.group(frame[[*ENDS, "failed"]]).sum()
    columns["learned"] = [
        ", ".join(f"{count:,} {end}" for end, count in Counter(own).most_common() if count)
        for own in ends.to_dict("records")
    ]
    columns |= _verdicts(outcomes, rows.counts, brief)
    return Table.of(columns if brief else columns | rows.undecided())


def _pairs(outcomes: Outcomes, runs: pd.DataFrame) -> CommonGames:
    """Some runs by learner and partner, in the games that every such pair finished."""
    seated = zip(outcomes.games, outcomes.points, strict=True)
    games, distinct = pd.factorize(pd.Series([(rules, at["seat"]) for rules, at in seated]))
    partners = np.array([at["partner"] or "" for at in outcomes.points], object)
    runs = runs.assign(game=games[runs.task], partner=partners[runs.task])
    return CommonGames(runs, len(distinct), by=["learner", "partner"], game="game")


def _best_first(means: pd.DataFrame, ranking: Ranking) -> pd.DataFrame:
    means = means.reset_index()
    return means.sort_values("learner", key=lambda own: own.map(ranking.ranks), kind="stable")


def food(outcomes: Outcomes, ranking: Ranking) -> tuple[Table, str]:
    """What the final policies eat, for each learner and partner, and a note on games left out."""
    judged, a_round = outcomes.judged, outcomes.a_round
    regret = judged.scale * judged.partner_regret
    pairs = _pairs(outcomes, judged.assign(partner_regret=regret))
    shown = {}
    if outcomes.partners:
        shown["food"] = "learner eats", ".3f"
        shown["partners_food"] = "partner eats", ".3f"
        shown["scaled_regret"] = f"learner's regret{a_round}", ".2g"
    if regret.notna().any():
        shown["partner_regret"] = f"partner's regret{a_round}", ".2g"
    shown |= {name: (name, ".3f") for name in ("welfare", "equality")}
    means = _best_first(pairs.means(list(shown)).round(12), ranking)
    columns = {"learner": [outcomes.labels[learner] for learner in means.learner]}
    if outcomes.partners:
        columns["partner"] = list(means.partner)
    columns |= {title: _numbers(means[name], form) for name, (title, form) in shown.items()}
    return Table.of(columns), pairs.note("pair" if outcomes.partners else "learner")


def sides(outcomes: Outcomes, ranking: Ranking) -> tuple[Table, str]:
    """Each side of a meeting beside its equilibrium and its ceiling, and a note on games left out.

    Both are about food alone, so they are left out where a player has social preferences.
    """
    judged = outcomes.judged
    pairs = _pairs(outcomes, judged[judged.meeting.notna()])
    if pairs.runs.empty:
        return Table([], []), ""
    runs_of_pair = pairs.runs.groupby(["learner", "partner"])
    rows = []
    for pair in _best_first(pairs.means(["food", "partners_food"]), ranking).itertuples():
        runs, label = (
            runs_of_pair.get_group((pair.learner, pair.partner)),
            outcomes.labels[pair.learner],
        )
        is_felt = any(outcomes.answers[answer][0] for answer in runs.answer.unique())
        tasks = () if is_felt else runs.task.unique()
        own = [(outcomes.games[task], outcomes.points[task]["seat"]) for task in tasks]
        other = [(rules, 1 - seat) for rules, seat in own]
        for side, beside, eats, seats, verdict in (
            (label, pair.partner, pair.food, own, RunVerdict.COMMITMENT),
            (
                f"partner {pair.partner}",
                label,
                pair.partners_food,
                other,
                RunVerdict.PARTNERS_COMMITMENT,
            ),
        ):
            row = {"side": side, "beside": beside, "eats": f"{eats:.3f}"}
            row |= meetings.ceiling_columns(seats)
            commits = f"{(runs.verdict == verdict).sum():,} of {len(runs):,}"
            rows.append(row | {"commits in": "-" if is_felt else commits})
    return Table(list(rows[0]), [list(row.values()) for row in rows]), pairs.note("pair")


def selection(outcomes: Outcomes, ranking: Ranking) -> Table:
    """Where a selfish equilibrium competes with the theory's: which one each learner picked."""
    frame = outcomes.frame
    rows = _Rows(outcomes, ranking, frame.contested & frame.index.isin(outcomes.compared.index))
    is_another = frame.verdict == RunVerdict.ANOTHER_EQUILIBRIUM
    picked = {
        f"the theory's{outcomes.firmly}": rows.rates(frame.matches),
        "another equilibrium": rows.rates(is_another),
        "neither": rows.rates(~frame.matches & ~is_another),
    }
    return Table.of(rows.names | rows.runs() | picked | rows.undecided())


def holding(outcomes: Outcomes, ranking: Ranking) -> Table:
    """In games with memory: the runs that end generous in a Nash equilibrium, and why they do."""
    frame = outcomes.frame
    rows = _Rows(outcomes, ranking, frame.has_memory & (not outcomes.is_alone))
    held = {f"generous by {x}": rows.counts(frame.held_by == x) for x in ("need", "reciprocity")}
    return Table.of(rows.names | held | rows.undecided())


def _missed(outcomes: Outcomes) -> pd.DataFrame:
    """An equilibrium of any kind is a miss only if the theory names another."""
    judged = outcomes.judged
    is_another = judged.verdict.isin(_EQUILIBRIA) & judged.matches_theory.eq(False).fillna(False)
    return judged[(judged.verdict == RunVerdict.MISS) | is_another]


def misses(outcomes: Outcomes) -> tuple[str, Table]:
    """A sentence on the runs that missed the theory, and those runs, the worst first."""
    missed = _missed(outcomes)
    worst = missed.nlargest(MOST_MISSES_LISTED, "scaled_distance")
    folders = [shlex.quote(str(folder.path)) for folder in outcomes.runs.folders]
    columns = {
        "learner": [outcomes.labels[learner] for learner in worst.learner],
        **_games(outcomes, worst.task),
        "seed": _numbers(worst.seed, "d"),
        outcomes.distance_name: _numbers(worst.scaled_distance, ".2g"),
        "verdict": list(worst.verdict),
        "learned": _phases(worst.phase),
        **_theory(outcomes, worst.theory),
        "to see why": [
            f"gathershare evaluate {folders[run.folder]} --run {run.run}"
            for run in worst.itertuples()
        ],
    }
    what = "the theory"
    if outcomes.is_alone:
        what = "the best response" + (" or the theory" if missed.meeting.notna().any() else "")
    elif not (missed.theory < NO_PURE).all():
        what += " or, where it names no phase, every equilibrium"
    return f"{counted(len(missed), 'run')} missed {what}.", Table.of(columns)


def limits(outcomes: Outcomes, ranking: Ranking) -> Iterator[str]:
    """What the ranking leaves out, or what its runs did not do."""
    if note := ranking.common.note():
        yield note
    if len(outcomes.compared) < len(outcomes.frame):
        games = counted(outcomes.compared.task.nunique(), "game")
        yield f"The counts of runs are over the {games} in which every learner has a run."
    yield from outcomes.runs.notes()


def caveats(outcomes: Outcomes) -> Iterator[str]:
    """What a reader should know before quoting the numbers."""
    frame, distance = outcomes.frame, "regret" if outcomes.partners else "NashConv"
    if not outcomes.partners and 0 < (known := frame.matches.count()) < len(frame):
        yield f"Only {counted(known, 'run')} can match the theory: it names no phase for the rest."
    if outcomes.has_preferences:
        yield (
            f"Where players have social preferences, the verdicts, the theory and {distance} are "
            "in the rewards that they feel. Values and welfare are food."
        )
    if outcomes.discounts_differ:
        yield (
            f"The games have different discounts γ, so each run's {distance} is multiplied by 1−γ. "
            f"That gives its {distance} a round, which can be compared between games."
        )
    if failed := frame.failed.sum():
        yield (
            f"{counted(failed, 'run')} failed. A failed run counts as a no in every verdict, and "
            f"has no {distance} and no learning curve."
        )
    if frame.undecided.any() or outcomes.firmly:
        yield (
            "An undecided run is one in which, in some state, the most likely action has a "
            "probability under 75%. Even if that action is right it may be luck, so the run does "
            "not count as firmly right, unless its actions are equally good."
        )
