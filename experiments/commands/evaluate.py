"""Say exactly how far policies are from equilibrium.

A run folder is judged on the games that it was trained on, changed by any game flags. Other
policies are judged on the game that the flags set. Loading an SB3 file runs the pickled code inside
it, so load only files that you trust; run folders hold no pickles.
"""

import argparse
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.observations import FORMS
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules
from gathershare.envs.theory import policies as tables
from gathershare.envs.theory.verdict import Verdict, judge
from gathershare.experiments.commands import game_flags
from gathershare.experiments.planning import policy_sources
from gathershare.experiments.reporting import terminal
from gathershare.experiments.storing.archive import Archive
from gathershare.experiments.storing.saved import policies_of

_MOST_TOLD = 8
Case = tuple[dict[str, Any], Rules, Any]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "policies", nargs="+", help=f"one for all seats, or one for each: {policy_sources.HELP}"
    )
    parser.add_argument("--run", type=int, help="one run of the folder (default: all)")
    parser.add_argument("--observation", choices=FORMS, default="box", help="what a callable reads")
    parser.add_argument("--json", action="store_true", help="print JSON")
    game_flags.add(parser)


def _cases(arguments: argparse.Namespace) -> Iterator[Case]:
    names = arguments.policies
    if not any(map(policy_sources.is_folder, names)):
        if arguments.run is not None:
            raise BadInput("--run goes with a run folder")
        rules = game_flags.one_game(arguments)
        loaded = [policy_sources.load(name, rules) for name in names]
        yield {}, rules, loaded[0] if len(loaded) == 1 else loaded
        return
    if len(names) > 1:
        raise BadInput("a run folder holds every seat's policy: give it alone")
    archive = Archive(Path(names[0]))
    stored = (run for run in archive.runs() if run.policy)
    for run in stored if arguments.run is None else [archive.run(arguments.run)]:
        saved = policies_of(run)
        label = {"run": run.number, "algo": run.record["algo"], "seed": run.record["seed"]}
        yield label, game_flags.one_game(arguments, saved[0].rules), saved


def run(arguments: argparse.Namespace) -> None:
    documents, total, stable, matching = [], 0, 0, []
    for label, rules, policies in _cases(arguments):
        states = states_of(rules)
        table = policy_sources.table_of(states, policies, arguments.observation)
        verdict = judge(states, table)
        total, stable = total + 1, stable + verdict.is_equilibrium
        matching += [] if verdict.matches_theory is None else [verdict.matches_theory]
        if arguments.json:
            documents.append({**label, "rules": vars(rules), **asdict(verdict)})
        elif total <= _MOST_TOLD:
            sure = tables.most_likely(states, table)
            likely = verdict if (sure == table).all() else judge(states, sure)
            print(*_in_words(label, rules, verdict, likely), sep="\n", end="\n\n")
    if not total:
        raise BadInput(f"{arguments.policies[0]} has no finished runs with policies")
    if arguments.json:
        terminal.print_json({"verdicts": documents})
    elif total > 1:
        theory = f" and {sum(matching):,} of {len(matching):,} match the theory" * bool(matching)
        print(f"{stable:,} of {total:,} runs are an equilibrium{theory}.")
        if total > _MOST_TOLD:
            print(f"The first {_MOST_TOLD} are shown. Use --run N for another, or --json for all.")


def _in_words(
    label: dict[str, Any], rules: Rules, given: Verdict, likely: Verdict
) -> Iterator[str]:
    if label:
        yield "Run {run} ({algo}, seed {seed})".format(**label)
    yield f"Game: {terminal.describe(rules)}"
    yield f"Learned: {given.phase}. The theory's phase: {given.theory_phase or 'not known'}."
    for seat, (share, value) in enumerate(zip(given.generosity, given.values, strict=True)):
        yield f"  player_{seat} splits equally {share:.1%} of the time; its value is {value:.6g}."
    yield (
        f"The most likely actions are an equilibrium: {terminal.yes_no(given.is_equilibrium)}. "
        f"They match the theory: {terminal.yes_no(given.matches_theory)}."
    )
    if given.holds_where_reachable and not given.is_equilibrium:
        yield "  They fail only in states that no play can reach."
    if likely.deviations != given.deviations:
        yield from _deviations(likely)
    yield f"As given, NashConv is {given.nash_conv:.6g} and the worst gain {given.worst_gain:.6g}."
    yield from _deviations(given)


def _deviations(verdict: Verdict) -> Iterator[str]:
    if not verdict.deviations:
        yield "  Nobody would gain by deviating, in any state."
    for found in verdict.deviations:
        yield (
            f"  player_{found.player} would gain {found.gain:.6g} by deviating {found.state}: it "
            f"should {found.action} ({verdict.gains[found.player]:.6g} from the start)."
        )
