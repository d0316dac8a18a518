"""The files that are made from a training folder's archive."""

import tomli_w

from gathershare.experiments.reporting.results import Results
from gathershare.experiments.storing import csv_files
from gathershare.experiments.storing.run_folder import RunFolder, replacing

_HEADER = """\
# The resolved config: `gathershare train` on this file repeats the experiment.
# Unless they are set here, threshold is 1/players and everybody proposes equally often.
"""


def _config(folder: RunFolder) -> str:
    return _HEADER + tomli_w.dumps(folder.manifest["settings"])


def write_config(folder: RunFolder) -> None:
    """Write `config.toml`."""
    with replacing(folder.path / "config.toml") as file:
        file.write(_config(folder))


def write_all(folder: RunFolder) -> Results:
    """Write the report and, once every run is finished, the CSV files."""
    from gathershare.experiments.reporting import training_report

    results = Results(folder)
    if results.done.all():
        csv_files.write_results(folder, results.most_players)
        csv_files.write_curves(folder, results.most_players)
    training_report.write(results, _config(folder))
    return results
