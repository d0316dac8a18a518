"""The tables and sentences on training runs, which the terminal and the page share."""

from collections.abc import Iterator

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.experiments.reporting import intervals, terminal
from gathershare.experiments.reporting.terminal import Table, counted
from gathershare.experiments.training.exact_phases import PHASES
from gathershare.experiments.training.result_grid import ResultGrid

_MOST_GAMES_LISTED = 24


def for_terminal(grid: ResultGrid) -> Iterator[str | Table]:
    """What `train` prints, but for the failures."""
    yield against_theory(grid)
    yield verdicts(grid)
    if grid.has_preferences or grid.has_learning_partner:
        yield food(grid)
    if grid.has_memory.any() and not grid.has_fixed_partner:
        yield holding(grid)
    yield from caveats(grid)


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
    """The cell that counts a row's undecided runs. Tables have that column only if some run is."""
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
    if grid.has_partner and "partner" not in varied:
        who = "learning beside" if grid.has_learning_partner else "against"
        fixed += f", {who} {grid.points[0]['partner']}"
    over = f"; over {', '.join(varied)}" if varied else ""
    return f"{' × '.join(sizes)}, {budgets} rounds a run: {fixed}{over}"


def _verdict_columns(grid: ResultGrid) -> dict[str, Array]:
    if grid.has_fixed_partner:
        return {"is a best response": grid.stable}
    columns = {"is an equilibrium": grid.stable}
    if grid.has_memory.any():
        columns["is Nash from the start"] = grid.nash
    if not grid.has_memory[:-1].all():
        columns["matches theory"] = grid.matches
    return columns


def verdicts(grid: ResultGrid) -> Table:
    """For each learner: the verdicts with 95% intervals, and the mean NashConv or regret."""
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
                _mean_distance(grid.distance_to_average[:, k]),
                *_undecided(grid, slice(None), k),
            ]
        )
    return _table(grid, ["learner", "runs", *columns, f"mean {grid.mean_distance_name}"], rows)


def _mean_distance(runs: Array) -> str:
    """It has no interval: one rare bad run makes most of the mean, which few seeds cannot show."""
    known = np.ma.masked_invalid(runs)
    by_seed = known.mean(axis=0).compressed()
    if len(by_seed) < 2:
        return f"{known.mean():.2g}" if len(by_seed) else "-"
    return f"{known.mean():.2g}; worst seed {by_seed.max():.2g}"


def _row(grid: ResultGrid, games: Array | int, k: int) -> list[str]:
    theory = np.ravel(grid.theory[games, k])[0]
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
    """What was learned beside the theory: for each game if they are few, or else for each phase."""
    exact = "best response" if grid.has_fixed_partner else "theory"
    is_done = np.asarray(grid.done.any(axis=2))
    header = ["learner", exact, "learned", *_verdict_columns(grid)]
    if len(grid.tasks) * len(grid.labels) <= _MOST_GAMES_LISTED:
        rows = [
            [terminal.value_text(grid.points[game][name], 4) for name in grid.varied]
            + _row(grid, game, k)
            for game, k in np.argwhere(is_done).tolist()
        ]
        return _table(grid, [*grid.varied, *header], rows)
    rows = []
    for k in range(len(grid.labels)):
        theory = np.nan_to_num(grid.theory[:, k], nan=len(PHASES))
        for phase in range(len(PHASES) + 1):
            games = is_done[:, k] & (theory == phase)
            if games.any():
                rows.append(_row(grid, games, k))
    return _table(grid, header, rows)


def food(grid: ResultGrid) -> Table:
    """For each learner, and each partner: what the final policies eat, as means over the runs."""
    columns = {"welfare": grid.welfare, "equality": grid.equality}
    if grid.has_partner:
        columns = {"learner eats": grid.own_food, "partner eats": grid.partners_food, **columns}
    partners = np.array([*(point["partner"] for point in grid.points), ""], object)
    rows = []
    for k, label in enumerate(grid.labels):
        for partner in dict.fromkeys(partners[:-1]):
            runs = (partners == partner)[:, None] & grid.done[:, k] & ~grid.failed[:, k]
            if runs.any():
                means = [f"{column[:, k][runs].mean():.3f}" for column in columns.values()]
                rows.append([label, *([partner] if partner else []), *means])
    return Table(["learner", *(["partner"] if grid.has_partner else []), *columns], rows)


def selection(grid: ResultGrid) -> Table:
    """Where a selfish equilibrium competes with the theory's: which one each learner picked."""
    rows = []
    for k, label in enumerate(grid.labels):
        contested = grid.contested[:, k]
        done = grid.done[contested, k]
        stable, matches = (x[contested, k][done] for x in (grid.stable, grid.matches))
        if done.any():
            picks = [_rate(x) for x in (matches, stable - matches, 1 - stable)]
            rows.append([label, f"{done.sum():,}", *picks, *_undecided(grid, contested, k)])
    return _table(grid, ["learner", "runs", "the theory's", "another equilibrium", "none"], rows)


def holding(grid: ResultGrid) -> Table:
    """In games with memory: the runs that end generous in a Nash equilibrium, and why they do."""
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
    if grid.has_preferences:
        notes.append(
            f"Where players have social preferences, the verdicts, the theory and "
            f"{grid.distance_name} are in the rewards that they feel. Values and welfare are food."
        )
    if grid.has_learning_partner:
        notes.append("The partner learned too, so each verdict is on both final policies together.")
    if grid.discounts_differ:
        notes.append(
            f"The games have different discounts γ, so each run's {grid.distance_name} is "
            "multiplied by 1−γ before the mean is taken."
        )
    if grid.failures:
        notes.append(
            f"{counted(int(grid.failed.sum()), 'run')} failed. A failed run counts as a no in "
            f"every verdict, and has no {grid.distance_name} and no learning curve."
        )
    if np.nansum(grid.undecided):
        notes.append(
            "An undecided run is one in which, in some state, the most likely action has a "
            "probability under 75%. The verdicts judge that action, so they may be luck."
        )
    if unseen := int(np.nansum(grid.reachable - grid.stable)):
        notes.append(
            f"Of the runs that are no equilibrium, {unseen:,} are wrong only in states that play "
            "can never reach. The column holds_where_reachable in results.csv marks them."
        )
    return notes + grid.rounds_played.notes()
