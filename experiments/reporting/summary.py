"""The tables and sentences that the terminal and the report share."""

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.experiments.reporting import intervals, terminal
from gathershare.experiments.reporting.result_grid import PHASES, ResultGrid, coordinate
from gathershare.experiments.reporting.terminal import Table, counted

_MOST_GAMES_LISTED = 24


def _rate(verdicts: Array) -> str:
    known = verdicts[~np.isnan(verdicts)]
    if not known.size:
        return "not known"
    mean, low, high = (100 * x for x in intervals.share(known.mean(), known.size))
    # One miss in thousands must not read as none.
    return f"{min(mean, 100 if known.all() else 99.9):.1f}% ({low:.1f}–{high:.1f})"


def _count(verdicts: Array) -> str:
    known = verdicts[~np.isnan(verdicts)]
    return f"{int(known.sum()):,} of {known.size:,}" if known.size else "not known"


def _undecided(grid: ResultGrid, games: Array | slice | int, k: int) -> list[str]:
    """The last cell of a row, in a table that needs it."""
    return [f"{np.nansum(grid.undecided[games, k]):,.0f}"] if np.nansum(grid.undecided) else []


def _table(grid: ResultGrid, header: list[str], rows: list[list[str]]) -> Table:
    return Table([*header, "undecided"] if np.nansum(grid.undecided) else header, rows)


def subject(grid: ResultGrid) -> str:
    """What was run, on one line."""
    sizes = (
        counted(len(grid.tasks), "game"),
        counted(len(grid.labels), "learner"),
        counted(grid.seeds, "seed"),
    )
    budgets = " or ".join(f"{rounds:,}" for rounds in sorted(set(grid.budgets)))
    first, varied = grid.tasks[0], grid.varied
    fixed = terminal.describe(
        first.rules, [*varied, "specialization"] if "players" in varied else varied
    )
    if first.id:
        fixed = f"task {first.id}, {fixed}"
    if first.partner and "partner" not in varied:
        fixed += f", against {first.partner.name}"
    over = f"; over {', '.join(varied)}" if varied else ""
    return f"{' × '.join(sizes)}, {budgets} rounds a run: {fixed}{over}"


def _verdict_columns(grid: ResultGrid) -> dict[str, Array]:
    if grid.has_partner:
        return {"best-responds": grid.stable}
    columns = {"is an equilibrium": grid.stable}
    if grid.has_memory.any():
        columns["is Nash from the start"] = grid.nash
    if not grid.has_memory[:-1].all():
        columns["matches theory"] = grid.matches
    return columns


def verdicts(grid: ResultGrid) -> Table:
    """For each learner: the verdicts with 95% intervals, and NashConv with its seeds' range."""
    columns = _verdict_columns(grid)
    rows = []
    for k, label in enumerate(grid.labels):
        done = grid.done[:, k]
        if not done.any():
            continue
        failed = int(grid.failed[:, k].sum())
        runs = f"{done.sum():,}" + (f" ({failed:,} failed)" if failed else "")
        rates = [_rate(column[:, k]) for column in columns.values()]
        rows.append(
            [
                label,
                runs,
                *rates,
                _distance(grid.nash_conv[:, k]),
                *_undecided(grid, slice(None), k),
            ]
        )
    return _table(grid, ["learner", "runs", *columns, f"mean {grid.distance}"], rows)


def _distance(runs: Array) -> str:
    """A rare bad run makes most of the mean, so a few seeds give no sound interval."""
    known = np.ma.masked_invalid(runs)
    by_seed = known.mean(axis=0).compressed()
    if len(by_seed) < 2:
        return f"{known.mean():.2g}" if len(by_seed) else "-"
    return f"{known.mean():.2g}; worst seed {by_seed.max():.2g}"


def _row(grid: ResultGrid, games: Array | int, k: int) -> list[str]:
    theory = np.ravel(grid.theory[games])[0]
    counts = [
        (int((grid.phase[games, k] == p).sum()), str(phase)) for p, phase in enumerate(PHASES)
    ]
    counts = [*sorted(counts, reverse=True), (int(grid.failed[games, k].sum()), "failed")]
    found = [_count(column[games, k]) for column in _verdict_columns(grid).values()]
    found += _undecided(grid, games, k)
    return [
        grid.labels[k],
        "not known" if np.isnan(theory) else PHASES[int(theory)],
        ", ".join(f"{count:,} {what}" for count, what in counts if count),
        *found,
    ]


def against_theory(grid: ResultGrid) -> Table:
    """Learned against theory: by game while that is short, and else by the theory's phase."""
    exact = "best response" if grid.has_partner else "theory"
    is_done = np.asarray(grid.done.any(axis=2))
    header = ["learner", exact, "learned", *_verdict_columns(grid)]
    if len(grid.tasks) * len(grid.labels) <= _MOST_GAMES_LISTED:
        rows = [
            [terminal.value_text(coordinate(grid.tasks[game], name), 4) for name in grid.varied]
            + _row(grid, game, k)
            for game, k in np.argwhere(is_done).tolist()
        ]
        return _table(grid, [*grid.varied, *header], rows)
    rows = []
    for k in range(len(grid.labels)):
        for phase in range(len(PHASES) + 1):
            games = is_done[:, k] & (np.nan_to_num(grid.theory, nan=len(PHASES)) == phase)
            if games.any():
                rows.append(_row(grid, games, k))
    return _table(grid, header, rows)


def selection(grid: ResultGrid) -> Table:
    """Where a selfish equilibrium competes with the theory's: which one each learner picked."""
    rows = []
    for k, label in enumerate(grid.labels):
        done = grid.done[grid.contested, k]
        stable, matches = (x[grid.contested, k][done] for x in (grid.stable, grid.matches))
        if done.any():
            picks = [_rate(x) for x in (matches, stable - matches, 1 - stable)]
            picks += _undecided(grid, grid.contested, k)
            rows.append([label, f"{done.sum():,}", *picks])
    return _table(grid, ["learner", "runs", "the theory's", "another equilibrium", "none"], rows)


def holding(grid: ResultGrid) -> Table:
    """In games with memory: the runs that are Nash and generous, by what holds that up."""
    rows = [
        [label, *(_count(x[grid.has_memory, k]) for x in (grid.by_need, grid.by_reciprocity))]
        for k, label in enumerate(grid.labels)
    ]
    return Table(["learner", "generous by need", "generous by reciprocity"], rows)


def failures(grid: ResultGrid) -> Table:
    """The runs that raised, hung or crashed."""
    rows = [[label, f"{runs:,}", reason] for (label, reason), runs in grid.failures.items()]
    return Table(["learner", "runs", "reason"], rows)


def caveats(grid: ResultGrid) -> list[str]:
    """What a reader should know before quoting the verdicts."""
    notes = []
    if grid.failures:
        notes.append(
            f"{counted(int(grid.failed.sum()), 'run')} failed. They count against every share, "
            f"but have no {grid.distance} and no curve."
        )
    if np.nansum(grid.undecided):
        notes.append(
            "An undecided run has a decision whose most likely action has a chance under 75%, "
            "so its verdicts may be luck."
        )
    if unseen := int(np.nansum(grid.reachable - grid.stable)):
        notes.append(
            f"Of the runs that are no equilibrium, {unseen:,} fail only in states that no play can "
            "reach (column holds_where_reachable)."
        )
    if grid.declared:
        notes.append(f"Rounds were declared, not counted, by {', '.join(sorted(grid.declared))}.")
    return notes
