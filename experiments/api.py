"""The experiments, and `load`. Each imports its machinery only when it is called."""

from collections.abc import Mapping, Sequence
from itertools import permutations
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, cast

if TYPE_CHECKING:
    from gathershare.experiments.checking.check_results import CheckResults
    from gathershare.experiments.reporting.results import Results
    from gathershare.experiments.tournaments.tournament_results import TournamentResults

Place: TypeAlias = str | PathLike[str]


def train(
    config: Place | Mapping[str, Any] | None = None, *, ray: str | None = None, **keys: Any
) -> "Results":
    """Train learners on a grid of games, judge every run exactly, and write a run folder.

    Args:
        config: a TOML file, the name of a shipped config, or a dict of its keys.
        ray: the address of a Ray cluster to run on.
        keys: any config key, which overrides the config's. `algo` may hold functions,
            agent classes and `Program`s, and so may `partner`. `variant` may be a subclass of
            `Variant`, an instance, or a name; its fields go in `set={"variant.lean": [0.4, 0.8]}`.

    Raises:
        ValueError: for bad input, before any work starts. A failed run is a row, not an error.
    """
    from gathershare.experiments.pipeline import run_experiment

    return run_experiment("train", config, keys, ray)


def benchmark(
    algo: Any = None,
    *,
    config: Place | Mapping[str, Any] | None = None,
    ray: str | None = None,
    **keys: Any,
) -> "Results":
    """Score learners on a suite. `algo` and the rest are as for `train`."""
    from gathershare.experiments.pipeline import run_experiment

    return run_experiment("benchmark", config, {"algo": algo, **keys}, ray)


def check(
    algo: Any = None,
    *,
    config: Place | Mapping[str, Any] | None = None,
    ray: str | None = None,
    **keys: Any,
) -> "CheckResults":
    """Look for known bugs in one learner, by training it on small games with known answers.

    In a test, write `found = check(my_function)` and `assert found.passed, found`.

    Args:
        algo: a name, `module:function`, a training function, an agent class or a `Program`.
        keys: `rounds`, `seeds`, `set`, `out` and so on, as for `train`. `allow` lists faults that
            are deliberate choices of yours.
    """
    from gathershare.experiments.pipeline import run_experiment

    return cast("CheckResults", run_experiment("check", config, {"algo": algo, **keys}, ray))


def tournament(
    algo: Any = None,
    *,
    config: Place | Mapping[str, Any] | None = None,
    ray: str | None = None,
    **keys: Any,
) -> "TournamentResults":
    """Let every pair of the learners in the list `algo` learn together, on a grid of games.

    Scripted players may enter too. The other arguments are those of `train`.
    """
    from gathershare.experiments.pipeline import run_experiment

    results = run_experiment("tournament", config, {"algo": algo, **keys}, ray)
    return cast("TournamentResults", results)


def load(folder: Place | Sequence[Place], *more: Place) -> "Results":
    """The results in one run folder or several. Loading runs nobody's code."""
    from gathershare.envs.core.errors import BadInput
    from gathershare.experiments.kinds import kind_named
    from gathershare.experiments.plan import changed_variant
    from gathershare.experiments.storing.run_folder import RunFolder

    places = [folder, *more] if isinstance(folder, str | PathLike) else [*folder, *more]
    paths = {Path(place).expanduser().resolve(): Path(place).expanduser() for place in places}
    folders = [RunFolder(path) for path in paths.values()]
    kinds = list(dict.fromkeys(folder.plan.kind for folder in folders))
    if len(kinds) != 1:
        raise BadInput(f"give folders of one kind, not of {' and '.join(kinds) or 'none'}")
    for one, other in permutations(folders, 2):
        if variant := changed_variant(one.plan.tasks, other.plan.tasks):
            raise BadInput(
                f"the variant {variant} was changed between {one.path} and {other.path}, so their "
                "runs are of different games: report each folder alone"
            )
    return cast("Results", kind_named(kinds[0]).results(folders))
