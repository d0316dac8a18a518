"""Train independent learners on a grid of games, and judge every run exactly."""

import argparse

from gathershare.agents.catalogue import LEARNERS
from gathershare.experiments.commands import game_flags
from gathershare.experiments.planning import config_file
from gathershare.experiments.planning.experiment import KEYS, Experiment
from gathershare.experiments.reporting import outputs, summary, terminal
from gathershare.experiments.reporting.results import Results
from gathershare.experiments.running import long_run, sweep
from gathershare.experiments.storing import run_folder


def configure(parser: argparse.ArgumentParser) -> None:
    names = ", ".join(config_file.shipped())
    parser.add_argument("config", nargs="?", help=f"a TOML file, or one of: {names}")
    parser.add_argument("--algo", help=f"one or more of {', '.join(LEARNERS)} (default q)")
    parser.add_argument("--seeds", help="how many seeds (default 4)")
    parser.add_argument("--rounds", help="the training budget of each run")
    parser.add_argument("--checkpoints", help="points on each learning curve (default 20)")
    parser.add_argument("--title", help="the heading of the report")
    long_run.add_flags(parser)
    game_flags.add(parser, "Each takes a value, a list a,b,c or start:stop:count.")


def run(arguments: argparse.Namespace) -> None:
    source = None if arguments.config is None else config_file.find(arguments.config)
    config, flags = config_file.read(source) if source else {}, game_flags.given(arguments, KEYS)
    experiment, settings = Experiment(config, flags), config | flags
    fingerprint = experiment.fingerprint()
    for learner, _ in experiment.learners.values():
        learner.require_installed()
    cores = long_run.executor(settings.get("workers"), arguments.ray)

    path = run_folder.place(settings.get("out"), source.stem if source else "run")
    with run_folder.claim(
        path, "train", fingerprint, experiment.size, experiment.resolved()
    ) as folder:
        if not folder.manifest["finished"]:
            outputs.write_config(folder)
        written = long_run.complete(
            folder,
            cores,
            lambda done: sweep.jobs(s for s in experiment.specs() if s.number not in done),
            outputs.write_all,
        )
    results = written or Results(folder)
    print(summary.subject(results))
    terminal.print_table(*summary.against_theory(results))
    terminal.print_table(*summary.verdicts(results))
    for caveat in summary.caveats(results):
        print(caveat)
    print(f"Report:   {path / 'report.html'}")
    print(f"Results:  {path / 'results.csv'}")
    print(f"Figures:  {path / 'figures'}")
