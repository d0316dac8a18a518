"""Look for the common bugs in a learner, by training it on small games with known answers.

A learner is module:function for a function train(make_env, rounds, seed) -> policies, or a built-in
one. The exit code is 0 if it passes, 1 if something is wrong, and 3 if it is undecided.
"""

import argparse

from gathershare.experiments.checking.faults import FAULTS
from gathershare.experiments.cli import run_flags
from gathershare.experiments.messages import say
from gathershare.experiments.planning import config_file, steps
from gathershare.experiments.reporting import terminal

_EXIT_CODES = {"passed": 0, "undecided": 3}


def configure(parser: argparse.ArgumentParser) -> None:
    run_flags.add(parser, "one learner, as for --algo, or a TOML config", "the findings")
    parser.add_argument(
        "--allow",
        action="append",
        metavar="FAULT",
        help=f"faults that are deliberate choices of yours, as a list a,b: {', '.join(FAULTS)}",
    )
    parser.add_argument(
        "--probe",
        metavar="NAME[:SEED]",
        help="run only this game and seed, in the foreground, with no time limit and no folder",
    )


def run(arguments: argparse.Namespace) -> int:
    arguments.allow = run_flags.names_in(arguments.allow or []) or None
    config = run_flags.config_in(arguments)
    if arguments.probe:
        return _run_one_probe(config, arguments)
    found = run_flags.run("check", config, arguments, document=lambda found: found.findings)
    return _EXIT_CODES.get(found.findings["outcome"], 1)


def _run_one_probe(config: str | None, arguments: argparse.Namespace) -> int:
    """Train once in this process, and show the choice beside the exact answer."""
    from gathershare.experiments.checking import reproduction
    from gathershare.experiments.checking.answers import chance_of_right
    from gathershare.experiments.checking.evidence import RIGHT_FROM
    from gathershare.experiments.pipeline import plan_for
    from gathershare.experiments.running.jobs import Job

    task, seed = reproduction.task_and_seed(arguments.probe)
    keys, _ = config_file.keys_of(config, "check")
    plan = plan_for("check", keys, run_flags.given("check", arguments))
    steps.require_runnable(plan)
    run = plan.run(0)._replace(task=task, seed=seed)
    [result] = Job((run,)).run()
    record = result.record
    found = reproduction.of_run(run.learner, task, record)
    if record["failure"]:
        say(record.get("traceback", record["failure"]))
    if arguments.json:
        terminal.print_json(found)
    else:
        terminal.show(*reproduction.in_words(found))
    return int(bool(record["failure"]) or chance_of_right(task, record) < RIGHT_FROM)
