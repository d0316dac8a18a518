"""The results of run folders, in the class that reports their kind of experiment."""

from collections.abc import Sequence
from importlib import import_module

from gathershare.envs.core.errors import BadInput
from gathershare.experiments.reporting.results import Results
from gathershare.experiments.storing.run_folder import RunFolder

_CLASSES = {
    "train": ("reporting.training_results", "TrainingResults"),
    "benchmark": ("reporting.scorecard.results", "BenchmarkResults"),
    "check": ("checking.results", "CheckResults"),
    "tournament": ("reporting.tournament.results", "TournamentResults"),
}
"""Each is imported only when it is needed, which keeps the other commands quick to start."""


def results_in(folders: Sequence[RunFolder]) -> Results:
    """The results of some folders, which must be of one kind."""
    kinds = list(dict.fromkeys(folder.plan.kind for folder in folders))
    if len(kinds) != 1:
        raise BadInput(f"give folders of one kind, not of {' and '.join(kinds) or 'none'}")
    if kinds[0] not in _CLASSES:
        raise BadInput(f"{folders[0].path} holds a {kinds[0]}, which is new: upgrade gathershare")
    module, name = _CLASSES[kinds[0]]
    results: Results = getattr(import_module(f"gathershare.experiments.{module}"), name)(folders)
    return results
