"""Write a run folder's report and figures again, or one report that compares several folders."""

import argparse

from gathershare.experiments import api


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", nargs="+", help="run folders, all made by the same command")
    parser.add_argument("--out", help="where to write (default: the one folder, or a new one)")


def run(arguments: argparse.Namespace) -> None:
    results = api.load(arguments.folders)
    page = results.report(arguments.out)
    print(results)
    print(f"Report: {page}")
