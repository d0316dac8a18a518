"""A scorecard as sentences and tables, for the terminal, the page and the exports alike."""

from collections.abc import Callable, Iterator

from gathershare.experiments.benchmarks import Json
from gathershare.experiments.benchmarks.suite_runs import FLAWLESS
from gathershare.experiments.reporting.comparisons import (
    SIGNIFICANCE,
    few_names,
    p_text,
    tied_with_first,
)
from gathershare.experiments.reporting.terminal import Table, counted, listed, with_best

CHECK = "If you expected more, this command tests the learner for common bugs:"


def ranked(card: Json, with_baselines: bool = False) -> dict[str, Json]:
    """The learners by their labels, the best first. A baseline that was run again comes once."""
    found = list(card["learners"].values())
    if with_baselines:
        found += [own for own in card["baselines"].values() if not own["run_again"]]
    found.sort(key=lambda own: (-round(own["overall"]["score"]["mean"], 12), own["label"]))
    return {own["label"]: own for own in found}


def pairs(card: Json) -> list[Json]:
    """The comparisons by labels, with the better side as `a`, and the best learner's first."""
    place = {label: k for k, label in enumerate(ranked(card, with_baselines=True))}
    found = []
    for pair in card["comparisons"]:
        a, b = _labels_of(card, pair)
        if place[a] > place[b]:
            a, b = b, a
            turned = {"difference": -pair["difference"], "low": -pair["high"], "high": -pair["low"]}
            pair = pair | turned
        found.append(pair | {"a": a, "b": b})
    return sorted(found, key=lambda pair: (place[pair["a"]], place[pair["b"]]))


def _labels_of(card: Json, pair: Json) -> tuple[str, str]:
    other = card["baselines" if pair["b_is_baseline"] else "learners"][pair["b"]]
    return card["learners"][pair["a"]]["label"], other["label"]


def finding(card: Json) -> str:
    """The best learner's score, and whom it beats or else where it is weakest."""
    learners = ranked(card)
    if not learners:
        return "No learner has finished its runs yet."
    means = {label: own["overall"]["score"]["mean"] for label, own in learners.items()}
    winners = tied_with_first(means)
    label, best = winners[0], learners[winners[0]]
    if len(winners) > 1:
        return f"{few_names(winners)} tie for the highest score, {means[label]:.2f} out of 1."
    score = f"{label} scores {with_interval(best['overall']['score'])} out of 1"
    if len(learners) > 1:
        score += ", the highest of the learners that were scored"
    if card["comparisons"] and card["seeds"] > 1:
        return f"{score}. It {_verdicts(card, label, few_names)}."
    if len(learners) > 1:
        return f"{score}, but with one seed that could be luck."
    by_group = {group: own["score"]["mean"] for group, own in best["groups"].items()}
    lowest_first = dict(sorted(by_group.items(), key=lambda item: item[1]))
    weakest = tied_with_first(lowest_first)
    lowest = by_group[weakest[0]]
    if max(by_group.values()) - lowest < 0.005:
        return f"{score}."
    return f"{score}. It is weakest in {few_names(weakest)}, with {lowest:.2f}."


def subject(card: Json) -> str:
    """What was run."""
    suite = f"The {card['suite']} suite, version {card['suite_version']}"
    if draws := [str(draw) for draw in card["draws"]]:
        suite += f", {'draws' if len(draws) > 1 else 'draw'} {listed(draws)}"
    budgets = listed([f"{budget:,}" for budget in card["budgets"]])
    sentences = [f"{suite}, with {counted(card['seeds'], 'seed')} and {budgets} rounds a run."]
    if not card["all_groups"]:
        sentences.append("Only some groups were run, so the overall score is not the suite's.")
    if not card["standard_budgets"]:
        sentences.append("These are not the suite's own budgets.")
    if card["unfinished"]:
        sentences.append(f"Not scored yet, as runs are missing: {listed(card['unfinished'])}.")
    return " ".join(sentences)


def standing(card: Json, name: str) -> str | None:
    """A sentence on whom a learner beats, loses to, and cannot be told apart from."""
    label = card["learners"][name]["label"]
    return f"{label} {_verdicts(card, label, listed)}." if card["comparisons"] else None


def _verdicts(card: Json, label: str, names: Callable[[list[str]], str]) -> str:
    others: dict[str, list[str]] = {"beats": [], "loses to": [], "cannot be told apart from": []}
    for pair in pairs(card):
        if label in (pair["a"], pair["b"]):
            verb, other = ("beats", pair["b"]) if pair["a"] == label else ("loses to", pair["a"])
            others[verb if pair["p"] < SIGNIFICANCE else "cannot be told apart from"].append(other)
    return "; it ".join(f"{verb} {names(labels)}" for verb, labels in others.items() if labels)


def standings(card: Json) -> list[str]:
    """Each learner's `standing`."""
    return [own["standing"] for own in ranked(card).values() if own["standing"]]


def score_notes(card: Json) -> Iterator[str]:
    """What a reader should know before quoting the scores."""
    if card["seeds"] == 1:
        yield (
            "One seed is too few to tell how much a score varies, so it gives no interval and no "
            "difference can be shown. Raise --seeds."
        )
    else:
        tasks = "and other draws of tasks" if len(card["draws"]) > 1 else "on these same tasks"
        yield f"Brackets hold 95% intervals, which allow for other seeds {tasks}."
    if 1 < card["seeds"] < card["usual_seeds"]:
        yield (
            f"They are wide, because {card['seeds']} seeds are too few for a close comparison; "
            f"this suite usually has {card['usual_seeds']}."
        )
    for name, learner in sorted(card["learners"].items()):
        if learner["rounds_played"] == 0 and not learner["given_rules"]:
            yield f"{name} played no round, so its score says nothing about learning."


def failures(card: Json) -> Iterator[str]:
    """A sentence on the runs that failed, if any did."""
    if failed := sum(failure["runs"] for failure in card["failures"]):
        names = listed(sorted({failure["learner"] for failure in card["failures"]}))
        yield f"{counted(failed, 'run')} of {names} failed, and a failed run scores 0."


def omissions(card: Json) -> Iterator[str]:
    """What was not run or not shown, and how to get it."""
    if card["why_no_baselines"]:
        yield card["why_no_baselines"]
    if skipped := sum(sum(own["skipped"].values()) for own in card["learners"].values()):
        yield (
            f"Skipped: {counted(skipped, 'run')} that could not change a score, as the seed had "
            "already scored 0 lower on the ladder. Add --all-runs to do those too."
        )


def comparison_note(card: Json) -> str:
    """How to read the comparisons."""
    text = (
        "Overall scores are compared by a t-test, paired by group and seed. Two learners are told "
        f"apart if p < {SIGNIFICANCE}."
    )
    if (count := len(card["comparisons"])) > 1:
        text += f" Each p, but no interval, is corrected for {count:,} pairs by Holm's method."
    return text


def with_interval(estimate: Json) -> str:
    """A score as "0.52 (0.48–0.56)"."""
    spread = "" if estimate["low"] is None else " ({low:.2f}–{high:.2f})".format(**estimate)
    return f"{estimate['mean']:.2f}{spread}"


def _column(estimates: list[Json], text: Callable[[Json], str] = with_interval) -> list[str]:
    return with_best(list(map(text, estimates)), [one["mean"] for one in estimates], 2)


def overall(card: Json) -> Table:
    """Each learner's and baseline's overall score."""

    def rounds_played(own: Json) -> str:
        played = "-" if own["rounds_played"] is None else f"{own['rounds_played']:,.0f}"
        return f"{played} (declared)" if own["rounds_declared"] else played

    everybody = ranked(card, with_baselines=True)
    results = [own["overall"] for own in everybody.values()]
    columns = {"learner": list(everybody), "overall score": _column([r["score"] for r in results])}
    if len(card["budgets"]) > 1:
        columns["efficiency"] = _column([result["efficiency"] for result in results])
    return Table.of(columns | {"rounds played": list(map(rounds_played, everybody.values()))})


def by_group(card: Json) -> Table:
    """Each learner's and baseline's score in each group. Intervals would crowd this table."""
    everybody = ranked(card, with_baselines=True)
    columns = {"learner": list(everybody)}
    for group in next(iter(everybody.values()))["groups"]:
        scores = [own["groups"][group]["score"] for own in everybody.values()]
        columns[group] = _column(scores, "{mean:.2f}".format_map)
    return Table.of(columns)


def comparisons(card: Json) -> Table:
    """The difference between each pair's overall scores."""
    difference = "{difference:+z.2f} ({low:+z.2f}, {high:+z.2f})".format_map
    rows = [[pair["a"], pair["b"], difference(pair), p_text(pair["p"])] for pair in pairs(card)]
    return Table(["learner", "against", "difference", "test"], rows)


def weak_spots(learner: Json) -> Table:
    """For each flawed group, the weakest first: the worst failure, and how to repeat it."""
    groups = sorted(learner["groups"].items(), key=lambda item: item[1]["score"]["mean"])
    rows = [
        [group, with_interval(own["score"]), own["diagnosis"], own["repeat"] or ""]
        for group, own in groups
        if own["diagnosis"] != FLAWLESS
    ]
    return Table(["group", "score", "worst failure", "to repeat it with learning curves"], rows)


def efficiency(card: Json) -> Table:
    """For each learner and group: how early its tasks are solved, and the rounds that they need."""
    rows = []
    for label, own in ranked(card).items():
        for group, part in {"overall": own["overall"], **own["groups"]}.items():
            rounds = part["rounds_needed"]
            needed = f"{rounds:,}" if rounds else f"over {card['budgets'][-1]:,}"
            rows.append([label, group, with_interval(part["efficiency"]), needed])
    return Table(["learner", "group", "efficiency", "rounds needed"], rows)


def tasks(card: Json) -> Table:
    """Each task's mean score at the largest budget, over the runs that were not skipped."""

    def cell(learner: Json, task: str) -> str:
        score, skipped = learner["tasks"][task], learner["skipped"].get(task)
        if score is None:
            return "skipped"
        return f"{score:.2f}" + (f" ({skipped} skipped)" if skipped else "")

    learners = ranked(card)
    ids = next(iter(learners.values()))["tasks"]
    rows = [[task, *(cell(own, task) for own in learners.values())] for task in ids]
    return Table(["task", *learners], rows)
