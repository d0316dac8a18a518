"""The names and sentences of a scorecard, for the terminal, the page and the exports alike."""

from collections.abc import Iterator, Sequence

from gathershare.experiments.benchmarks import Json
from gathershare.experiments.benchmarks.statistics import SIGNIFICANCE
from gathershare.experiments.reporting.terminal import counted
from gathershare.experiments.training.result_grid import GIVEN_RULES

BASELINE = "*"
MOST_PAIRS_SHOWN = 30
"""In the terminal and the figure. The page and the files have them all."""
CHECK = "If you expected more, this command tests the learner for common bugs:"


def label(name: str, given_rules: bool, sees_others_rewards: bool) -> str:
    """A learner's name, with what it knows that the others do not."""
    if given_rules:
        return name + GIVEN_RULES
    return name + (" (sees others' rewards)" if sees_others_rewards else "")


def label_in(card: Json, name: str, is_baseline: bool = False) -> str:
    """The `label` of one of a scorecard's learners or baselines."""
    own = card["baselines" if is_baseline else "learners"][name]
    return label(name + BASELINE * is_baseline, own["given_rules"], own["sees_others_rewards"])


def pair_labels(card: Json, pair: Json) -> tuple[str, str]:
    """The labels of the two sides of a comparison."""
    return label_in(card, pair["a"]), label_in(card, pair["b"], pair["b_is_baseline"])


def learners(card: Json) -> dict[str, Json]:
    """The learners that were run, by their labels."""
    return {label_in(card, name): own for name, own in card["learners"].items()}


def everybody(card: Json) -> dict[str, Json]:
    """The learners, and then the baselines that are not among them, by their labels."""
    return learners(card) | {
        label_in(card, name, is_baseline=True): own
        for name, own in card["baselines"].items()
        if not own["run_again"]
    }


def parts(learner: Json) -> dict[str, Json]:
    """A learner's overall result, and then its groups."""
    return {"overall": learner["overall"], **learner["groups"]}


def subject(card: Json) -> str:
    """What was run."""
    suite = f"The {card['suite']} suite, version {card['suite_version']}"
    if draws := [str(draw) for draw in card["draws"]]:
        suite += f", draw{'s' * (len(draws) > 1)} {_listed(draws)}"
    budgets = _listed([f"{budget:,}" for budget in card["budgets"]])
    sentences = [f"{suite}, with {counted(card['seeds'], 'seed')} and {budgets} rounds a run."]
    if not card["all_groups"]:
        sentences.append("Only some groups were run, so the overall score is not the suite's.")
    if not card["standard_budgets"]:
        sentences.append("These are not the suite's own budgets.")
    return " ".join(sentences)


def standing(card: Json, name: str) -> str | None:
    """A sentence on whom a learner beats, loses to, and cannot be told apart from."""
    worse, better, close = [], [], []
    for pair in card["comparisons"]:
        first, second = pair_labels(card, pair)
        if pair["a"] == name:
            other, lead = second, pair["difference"]
        elif pair["b"] == name and not pair["b_is_baseline"]:
            other, lead = first, -pair["difference"]
        else:
            continue
        if pair["p"] >= SIGNIFICANCE:
            close.append(other)
        elif lead > 0:
            worse.append(other)
        else:
            better.append(other)
    outcomes = {"beats": worse, "loses to": better, "cannot be told apart from": close}
    clauses = [f"{verb} {_listed(others)}" for verb, others in outcomes.items() if others]
    return f"{label_in(card, name)} {'; it '.join(clauses)}." if clauses else None


def standings(card: Json) -> list[str]:
    """Each learner's `standing`."""
    return [own["standing"] for own in card["learners"].values() if own["standing"]]


def score_notes(card: Json) -> Iterator[str]:
    """What a reader should know before quoting the scores."""
    yield _what_is_random(card)
    if len(everybody(card)) > len(card["learners"]):
        yield f"A name with {BASELINE} is a published baseline, which was not run again."
    if card["why_no_baselines"]:
        yield card["why_no_baselines"]
    for name, learner in card["learners"].items():
        if learner["rounds_played"] == 0 and not learner["given_rules"]:
            yield f"{name} played no round, so its score says nothing about learning."
    if skipped := sum(sum(own["skipped"].values()) for own in card["learners"].values()):
        yield (
            f"Skipped: {counted(skipped, 'run')} that could not change a score, as the seed had "
            "already scored 0 lower on the ladder. Add --all-runs to do those too."
        )
    if failed := sum(failure["runs"] for failure in card["failures"]):
        yield f"Failed: {counted(failed, 'run')}. A failed run scores 0, and the report lists them."


def _what_is_random(card: Json) -> str:
    if card["seeds"] == 1:
        return (
            "One seed is too few to tell how much a score varies, so it gives no interval and no "
            "difference can be shown. Raise --seeds."
        )
    if len(card["draws"]) > 1:
        text = "Brackets hold 95% intervals, which allow for other seeds and other draws of tasks."
    else:
        text = "Brackets hold 95% intervals, which allow for other seeds on these same tasks."
    if card["seeds"] < card["usual_seeds"]:
        text += (
            f" They are wide, because {card['seeds']} seeds are too few for a close comparison; "
            f"this suite usually has {card['usual_seeds']}."
        )
    return text


def comparison_note(card: Json) -> str:
    """How to read the comparisons."""
    text = (
        "Overall scores are compared by a t-test, paired by group and seed. Two learners are told "
        f"apart if p < {SIGNIFICANCE}."
    )
    if (pairs := len(card["comparisons"])) > 1:
        text += (
            f" Each p is corrected for testing {pairs:,} pairs (Holm's method), and the "
            "intervals are not."
        )
    return text


def p_text(p: float) -> str:
    """A p-value as papers print it."""
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def _listed(words: Sequence[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last
