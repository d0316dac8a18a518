"""Score learners on a fixed suite of games, against exact answers.

A learner is a built-in one, or module:function for a function
train(make_env, rounds, seed) -> policies.
"""

import argparse
import inspect
from dataclasses import asdict

from gathershare.agents.catalogue import LEARNERS
from gathershare.envs.core import checks
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.planning import tasks, user_code
from gathershare.experiments.planning.experiment import count
from gathershare.experiments.planning.grid import axis
from gathershare.experiments.planning.plan import Plan, code_of
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.scorecard import card_tables, outputs
from gathershare.experiments.reporting.scorecard.scores import scorecard
from gathershare.experiments.running import long_run
from gathershare.experiments.storing import run_folder

_MOST_FAILURES_SHOWN = 10


def configure(parser: argparse.ArgumentParser) -> None:
    names = ", ".join(LEARNERS)
    parser.add_argument("learners", nargs="*", help=f"module:function, or one of {names}")
    parser.add_argument("--algo", help="built-in learners, as a list a,b")
    parser.add_argument("--suite", choices=tasks.SUITES, default="quick", help="default quick")
    parser.add_argument("--groups", help=f"only some of {', '.join(tasks.GROUPS)}")
    parser.add_argument("--seeds", help="how many seeds (default: 3 for quick, 5 for full)")
    parser.add_argument(
        "--timeout", type=float, default=300, help="the seconds that one run may take (default 300)"
    )
    parser.add_argument("--json", action="store_true", help="print the scorecard as JSON")
    parser.add_argument("--list", action="store_true", help="print the tasks, and run nothing")
    long_run.add_flags(parser)


def _check(learner: str) -> None:
    if ":" not in learner:
        checks.known_keys("learner (your own is module:function)", [learner], LEARNERS)
        LEARNERS[learner]().require_installed()
        return
    train = user_code.load(learner)
    try:
        inspect.signature(train).bind("make_env", "rounds", "seed")
    except (TypeError, ValueError) as error:
        raise BadInput(f"{learner} must take (make_env, rounds, seed): {error}") from None


def _plan(arguments: argparse.Namespace) -> Plan:
    named = [*arguments.learners, *([arguments.algo] if arguments.algo else [])]
    if not named:
        raise BadInput(f"name a learner: module:function, or one of {', '.join(LEARNERS)}")
    learners = axis("algo", ",".join(named))
    groups = list(tasks.GROUPS)
    if arguments.groups is not None:
        chosen = [group.strip() for group in arguments.groups.split(",")]
        checks.known_keys("group", chosen, groups)
        groups = [group for group in groups if group in chosen]
    seeds = tasks.SUITES[arguments.suite].seeds if arguments.seeds is None else arguments.seeds
    seeds, timeout = (
        count("seeds", seeds, 100),
        checks.number("timeout", arguments.timeout, "(0, 1e6]"),
    )
    for learner in learners:
        _check(learner)
    code = [code_of(learner) for learner in learners]
    return Plan(arguments.suite, tasks.VERSION, groups, learners, code, seeds, timeout)


def run(arguments: argparse.Namespace) -> None:
    if arguments.list:
        terminal.print_table(*card_tables.catalogue())
        return
    plan = _plan(arguments)
    own = [learner for learner in plan.learners if learner not in LEARNERS]
    sources = [
        path for learner in own if arguments.ray for path in user_code.files_to_send(learner)
    ]
    cores = long_run.executor(arguments.workers, arguments.ray, sources)
    path = run_folder.place(arguments.out, "benchmark")
    with run_folder.claim(path, "benchmark", plan.fingerprint(), plan.size, asdict(plan)) as folder:
        written = long_run.complete(
            folder,
            cores,
            lambda done: (trial for trial in plan.trials() if trial.number not in done),
            outputs.write_all,
        )
    card = written or scorecard(folder)
    if arguments.json:
        terminal.print_json(card)
        return
    print(card_tables.subject(card))
    terminal.print_table(*card_tables.scores(card))
    terminal.print_table(*card_tables.efficiency(card))
    if card["beats"]:
        terminal.print_table(*card_tables.beats(card))
    if card["failures"]:
        header, rows = card_tables.failures(card)
        failed = sum(failure["runs"] for failure in card["failures"])
        print(
            f"{failed:,} of {plan.size:,} runs failed, and count as 0. The report lists them all."
        )
        terminal.print_table(header, rows[:_MOST_FAILURES_SHOWN])
    print(f"Report:     {path / 'report.html'}")
    print(f"Scorecard:  {path / 'scorecard.json'}")
