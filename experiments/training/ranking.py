"""Which learner did best, and the sentences with which a report of `train` opens."""

import pandas as pd

from gathershare.experiments.reporting import comparisons
from gathershare.experiments.reporting.common_games import CommonGames
from gathershare.experiments.reporting.terminal import counted, listed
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
        self._outcomes = outcomes
        judged = outcomes.judged
        self.measure = "food" if outcomes.partners else "scaled_distance"
        self.form = ".3f" if outcomes.partners else ".2g"
        self.name = "food a round" if outcomes.partners else f"mean NashConv{outcomes.a_round}"
        self.common = CommonGames(judged, planned=len(outcomes.tasks))
        self.is_fair, self.compared = self.common.is_fair, self.common.runs
        means = self.common.means([name for name in _MEANS if name in judged]).round(12)
        means["label"] = [outcomes.labels[learner] for learner in means.index]
        self.means = means.sort_values(
            [self.measure, "label"], ascending=[not outcomes.partners, True]
        )
        order = dict.fromkeys([*self.means.index, *sorted(outcomes.frame.learner.unique())])
        self.ranks = {learner: rank for rank, learner in enumerate(order)}
        scores = self.means[self.measure].to_dict()
        self.best = comparisons.tied_with_first(scores) if self.is_fair else []

    def by_seed(self, column: str) -> pd.Series:
        """The mean over the common games, for each learner and seed."""
        return self.common.by_seed(column).round(12)

    def is_best(self, learner: int) -> bool:
        """Whether it is first of several, alone or in a tie."""
        return len(self.means) > 1 and learner in self.best

    def finding(self) -> str:
        """The answer in a sentence or two."""
        outcomes = self._outcomes
        if outcomes.frame.empty:
            return "No run is finished yet."
        if self.means.empty:
            return "Every run failed, so there is nothing to judge."
        if not self.is_fair:
            return "These learners have no finished game in common, so they cannot be ranked."
        best = self.means.iloc[0]
        runs = outcomes.frame[outcomes.frame.learner == best.name]
        is_sweep = len(self.means) > 1
        if outcomes.partners:
            who = outcomes.partners[0] if len(outcomes.partners) == 1 else "its partners"
            most = f"the most of {len(self.means):,} learners, " if is_sweep else ""
            text = (
                f"Beside {who}, {best.label} eats {most}{best.food:.3f} a round, while a partner "
                f"eats {best.partners_food:.3f}. Its mean regret{outcomes.a_round}, which is what "
                f"a best response would gain, is {best.scaled_regret:.2g}"
            )
        elif len(self.best) > 1:
            return (
                f"Of {len(self.means):,} learners, {listed(list(self.means.label[self.best]))} tie "
                f"as the closest to equilibrium, with a {self.name} of {best.scaled_distance:.2g}. "
                f"{self.against_next()}"
            ).rstrip()
        elif is_sweep:
            text = (
                f"Of {len(self.means):,} learners, {best.label} is closest to equilibrium: its "
                f"{self.name} is {best.scaled_distance:.2g}, and it {_successes(runs)}"
            )
        else:
            text = (
                f"{best.label} {_successes(runs)}. Its {self.name}, which is 0 in an equilibrium, "
                f"is {best.scaled_distance:.2g}"
            )
        counts = {"ended undecided": runs.undecided.sum(), "failed": runs.failed.sum()}
        if odd := listed([f"{count:,} {what}" for what, count in counts.items() if count]):
            text += f". Of its runs, {odd}"
        return f"{text}. {self.against_next()}".rstrip() if is_sweep else f"{text}."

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


def _successes(runs: pd.DataFrame) -> str:
    what, verdicts = "matches the theory", runs.matches
    if verdicts.isna().any():
        what, verdicts = "ends in an equilibrium", runs.is_stable
    return f"{what} in {verdicts.sum():,} of {counted(len(runs), 'run')}"
