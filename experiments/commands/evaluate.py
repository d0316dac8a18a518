"""Say exactly how far policies are from equilibrium.

A run folder is judged on the games that it was trained on, changed by any game flags; several
folders are played against one another. Other policies are judged on the game that the flags set.
Loading an SB3 file runs the pickled code inside it, so load only files that you trust; run folders
hold no pickles.
"""

import argparse
import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.observations import FORMS
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules
from gathershare.envs.theory import aftermath, estimate
from gathershare.envs.theory.policies import TablePolicy, most_likely
from gathershare.envs.theory.verdict import judge
from gathershare.experiments.commands import game_flags
from gathershare.experiments.planning import parsing, policy_sources
from gathershare.experiments.reporting import terminal, verdict_words
from gathershare.experiments.storing.run_folder import RunFolder, policies_of

_MOST_TOLD = 8
Case = tuple[dict[str, Any], Rules, Any]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "policies", nargs="+", help=f"one for all seats, or one for each: {policy_sources.HELP}"
    )
    parser.add_argument("--run", type=int, help="one run of the folder (default: all)")
    parser.add_argument(
        "--observation", type=str.lower, choices=FORMS, default="box", help="what a callable reads"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument(
        "--out", help="where cross-play's table and heat map go (default: a new folder)"
    )
    by_play = parser.add_argument_group("estimates, for players who sample or remember")
    by_play.add_argument("--estimate", action="store_true", help="judge by play, not exactly")
    by_play.add_argument(
        "--episodes", help="how many to play (default: enough for values within 2%%)"
    )
    by_play.add_argument("--seed", type=int, help="for the games that are played (default 0)")
    by_play.add_argument(
        "--every-step", action="store_true", help="show both steps of an ultimatum to both players"
    )
    game_flags.add(parser)


def run(arguments: argparse.Namespace) -> None:
    folders = [name for name in arguments.policies if policy_sources.is_folder(name)]
    if folders and len(folders) < len(arguments.policies):
        raise BadInput(
            "a run folder holds every seat's policy: give it alone, or with other folders"
        )
    if arguments.run is not None and len(folders) != 1:
        raise BadInput("--run goes with one run folder")
    if arguments.out and len(folders) < 2:
        raise BadInput("--out goes with cross-play, which takes several run folders")
    if not arguments.estimate and (
        arguments.episodes or arguments.every_step or arguments.seed is not None
    ):
        raise BadInput("--episodes, --seed and --every-step go with --estimate")
    if arguments.estimate and folders:
        raise BadInput("a run folder's policies have exact verdicts: leave out --estimate")
    if len(folders) > 1:
        _cross_play(arguments)
    elif arguments.estimate:
        _estimate(arguments)
    else:
        _judge(arguments)


def _cases(arguments: argparse.Namespace) -> Iterator[Case]:
    names = arguments.policies
    if not policy_sources.is_folder(names[0]):
        rules = game_flags.one_game(arguments)
        yield {}, rules, policy_sources.by_seats([policy_sources.find(n) for n in names], rules)
        return
    folder = RunFolder(Path(names[0]).expanduser())
    results = (result for _, result in folder.results() if not result.record.get("skipped"))
    for run in results if arguments.run is None else [folder.result(arguments.run)]:
        label = {"run": run.number, "algo": run.record["algo"], "seed": run.record["seed"]}
        saved = policies_of(run) if run.policy or arguments.run is not None else None
        yield label, game_flags.one_game(arguments, Rules(**run.record["rules"])), saved


def _judge(arguments: argparse.Namespace) -> None:
    documents, verdicts, failed = [], [], 0
    for label, rules, policies in _cases(arguments):
        if policies is None:
            failed += 1
            continue
        states = states_of(rules)
        table = policy_sources.table_of(states, policies, arguments.observation)
        verdict = judge(states, table)
        verdicts.append(verdict)
        if not arguments.json and len(verdicts) > _MOST_TOLD:
            continue
        response = aftermath(rules, TablePolicy(rules, table)) if rules.memory else None
        if arguments.json:
            after = {"aftermath": asdict(response)} if response else {}
            documents.append({**label, "rules": vars(rules), **asdict(verdict), **after})
            continue
        sure = most_likely(states, table)
        likely = verdict if (sure == table).all() else judge(states, sure)
        if label:
            print("Run {run} ({algo}, seed {seed})".format(**label))
        print(*verdict_words.exact(rules, verdict, likely, response), sep="\n", end="\n\n")
    if not verdicts:
        raise BadInput(f"{arguments.policies[0]} has no finished runs with policies")
    if arguments.json:
        terminal.print_json({"verdicts": documents, "failed_runs": failed})
    elif len(verdicts) + failed > 1:
        print(verdict_words.totals(verdicts, failed))
        if len(verdicts) > _MOST_TOLD:
            print(f"The first {_MOST_TOLD} are shown. Use --run N for another, or --json for all.")


def _estimate(arguments: argparse.Namespace) -> None:
    ((_, rules, policies),) = _cases(arguments)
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
            {"estimates": [{"exact": False, "rules": vars(rules), **asdict(found)}]}
        )
    else:
        print(*verdict_words.estimated(rules, found), sep="\n")


def _cross_play(arguments: argparse.Namespace) -> None:
    from gathershare.experiments.reporting.cross_play import CrossPlay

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
