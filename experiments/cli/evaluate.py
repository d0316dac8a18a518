"""Say exactly how far policies are from equilibrium.

Name a run folder to judge its runs on the games, and with the preferences, that they were trained
with; flags change these. Add --run N to learn why that run ended where it did. Name several folders
to play their policies against one another (cross-play). Any other policies are judged on the game
that the flags set.

Loading an SB3 file runs the pickled code inside it, so load only files that you trust. Run folders
hold no such code.
"""

import argparse
import sys
from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from gathershare.agents import equilibrium_policy
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import states_of
from gathershare.envs.preferences import PREFERENCES, BySeat
from gathershare.envs.rules import Rules
from gathershare.envs.theory import Aftermath, Verdict, aftermath, estimate
from gathershare.envs.theory.policies import TablePolicy, most_likely
from gathershare.envs.theory.selection import theory_of
from gathershare.envs.theory.verdict import judge
from gathershare.experiments.cli import game_flags
from gathershare.experiments.judging.run_verdict import RunVerdict, is_alone, is_firm, run_verdict
from gathershare.experiments.judging.verdicts import verdict_record
from gathershare.experiments.packing import pack
from gathershare.experiments.plan import Run, Task, marked
from gathershare.experiments.planning import parsing, players
from gathershare.experiments.reporting import glossary, terminal, verdict_words
from gathershare.experiments.reporting.terminal import Table
from gathershare.experiments.reporting.verdict_words import Counted
from gathershare.experiments.storing.run_folder import RunFolder, place_for_output, policies_of
from gathershare.experiments.training.explanation import Explanation

_MOST_SHOWN = 8


class Case(NamedTuple):
    """Policies to judge, and their game. Those of a `run` are `None` if it failed."""

    rules: Rules
    preferences: BySeat
    policies: Any
    run: Run | None = None
    record: Mapping[str, Any] = {}
    explanation: Explanation | None = None


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "policies",
        nargs="+",
        help=f"one policy for all seats, or one for each seat. Each is {players.HELP}",
    )
    parser.add_argument("--run", type=int, help="explain this one run of the folder")
    game_flags.add_observation(parser, "a policy written in Python", default="box")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument(
        "--out",
        help="the folder for the figures of one run, or for cross-play's table and heat map",
    )
    by_play = parser.add_argument_group(
        "estimates, for policies that sample their actions or have a memory"
    )
    by_play.add_argument(
        "--estimate", action="store_true", help="estimate the values by playing episodes"
    )
    by_play.add_argument(
        "--episodes", help="how many episodes to play (default enough for values within 2%%)"
    )
    by_play.add_argument("--seed", type=int, help="the seed of those episodes (default 0)")
    by_play.add_argument(
        "--every-step",
        action="store_true",
        help="call both policies at both steps of an ultimatum, as the parallel environment does",
    )
    game_flags.add(parser)
    game_flags.add_preferences(parser)


def run(arguments: argparse.Namespace) -> None:
    folders = [name for name in arguments.policies if players.is_folder(name)]
    if folders and len(folders) < len(arguments.policies):
        raise BadInput(
            "a run folder holds every seat's policy: give it alone, or with other folders"
        )
    if arguments.run is not None and len(folders) != 1:
        raise BadInput("--run goes with one run folder")
    if arguments.out and len(folders) < 2 and arguments.run is None:
        raise BadInput("--out goes with --run, or with cross-play, which takes several folders")
    if not arguments.estimate and (
        arguments.episodes or arguments.every_step or arguments.seed is not None
    ):
        raise BadInput("--episodes, --seed and --every-step go with --estimate")
    if arguments.estimate and folders:
        raise BadInput("a run folder's policies have exact verdicts: leave out --estimate")
    if game_flags.given(arguments, PREFERENCES) and (arguments.estimate or len(folders) > 1):
        raise BadInput(
            "--altruism, --envy and --guilt cannot be used with --estimate or cross-play"
        )
    if len(folders) > 1:
        _cross_play(arguments)
    elif arguments.estimate:
        _estimate(arguments)
    else:
        _judge(arguments)


def _cases(arguments: argparse.Namespace) -> Iterator[Case]:
    if players.is_folder(arguments.policies[0]):
        yield from _stored_runs(arguments)
        return
    rules = game_flags.one_game(arguments)
    preferences = game_flags.preferences(arguments, rules)
    sources = [_source(name, preferences) for name in arguments.policies]
    yield Case(rules, preferences, players.by_seats(sources, rules))


def _source(name: str, preferences: BySeat) -> players.PolicySource:
    if players.name_of(name) == "equilibrium":  # It means that of the felt game.
        return players.PolicySource(lambda game: equilibrium_policy(game, preferences=preferences))
    return players.find(name)


def _stored_runs(arguments: argparse.Namespace) -> Iterator[Case]:
    folder = RunFolder(Path(arguments.policies[0]).expanduser())
    results = (result for _, result in folder.results() if not result.record.get("skipped"))
    for result in results if arguments.run is None else [folder.result(arguments.run)]:
        run = folder.plan.run(result.number)
        rules = game_flags.one_game(arguments, run.task.rules)
        preferences = game_flags.preferences(arguments, rules, run.judged_preferences)
        is_wanted = result.policy or arguments.run is not None
        saved = policies_of(result, run.task.rules) if is_wanted else None
        is_own_game = (rules, preferences) == (run.task.rules, run.judged_preferences)
        if arguments.out and not is_own_game:
            raise BadInput("--out draws a run in its own game: leave out the flags that change it")
        is_explained = arguments.run is not None and is_own_game
        explanation = Explanation(run, result) if is_explained else None
        yield Case(rules, preferences, saved, run, result.record, explanation)


def _draw(explanation: Explanation, out: str) -> list[str]:
    """Write a run's figures, and give their paths."""
    from gathershare.experiments.reporting import pictures

    figures = explanation.figures()
    if not figures:
        raise BadInput("this run kept no learning curve to draw: only those of `train` do")
    folder = place_for_output(out, "run")
    for name, figure in figures.items():
        pictures.save(figure, folder, name)
    return [str(folder / f"{name}.png") for name in figures]


def _judge(arguments: argparse.Namespace) -> None:
    documents, counted, judged = [], [], 0
    for case in _cases(arguments):
        if case.policies is None:
            counted.append(_counted(case, case.record))
            continue
        states = states_of(case.rules, case.preferences)
        table = players.table_of(states, case.policies, arguments.observation)
        verdict = judge(states, table)
        judged += 1
        label = {}
        if case.run:
            record = {**case.record, **verdict_record(_task(case), states, table, verdict)}
            counted.append(_counted(case, record, pack(table)))
            label = _label(case.run, record) | {"verdict": counted[-1].verdict}
        if arguments.json or judged <= _MOST_SHOWN:
            explanation, out = case.explanation, arguments.out
            drawn = _draw(explanation, out) if explanation and out else []
            if arguments.json:
                documents.append(label | _document(case, table, verdict, drawn))
            else:
                terminal.show(*_lines(case, label, table, verdict, drawn), "")
    if not judged:
        raise BadInput(f"{arguments.policies[0]} has no finished runs with policies")
    if arguments.json:
        failed = sum(run.verdict == RunVerdict.FAILED for run in counted)
        terminal.print_json({"verdicts": documents, "failed_runs": failed})
        return
    terminal.show(verdict_words.TERMS)
    if len(counted) > 1:
        terminal.show("", verdict_words.totals(counted))
    if judged > _MOST_SHOWN:
        terminal.show(
            f"The first {_MOST_SHOWN} are shown. Use `--run N` for another, or `--json` for all."
        )


def _task(case: Case) -> Task:
    """A run's task, in the game in which it is judged now."""
    assert case.run is not None
    return replace(case.run.task, rules=case.rules)


def _counted(case: Case, record: Mapping[str, Any], policy: bytes = b"") -> Counted:
    task = _task(case)
    verdict = run_verdict(task, case.preferences, record, policy)
    found = Counted(verdict, is_alone(task), bool(theory_of(case.rules, case.preferences).best))
    if not policy:
        return found
    firm = is_firm(task, record, policy)
    return found._replace(is_equilibrium=record["is_equilibrium"], is_firm=firm)


def _label(run: Run, record: Mapping[str, Any]) -> dict[str, Any]:
    label = {"run": run.number, "algo": record["algo"], "seed": record["seed"]}
    if any(learner and learner.read_from_moves for learner in run.learners_by_seat):
        label |= {"estimated_from_moves": True, "unread_decisions": record.get("unread_decisions")}
    return label


def _aftermath(rules: Rules, table: Array) -> Aftermath | None:
    return aftermath(rules, TablePolicy(rules, table)) if rules.memory else None


def _document(case: Case, table: Array, verdict: Verdict, drawn: list[str]) -> dict[str, Any]:
    document = game_flags.for_json(case.rules, case.preferences) | asdict(verdict)
    if response := _aftermath(case.rules, table):
        document["aftermath"] = asdict(response)
    if case.explanation:
        document |= case.explanation.as_json() | {"figures": drawn}
    return document


def _lines(
    case: Case, label: Mapping[str, Any], table: Array, verdict: Verdict, drawn: list[str]
) -> Iterator[str | Table]:
    rules, run, explanation = case.rules, case.run, case.explanation
    if run:
        name = marked(label["algo"], run.learner)
        yield f"Run {run.number} ({name}, seed {label['seed']}): {label['verdict']}"
        if explanation:
            yield explanation.finding()
        yield from glossary.marks(filter(None, run.learners_by_seat))
        if label.get("unread_decisions"):
            yield f"In this run, {glossary.UNREAD}"
    states = states_of(rules, case.preferences)
    likely = judge(states, most_likely(states, table))
    theory = theory_of(rules, case.preferences)
    yield from verdict_words.game(rules, case.preferences)
    yield from verdict_words.exact(rules, theory, verdict, likely, _aftermath(rules, table))
    if explanation:
        yield from explanation.ceilings()
        yield from explanation.decisions()
    yield from (f"Figure: {path}" for path in drawn)


def _estimate(arguments: argparse.Namespace) -> None:
    ((rules, _, policies, *_),) = _cases(arguments)
    with redirect_stdout(sys.stderr):
        found = estimate(
            rules,
            policies,
            arguments.observation,
            seed=arguments.seed or 0,
            episodes=parsing.whole("episodes", arguments.episodes),
            every_step=arguments.every_step,
        )
    if arguments.json:
        terminal.print_json(
            {"estimates": [{"exact": False, **game_flags.for_json(rules, ()), **asdict(found)}]}
        )
    else:
        terminal.show(*verdict_words.estimated(rules, found))


def _cross_play(arguments: argparse.Namespace) -> None:
    from gathershare.experiments.training.cross_play import CrossPlay

    paths = [Path(name).expanduser() for name in arguments.policies]
    played = CrossPlay(paths, lambda rules: game_flags.one_game(arguments, rules))
    folder = played.write(arguments.out)
    if arguments.json:
        terminal.print_json({"pairings": list(played.rows()), "folder": str(folder)})
        return
    print(played.subject())
    terminal.print_table(*played.by_learner())
    print(f"Every pairing:  {folder / 'cross_play.csv'}")
    print(f"Heat map:       {folder / 'cross_play.png'}")
