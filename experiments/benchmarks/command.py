"""Score learners on a suite of games whose right answers are known, and say who is better.

A learner is one of ours, such as q, or module:function for your own function
train(make_env, rounds, seed), which returns the policies that it has learned.
"""

import argparse
from operator import attrgetter
from typing import Any

from gathershare.experiments.benchmarks import suites
from gathershare.experiments.cli import run_flags
from gathershare.experiments.plan import Task
from gathershare.experiments.planning import config_file
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.terminal import Table, counted


def configure(parser: argparse.ArgumentParser) -> None:
    learners = "the learners to score, as for --algo, or one TOML config"
    run_flags.add(parser, learners, "the scorecard")
    parser.add_argument(
        "--suite",
        help="quick (the default) and full test whether a learner works; frontier has harder and "
        "harder games, and compares it with our baselines",
    )
    parser.add_argument("--groups", help="run only these groups of tasks, such as precision,crowd")
    parser.add_argument(
        "--draw",
        help="the seed from which the frontier's games are drawn (default 0, the published games); "
        "with a list such as 1,2,3, the comparisons also allow for the luck of the draw",
    )
    parser.add_argument(
        "--all-runs",
        action="store_true",
        default=None,
        help="on the frontier, also do the runs that cannot change a score, because the seed has "
        "already scored 0 on an easier task",
    )
    parser.add_argument(
        "--list", action="store_true", help="print the tasks that this command would run, and stop"
    )


def run(arguments: argparse.Namespace) -> int:
    config = run_flags.config_in(arguments)
    if arguments.list:
        _list_tasks(config, run_flags.given("benchmark", arguments))
        return 0
    scorecard = attrgetter("scorecard")
    results = run_flags.run("benchmark", config, arguments, ["scorecard.json"], scorecard)
    return run_flags.exit_code(results)


def _list_tasks(config: str | None, flags: dict[str, Any]) -> None:
    """Plan the benchmark, and print its tasks. They are the same for any learner."""
    from gathershare.experiments.pipeline import plan_for

    keys, _ = config_file.keys_of(config, default_name="benchmark")
    plan = plan_for("benchmark", {"algo": "q"} | keys, flags)
    for suite in suites.draws_of(plan):
        draw = f", draw {suite.draw}" if suite.has_ladders else ""
        rows = [[task.id, task.goal, _described(task)] for task in suite.tasks]
        terminal.show(f"The {suite.name} suite{draw}:", Table(["task", "goal", "game"], rows))
    sizes = len(plan.tasks), plan.seeds, len(plan.config["rounds"])
    product = " × ".join(map(counted, sizes, ("task", "seed", "budget")))
    each = counted(plan.size // len(plan.learners), "run")
    terminal.show(f"{product} make {'at most ' * plan.stops_early}{each} for each learner.")


def _described(task: Task) -> str:
    game = terminal.describe(task.rules)
    if task.partner:
        game += f"; against {task.partner.name}"
    if task.perturbation and task.perturbation.reward_scale != 1:
        game += f"; rewards are multiplied by {task.perturbation.reward_scale:g}"
    return f"{task.level}: {game}" if task.level else game
