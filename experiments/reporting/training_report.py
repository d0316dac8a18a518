"""The report of a training folder, fitted to what was run."""

from collections.abc import Callable, Iterator

from matplotlib.figure import Figure

from gathershare.envs.core.observations import Observer
from gathershare.envs.theory import solve
from gathershare.experiments.reporting import flow, lines, page, planes, solutions, style, summary
from gathershare.experiments.reporting.page import Section
from gathershare.experiments.reporting.panels import Panel, panels
from gathershare.experiments.reporting.results import Results

MOST_PANELS = 12
_MOST_STATES_SOLVED = 2000


def write(results: Results, config: str) -> None:
    """Write the figures and the page."""
    sections = list(_sections(results)) if results.done.any() else []
    title = results.experiment.title or "gathershare: learned against exact"
    sections.append(Section("Settings", code=config))
    page.write(results.folder, title, summary.subject(results), sections)


def _sections(results: Results) -> Iterator[Section]:
    figures = results.folder.path / "figures"
    every = list(panels(results))
    shown, dimensions = every[:MOST_PANELS], len(every[0].axes)

    def drawn(
        name: str,
        draw: Callable[[Results, Panel], Figure],
        wanted: Callable[[Panel], bool] = lambda _: True,
    ) -> list[style.Picture]:
        pictures = []
        for k, panel in enumerate(shown, 1):
            if wanted(panel):
                figure, file = draw(results, panel), name if len(every) == 1 else f"{name}_{k}"
                pictures.append(style.save(figure, figures, file, figure.axes[0].get_title()))
        return pictures

    yield Section(
        "Verdicts",
        "A run is an equilibrium if no player can gain, in any state, by leaving its most likely "
        "actions. It matches the theory if, besides, it has the phase of the equilibrium that pays "
        "most. NashConv adds up what the players could gain from the start.",
        [summary.verdicts(results)],
        [
            "In brackets, 95% intervals over seeds: Wilson's for the shares of runs, and Student's "
            "t for the seeds' mean NashConv.",
            *summary.caveats(results),
        ],
    )

    tables = [summary.against_theory(results)]
    notes = [f"Figures show the first {MOST_PANELS} of {len(every)} panels. Tables cover all runs."]
    notes *= len(every) > MOST_PANELS
    heading = "Learned against exact phases"
    if dimensions:
        kind = planes if dimensions == 2 else lines
        how = "A cell with stripes is one whose seeds disagree." * (dimensions == 2)
        yield Section(heading, how, tables, notes, drawn("phases", kind.phases))
        yield Section("Distance from equilibrium", pictures=drawn("nash_conv", kind.nash_conv))
    else:
        if len(results.games) == 1 and Observer(results.first_game).states <= _MOST_STATES_SOLVED:
            solution = solve(results.first_game)
            tables.append(solutions.equilibria(solution))
            notes.append(solutions.completeness(solution))
        yield Section(heading, "", tables, notes)
        if paths := drawn("paths", flow.paths, lambda p: flow.fits(results.games[p.games.item()])):
            yield Section(
                "Paths",
                "Grey arrows show where each player's exact gradient leads if responders accept. "
                "Greedy learners jump between the corners, and start at (1, 1).",
                notes=[f"The first {flow.MOST_PATHS} seeds are drawn."]
                * (results.experiment.seeds > flow.MOST_PATHS),
                pictures=paths,
            )

    if (picked := summary.selection(results)).rows:
        maps = drawn(
            "selection",
            planes.selection,
            lambda p: dimensions == 2 and bool(results.contested[p.games].any()),
        )
        yield Section(
            "Which equilibrium was picked",
            f"In {summary.counted(int(results.contested.sum()), 'game')}, selfishness is an "
            "equilibrium beside the theory's, which pays more.",
            [picked],
            pictures=maps,
        )
    yield Section(
        "Learning curves",
        "Exact at each checkpoint, not sampled from play. Bands are 95% intervals over seeds.",
        pictures=[
            style.save(figure, figures, f"curve_{what.lower()}", figure.axes[0].get_title())
            for what, figure in lines.curves(results).items()
        ],
    )
