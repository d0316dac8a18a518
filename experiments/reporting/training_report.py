"""The report of training runs, fitted to what was run."""

from collections.abc import Callable, Iterator
from functools import partial

from matplotlib.figure import Figure

from gathershare.envs.core.observations import Observer
from gathershare.envs.theory import solve
from gathershare.experiments.reporting import (
    flow,
    lines,
    memory_figures,
    planes,
    solutions,
    summary,
)
from gathershare.experiments.reporting.page import Plot, Section
from gathershare.experiments.reporting.panels import Panel, panels, slug
from gathershare.experiments.reporting.result_grid import ResultGrid
from gathershare.experiments.reporting.terminal import counted

MOST_PANELS = 12
_MOST_STATES_SOLVED = 2000
_VERDICTS = (
    "A run is an equilibrium if no player can gain, in any state, by leaving its most likely "
    "actions. It matches the theory if, besides, it has the phase of the equilibrium that pays "
    "most. NashConv adds up what the players could gain from the start."
)
_VERDICTS_AGAINST_PARTNER = (
    "The learner is judged alone. It best-responds if its most likely actions are worth as much, "
    "from the start, as any play against this partner. Its regret is what it could gain."
)
_CELLS = (
    "One cell is one game, in the colour of the phase in which most of its seeds ended; "
    "a tie goes to the less generous."
)


def sections(grid: ResultGrid) -> Iterator[Section]:
    """The report from top to bottom. No figure is drawn until it is asked for."""
    if not grid.done.any():
        return
    every = list(panels(grid))

    def plots(
        name: str, draw: Callable[[ResultGrid, Panel], Figure], wanted: list[Panel]
    ) -> list[Plot]:
        named: dict[str, Plot] = {}
        for panel in wanted[:MOST_PANELS]:
            file = name if len(every) == 1 else f"{name}_{slug(panel.title)}"
            file += f"_{len(named)}" if file.lower() in named else ""
            named[file.lower()] = Plot(file, partial(draw, grid, panel))
        return list(named.values())

    yield Section(
        "Verdicts",
        _VERDICTS_AGAINST_PARTNER if grid.has_partner else _VERDICTS,
        [summary.verdicts(grid)],
        ["In brackets, 95% Clopper-Pearson intervals over the runs.", *summary.caveats(grid)],
        [Plot("learners", partial(lines.learners, grid))] if len(grid.labels) > 1 else [],
    )
    if grid.failures:
        yield Section("Failures", "traceback.txt has the first in full.", [summary.failures(grid)])
    if grid.failed.sum() == grid.done.sum():
        return

    heading = "Learned against exact phases"
    tables = [summary.against_theory(grid)]
    notes = []
    if len(every) > MOST_PANELS:
        notes.append(
            f"Figures show the first {MOST_PANELS} of {len(every)} panels. Tables cover all runs."
        )
    dimensions = len(every[0].axes)
    if dimensions:
        kind, how = (planes, _CELLS) if dimensions == 2 else (lines, "")
        yield Section(heading, how, tables, notes, plots("phases", kind.phases, every))
        yield Section("Distance from equilibrium", plots=plots("nash_conv", kind.nash_conv, every))
    else:
        is_small = Observer(grid.games[0]).states <= _MOST_STATES_SOLVED
        if len(grid.games) == 1 and is_small and not grid.has_partner:
            solution = solve(grid.games[0])
            tables.append(solutions.equilibria(solution, digits=3))
            notes.append(solutions.completeness(solution))
        yield Section(heading, "", tables, notes)
        if fitting := [panel for panel in every if flow.fits(grid, panel)]:
            yield Section(
                "Paths",
                "Grey arrows show where each player's exact gradient leads if responders accept. "
                "Greedy learners jump between the corners. "
                f"At most {flow.MOST_PATHS} seeds are drawn.",
                plots=plots("paths", flow.paths, fitting),
            )

    picked = summary.selection(grid)
    if picked.rows:
        contested = [p for p in every if dimensions == 2 and grid.contested[p.games].any()]
        yield Section(
            "Which equilibrium was picked",
            f"In {counted(int(grid.contested.sum()), 'game')}, selfishness is an equilibrium "
            "beside the theory's, which pays more.",
            [picked],
            plots=plots("selection", planes.selection, contested),
        )
    if grid.has_memory.any():
        yield _reciprocity(grid, every)
    files = {"generosity": "generosity", "value": "value", "distance": grid.distance.lower()}
    yield Section(
        "Learning curves",
        "Exact at each checkpoint, not sampled from play.",
        plots=[Plot(f"curve_{file}", partial(lines.curves, grid, f)) for f, file in files.items()],
    )


def _reciprocity(grid: ResultGrid, every: list[Panel]) -> Section:
    plots = []
    if with_regions := [p for p in every if memory_figures.has_regions(grid, p)][:22]:
        plots.append(Plot("reciprocity", partial(memory_figures.regions, grid, with_regions), True))
    for k, label in enumerate(grid.labels[:MOST_PANELS]):
        if len(memory_figures.runs_to_provoke(grid, k)[0]):
            name = "aftermath" if len(grid.labels) == 1 else f"aftermath_{slug(label)}"
            plots.append(Plot(name, partial(memory_figures.response, grid, k)))
    return Section(
        "Reciprocity",
        "Generosity is held up by need if it would pay against a partner who never retaliates, and "
        "else by reciprocity. A dip in player_1's generosity after the forced split "
        "is retaliation.",
        [] if grid.has_partner else [summary.holding(grid)],
        [f"Responses are exact, and averaged over at most {memory_figures.MOST_RUNS} runs."],
        plots,
    )
