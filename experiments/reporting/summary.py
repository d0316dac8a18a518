"""The tables and sentences that the terminal and the report share."""

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.results import PHASES, Results, over_seeds, share
from gathershare.experiments.reporting.terminal import Table

_MOST_GAMES_LISTED = 24


def _rate(verdicts: Array) -> str:
    known = verdicts[~np.isnan(verdicts)]
    if not known.size:
        return "not known"
    mean, low, high = (100 * x for x in share(int(known.sum()), known.size))
    # One miss in thousands must not read as none.
    return f"{min(mean, 100 if known.all() else 99.9):.1f}% ({low:.1f}–{high:.1f})"


def _tally(verdicts: Array) -> str:
    known = verdicts[~np.isnan(verdicts)]
    return f"{int(known.sum()):,} of {known.size:,}" if known.size else "not known"


def _phases(phases: Array) -> str:
    counts = [(int((phases == k).sum()), phase) for k, phase in enumerate(PHASES)]
    return ", ".join(f"{count:,} {phase}" for count, phase in sorted(counts)[::-1] if count)


def counted(count: int, noun: str) -> str:
    """A count with its noun."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def subject(results: Results) -> str:
    """What was run, on one line."""
    experiment, varied = results.experiment, results.varied
    sizes = zip(results.phase.shape, ("game", "learner", "seed"), strict=True)
    hidden = [*varied, "specialization"] if "players" in varied else varied
    fixed = terminal.describe(results.first_game, without=hidden)
    over = f"; over {', '.join(varied)}" if experiment.grid.size > 1 else ""
    return f"{' × '.join(counted(*size) for size in sizes)}: {fixed}{over}"


def verdicts(results: Results) -> Table:
    """Both verdicts and NashConv for each learner, with 95% intervals."""
    rows = []
    for k, algo in enumerate(results.algos):
        if not (done := results.done[:, k]).any():
            continue
        by_seed = np.ma.masked_invalid(results.nash_conv[:, k]).mean(axis=0).filled(np.nan)
        mean, low, high = over_seeds(by_seed)
        spread = "" if np.isnan(high) else f" ({max(0.0, float(low)):.2g}–{high:.2g})"
        rates = _rate(results.stable[:, k]), _rate(results.matches[:, k])
        rows.append([algo, f"{done.sum():,}", *rates, f"{mean:.2g}{spread}"])
    return Table(["learner", "runs", "is an equilibrium", "matches theory", "mean NashConv"], rows)


def _row(results: Results, games: Array | int, k: int) -> list[str]:
    theory = np.ravel(results.theory[games, k][results.done[games, k]])[0]
    return [
        results.algos[k],
        "not known" if np.isnan(theory) else PHASES[int(theory)],
        _phases(results.phase[games, k]),
        _tally(results.stable[games, k]),
        _tally(results.matches[games, k]),
    ]


_AGAINST = ["learner", "theory", "learned", "is an equilibrium", "matches theory"]


def against_theory(results: Results) -> Table:
    """Learned against theory: by game while that is short, and else by the theory's phase."""
    few = results.experiment.grid.size * len(results.algos) <= _MOST_GAMES_LISTED
    return _by_game(results) if few else _by_theory(results)


def _by_game(results: Results) -> Table:
    """A row for each game and learner."""
    rows = [
        [terminal.value_text(getattr(results.games[game], name)) for name in results.varied]
        + _row(results, game, k)
        for game, k in np.argwhere(results.done.any(axis=2)).tolist()
    ]
    return Table([*results.varied, *_AGAINST], rows)


def _by_theory(results: Results) -> Table:
    """A row for each learner and theory's phase."""
    rows = []
    for k in range(len(results.algos)):
        theory = np.where(results.done[:, k], np.nan_to_num(results.theory[:, k], nan=3), -1)
        for phase in range(4):
            if (games := (theory == phase).any(axis=1)).any():
                rows.append(_row(results, games, k))
    return Table(_AGAINST, rows)


def selection(results: Results) -> Table:
    """Where a selfish equilibrium competes with the theory's: which one each learner picked."""
    rows = []
    for k, algo in enumerate(results.algos):
        done = results.done[results.contested, k]
        stable, matches = (x[results.contested, k][done] for x in (results.stable, results.matches))
        if done.any():
            picks = (matches, stable - matches, 1 - stable)
            rows.append([algo, f"{done.sum():,}", *map(_rate, picks)])
    return Table(["learner", "runs", "the theory's", "another equilibrium", "none"], rows)


def caveats(results: Results) -> list[str]:
    """What a reader should know before quoting the verdicts."""
    unseen = int(np.nansum(results.reachable - results.stable))
    if not unseen:
        return []
    return [
        f"Of the runs that are no equilibrium, {unseen:,} fail only in states that no play can "
        "reach (column holds_where_reachable)."
    ]
