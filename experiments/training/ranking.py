"""Which learner did best in `train`, and whether that could be luck."""

import pandas as pd

from gathershare.experiments.reporting import comparisons
from gathershare.experiments.reporting.common_games import CommonGames
from gathershare.experiments.reporting.terminal import counted
from gathershare.experiments.training.outcomes import Outcomes

_MEANS = ["scaled_distance", "scaled_regret", "food", "partners_food"]


class Ranking:
    """Learners by their mean NashConv or, beside a partner, by the food that they eat.

    Attributes:
        measure: the column by which they are ranked. It is shown with this `name` and `form`.
        common: the games that all of them finished, over which the means are taken.
        means: a row for each learner that finished a run, the best first. Each game counts once.
        ranks: each learner's, from 0 and in that order. Last come those whose runs all failed.
        best: the first of them, and all that tie with it. It is empty if they cannot be ranked.
    """

    def __init__(self, outcomes: Outcomes) -> None:
        judged = outcomes.judged
        self.measure = "food" if outcomes.partners else "scaled_distance"
        self.form = ".3f" if outcomes.partners else ".2g"
        self.name = "food a round" if outcomes.partners else f"mean NashConv{outcomes.a_round}"
        self.common = CommonGames(judged, planned=len(outcomes.tasks))
        means = self.common.means([name for name in _MEANS if name in judged]).round(12)
        means["label"] = [outcomes.labels[learner] for learner in means.index]
        self.means = means.sort_values(
            [self.measure, "label"], ascending=[not outcomes.partners, True]
        )
        order = dict.fromkeys([*self.means.index, *sorted(outcomes.frame.learner.unique())])
        self.ranks = {learner: rank for rank, learner in enumerate(order)}
        scores = self.means[self.measure].to_dict()
        self.best = comparisons.tied_with_first(scores) if self.common.is_fair else []

    def by_seed(self, column: str) -> pd.Series:
        """The mean over the common games, for each learner and seed."""
        return self.common.by_seed(column).round(12)

    def is_best(self, learner: int) -> bool:
        """Whether it is first of several, alone or in a tie."""
        return len(self.means) > 1 and learner in self.best

    def against_next(self) -> str:
        """A sentence on whether the best can be told apart from the first learner behind them."""
        behind = self.means.index[len(self.best) :]
        if not self.best or behind.empty:
            return ""
        first, second = self.best[0], behind[0]
        both = self.common.runs[self.common.runs.learner.isin([first, second])]
        pairs = both.pivot(index=["task", "seed"], columns="learner", values=self.measure).dropna()
        found = comparisons.paired_test(pairs[first], pairs[second])
        means = self.means[self.measure]
        is_ahead = found.difference * (means[first] - means[second]) > 0
        can = "can" if is_ahead and found.p < comparisons.SIGNIFICANCE else "cannot"
        _, mean = comparisons.distinct_texts(means[first], means[second], self.form)
        who = self.means.label[first] if len(self.best) > 1 else "It"
        evidence = comparisons.p_text(found.p) if len(pairs) > 2 else "too few to test"
        return (
            f"{who} {can} be told apart from the next, {self.means.label[second]}, at {mean} "
            f"({counted(len(pairs), 'pair')} of runs with the same game and seed, {evidence})."
        )
