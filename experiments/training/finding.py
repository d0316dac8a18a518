"""The sentences with which a report of `train` opens."""

import pandas as pd

from gathershare.experiments.judging.run_verdict import RunVerdict
from gathershare.experiments.reporting import comparisons, meetings
from gathershare.experiments.reporting.terminal import counted, listed
from gathershare.experiments.training.outcomes import Outcomes
from gathershare.experiments.training.ranking import Ranking

_WORTH_TELLING = {
    RunVerdict.COMMITMENT: "reached a commitment that pays it more than any equilibrium",
    RunVerdict.PARTNERS_COMMITMENT: "gave way to a commitment of its partner's",
    RunVerdict.MIXED_EQUILIBRIUM: "ended in a mixed equilibrium",
    RunVerdict.WHERE_PLAY_GOES: "went wrong only where play never goes",
    RunVerdict.FAILED: "failed",
}


def finding(outcomes: Outcomes, ranking: Ranking) -> str:
    """The answer in a few sentences."""
    if outcomes.frame.empty:
        return "No run is finished yet."
    if ranking.means.empty:
        return "Every run failed, so there is nothing to judge."
    if not ranking.best:
        return "These learners have no finished game in common, so they cannot be ranked."
    if len(ranking.best) > 1:
        sentences = [_tie(outcomes, ranking)]
    else:
        runs = outcomes.compared[outcomes.compared.learner == ranking.best[0]]
        lead = _beside_partner if outcomes.partners else _in_self_play
        sentences = [lead(outcomes, ranking, runs), _odd_runs(runs)]
    return " ".join(filter(None, [*sentences, ranking.against_next()]))


def _score(ranking: Ranking) -> str:
    """The best learners' mean, with enough digits to differ from the next one's."""
    means = ranking.means[ranking.measure]
    if len(means) == len(ranking.best):
        return format(means.iloc[0], ranking.form)
    behind = means.iloc[len(ranking.best)]
    return comparisons.distinct_texts(means.iloc[0], behind, ranking.form)[0]


def scope_in_title(ranking: Ranking) -> str:
    """Words for a figure's title, if its means are not over all the games."""
    if not ranking.common.is_fair:
        return ", each over other games"
    return f",{_scope(ranking)}" if ranking.common.scope else ""


def _scope(ranking: Ranking) -> str:
    return f" over {ranking.common.scope}" if ranking.common.scope else ""


def _partners(outcomes: Outcomes, their: str) -> str:
    return outcomes.partners[0] if len(outcomes.partners) == 1 else f"{their} partners"


def _tie(outcomes: Outcomes, ranking: Ranking) -> str:
    tied, ranked = len(ranking.best), len(ranking.means)
    names = comparisons.few_names(list(ranking.means.label[ranking.best]))
    who = f"All {ranked:,} learners" if tied == ranked > 2 else f"Of {ranked:,} learners, {names}"
    score = f"{_score(ranking)}{_scope(ranking)}"
    if outcomes.partners:
        partners = _partners(outcomes, "their")
        return f"{who} tie: beside {partners}, each eats the most food a round, {score}."
    return f"{who} tie as the closest to equilibrium, each with a {ranking.name} of {score}."


def _in_self_play(outcomes: Outcomes, ranking: Ranking, runs: pd.DataFrame) -> str:
    label, score = ranking.means.label.iloc[0], _score(ranking)
    name = ranking.name + _scope(ranking)
    if runs.matches.isna().any():
        what, firm, likely = "ends in an equilibrium", runs.is_stable, runs.is_equilibrium
    else:
        what, firm, likely = "matches the theory", runs.matches, runs.matches_theory
    lucky = likely.sum() - firm.sum()
    successes = (
        f"{what}{' firmly' if lucky else ''} in {firm.sum():,} of {counted(len(runs), 'run')}"
    )
    if lucky:
        successes += f", and in {lucky:,} more only by its most likely actions, which may be luck"
    if len(ranking.means) == 1:
        return f"{label} {successes}. Its {name}, which is 0 in an equilibrium, is {score}."
    return (
        f"Of {len(ranking.means):,} learners, {label} is closest to equilibrium: its {name} is "
        f"{score}, and it {successes}."
    )


def _beside_partner(outcomes: Outcomes, ranking: Ranking, runs: pd.DataFrame) -> str:
    best, ranked = ranking.means.iloc[0], len(ranking.means)
    most = f"the most of {ranked:,} learners, " if ranked > 1 else ""
    text = (
        f"Beside {_partners(outcomes, 'its')}, {best.label} eats {most}{_score(ranking)} a round"
        f"{_scope(ranking)}, while a partner eats {best.partners_food:.3f}. Its mean "
        f"regret{outcomes.a_round}, which is what a best response would gain, is "
        f"{best.scaled_regret:.2g}."
    )
    if outcomes.is_alone or outcomes.has_preferences:
        return text
    games = [(outcomes.games[k], outcomes.points[k]["seat"]) for k in ranking.common.games]
    equilibrium, ceiling = meetings.mean_ceiling(games)
    if ceiling is None:
        return text
    without = "" if equilibrium is None else f"Its best equilibrium gives it {equilibrium}. "
    return f"{text} {without}Its ceiling is {ceiling.replace('≥', 'at least')}."


def _odd_runs(runs: pd.DataFrame) -> str:
    counts = {"ended undecided": runs.undecided.sum()}
    counts |= {words: (runs.verdict == verdict).sum() for verdict, words in _WORTH_TELLING.items()}
    odd = listed([f"{count:,} {words}" for words, count in counts.items() if count])
    return f"Of its {counted(len(runs), 'run')}, {odd}." if odd else ""
