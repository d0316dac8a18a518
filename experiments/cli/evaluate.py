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
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from gathershare.agents import equilibrium_policy
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import states_of
from gathershare.envs.preferences import PREFERENCES, BySeat
from gathershare.envs.rules import Rules
from gathershare.envs.theory import aftermath, estimate
from gathershare.envs.theory.policies import TablePolicy, most_likely
from gathershare.envs.theory.verdict import judge
from gathershare.experiments.cli import game_flags
from gathershare.experiments.plan import Learner, marked
from gathershare.experiments.planning import parsing, players
from gathershare.experiments.reporting import glossary, terminal, verdict_words
from gathershare.experiments.storing.run_folder import RunFolder, place_for_output, policies_of
from gathershare.experiments.training.explanation import Explanation

_MOST_SHOWN = 8


class Case(NamedTuple):
    """Policies to judge, and their game. A run has a `label`, and no `policies` if it failed."""

    label: dict[str, Any]
    rules: Rules
    preferences: BySeat
    policies: Any
    learner: Learner | None = None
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
    yield Case({}, rules, preferences, players.by_seats(sources, rules))


def _source(name: str, preferences: BySeat) -> players.PolicySource:
    if players.name_of(name) == "equilibrium":  # It means that of the felt game.
        return players.PolicySource(lambda game: equilibrium_policy(game, preferences=preferences))
    return players.find(name)


def _stored_runs(arguments: argparse.Namespace) -> Iterator[Case]:
    folder = RunFolder(Path(arguments.policies[0]).expanduser())
    results = (result for _, result in folder.results() if not result.record.get("skipped"))
    for result in results if arguments.run is None else [folder.result(arguments.run)]:
        record = result.record
        label = {"run": result.number, "algo": record["algo"], "seed": record["seed"]}
        rules = game_flags.one_game(arguments, Rules(**record["rules"]))
        run = folder.plan.run(result.number)
        if run.learner.read_from_moves:
            label["estimated_from_moves"] = True
        preferences = game_flags.preferences(arguments, rules, run.judged_preferences)
        saved = policies_of(result) if result.policy or arguments.run is not None else None
        is_own_game = (rules, preferences) == (run.task.rules, run.judged_preferences)
        if arguments.out and not is_own_game:
            raise BadInput("--out draws a run in its own game: leave out the flags that change it")
        is_explained = arguments.run is not None and is_own_game
        explanation = Explanation(run, result) if is_explained else None
        yield Case(label, rules, preferences, saved, run.learner, explanation)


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
    documents, verdicts, failed = [], [], 0
    for label, rules, preferences, policies, learner, explanation in _cases(arguments):
        if policies is None:
            failed += 1
            continue
        states = states_of(rules, preferences)
        table = players.table_of(states, policies, arguments.observation)
        verdict = judge(states, table)
        verdicts.append(verdict)
        if not arguments.json and len(verdicts) > _MOST_SHOWN:
            continue
        response = aftermath(rules, TablePolicy(rules, table)) if rules.memory else None
        drawn = _draw(explanation, arguments.out) if explanation and arguments.out else []
        if arguments.json:
            explained = explanation.as_json() | {"figures": drawn} if explanation else {}
            after = {"aftermath": asdict(response)} if response else {}
            game = game_flags.for_json(rules, preferences)
            documents.append({**label, **game, **asdict(verdict), **after, **explained})
            continue
        sure = most_likely(states, table)
        likely = verdict if (sure == table).all() else judge(states, sure)
        if learner:
            name = marked(label["algo"], learner)
            terminal.show(f"Run {label['run']} ({name}, seed {label['seed']})")
        if explanation:
            terminal.show(explanation.finding())
        if learner:
            terminal.show(*glossary.marks([learner]))
        terminal.show(*verdict_words.game(rules, preferences))
        terminal.show(*verdict_words.exact(rules, verdict, likely, response))
        if explanation:
            terminal.show(*explanation.decisions(), *(f"Figure: {path}" for path in drawn))
        terminal.show("")
    if not verdicts:
        raise BadInput(f"{arguments.policies[0]} has no finished runs with policies")
    if arguments.json:
        terminal.print_json({"verdicts": documents, "failed_runs": failed})
        return
    terminal.show(verdict_words.TERMS)
    if len(verdicts) + failed > 1:
        terminal.show("", verdict_words.totals(verdicts, failed))
    if len(verdicts) > _MOST_SHOWN:
        terminal.show(
            f"The first {_MOST_SHOWN} are shown. Use `--run N` for another, or `--json` for all."
        )


def _estimate(arguments: argparse.Namespace) -> None:
    ((_, rules, _, policies, *_),) = _cases(arguments)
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
