"""`train`, `benchmark` and `load`. Each imports its machinery only when it is called."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from gathershare.experiments.reporting.results import Results

Place: TypeAlias = str | PathLike[str]


def train(
    config: Place | Mapping[str, Any] | None = None, *, ray: str | None = None, **keys: Any
) -> "Results":
    """Train learners on a grid of games, judge every run exactly, and write a run folder.

    Args:
        config: a TOML file, the name of a shipped config, or a dict of its keys.
        ray: the address of a Ray cluster to run on.
        keys: any config key, which overrides the config's. `algo` may hold functions.

    Raises:
        ValueError: for bad input, before any work starts. A failed run is a row, not an error.
    """
    from gathershare.experiments.running.pipeline import run_experiment

    return run_experiment("train", config, keys, ray)


def benchmark(
    algo: Any = None,
    *,
    config: Place | Mapping[str, Any] | None = None,
    ray: str | None = None,
    **keys: Any,
) -> "Results":
    """Score learners on a suite. `algo` is a name, a function or a list. See `train` too."""
    from gathershare.experiments.running.pipeline import run_experiment

    return run_experiment("benchmark", config, {"algo": algo, **keys}, ray)


def load(folder: Place | Sequence[Place], *more: Place) -> "Results":
    """The results in one run folder or several. Loading runs nobody's code."""
    from gathershare.experiments.reporting.results import Results
    from gathershare.experiments.storing.run_folder import RunFolder

    places = [folder, *more] if isinstance(folder, str | PathLike) else [*folder, *more]
    paths = {Path(place).expanduser().resolve(): Path(place).expanduser() for place in places}
    return Results([RunFolder(path) for path in paths.values()])
