"""The report of training runs, fitted to what was run."""

from collections.abc import Callable, Iterator
from functools import partial

from matplotlib.figure import Figure

from gathershare.envs.core.observations import Observer
from gathershare.envs.theory import solve
from gathershare.experiments.reporting import glossary, solutions
from gathershare.experiments.reporting.page import Plot, Section, only_the_first
from gathershare.experiments.reporting.terminal import counted
from gathershare.experiments.training import flow, lines, memory_figures, planes, summary
from gathershare.experiments.training.panels import Panel, panels, slug
from gathershare.experiments.training.result_grid import ResultGrid

MOST_PANELS = 12
_MOST_PANELS_OF_REGIONS = 22
_MOST_STATES_SOLVED = 2000
_OPENING = (
    "This page shows what learners ended up doing in it, beside the exact answers that the theory "
    "gives."
)
_VERDICTS = (
    "Each run is judged by the most likely actions of its final policies. It is an equilibrium if "
    "no player, in any state, would gain by acting otherwise. It matches the theory if it also has "
    "the phase of the equilibrium in which the players eat most."
)
_VERDICTS_AGAINST_PARTNER = (
    "The learner is judged alone, against its partner's policy. Its final policy is a best "
    "response if no other policy would earn more against this partner than its most likely actions "
    "do. Its regret is how much more a best response would earn than the policy as it is."
)
_INTERVALS = "In brackets are 95% confidence intervals over the runs (Clopper-Pearson)."
_CELLS = (
    "In the figures, each cell is one game, coloured by the phase in which most of its seeds "
    "ended. In a tie it gets the less generous phase."
)
_FOOD = (
    "Welfare is the food a round of all the players together. Equality is 1 minus the Gini "
    "coefficient of their food: it is 1 if all eat the same, and 0.5 if one of two eats everything."
)
_PATHS = (
    "Each path shows how one seed's players changed during training. The grey arrows show the way "
    "in which each player would improve its own value fastest, if every offer is accepted. "
    "Learners such as Q-learning, which always take their best action, jump between the corners."
)
_RECIPROCITY = (
    "Generosity rests on need if it would pay even with a partner who never retaliates, because a "
    "well-fed partner gathers more. Otherwise it rests on reciprocity: the threat of retaliation. "
    "To test for that, we force player_0 to be selfish once, and see whether player_1 shares less."
)
_HOW_TO_GET_A_CURVE = (
    "To get a learning curve from your own function, let it `yield` its policies now and then "
    "during training, instead of only returning them at the end. A built-in learner needs "
    "`--checkpoints` of 2 or more."
)

Draw = Callable[[ResultGrid, Panel], Figure]


def sections(grid: ResultGrid) -> Iterator[Section]:
    """The report from top to bottom. No figure is drawn until it is asked for."""
    yield glossary.opening(_OPENING, "food a round", *["felt rewards"] * grid.has_preferences)
    if not grid.done.any():
        return
    yield _verdicts(grid)
    if grid.failures:
        where = "The file traceback.txt in the run folder has the first failure in full."
        yield Section("Failures", where, [summary.failures(grid)])
    if grid.failed.sum() == grid.done.sum():
        return
    every = list(panels(grid))
    yield from _on_a_grid(grid, every) if every[0].axes else _on_single_games(grid, every)
    yield Section("Food", _FOOD, [summary.food(grid)])
    if (picked := summary.selection(grid)).rows:
        contested = [
            p for p in every if len(p.axes) == 2 and grid.contested[p.games, p.learner].any()
        ]
        yield Section(
            "Which equilibrium was picked",
            f"In {counted(int(grid.contested.any(axis=1).sum()), 'game')} there are two "
            "equilibria: a selfish one, and the theory's, in which the players eat more.",
            [picked],
            plots=_plots("selection", planes.better_equilibrium, grid, contested, every),
        )
    if grid.has_memory.any():
        yield _reciprocity(grid, every)
    yield _curves(grid)


def _plots(
    name: str, draw: Draw, grid: ResultGrid, wanted: list[Panel], every: list[Panel]
) -> list[Plot]:
    """One plot for each wanted panel. Its file has the panel's title, unless it is the only one."""
    named: dict[str, Plot] = {}
    for panel in wanted[:MOST_PANELS]:
        file = name if len(every) == 1 else f"{name}_{slug(panel.title)}"
        if file.lower() in named:
            file += f"_{len(named)}"
        named[file.lower()] = Plot(file, partial(draw, grid, panel))
    return list(named.values())


def _verdicts(grid: ResultGrid) -> Section:
    learners = len(grid.labels)
    return Section(
        "Verdicts",
        _VERDICTS_AGAINST_PARTNER if grid.has_fixed_partner else _VERDICTS,
        [summary.verdicts(grid)],
        [
            _INTERVALS,
            *summary.caveats(grid),
            *only_the_first(lines.MOST_LEARNERS, learners, "learners"),
        ],
        [Plot("learners", partial(lines.learners, grid))] if learners > 1 else [],
    )


def _on_a_grid(grid: ResultGrid, every: list[Panel]) -> Iterator[Section]:
    is_plane = len(every[0].axes) == 2
    figures = planes if is_plane else lines
    yield Section(
        "Learned against exact phases",
        _CELLS if is_plane else "",
        [summary.against_theory(grid)],
        only_the_first(MOST_PANELS, len(every), "panels"),
        _plots("phases", figures.phases, grid, every, every),
    )
    yield Section(
        "Distance from equilibrium",
        f"This is each game's {grid.distance_name}, as the mean over its seeds. Lower is better.",
        plots=_plots("nash_conv", figures.nash_conv, grid, every, every),
    )


def _on_single_games(grid: ResultGrid, every: list[Panel]) -> Iterator[Section]:
    tables, notes = [summary.against_theory(grid)], []
    rules = grid.games[0]
    is_one_game = len(grid.games) == 1 and len(set(grid.preferences[0])) == 1
    if is_one_game and not grid.has_fixed_partner and Observer(rules).states <= _MOST_STATES_SOLVED:
        solution = solve(rules, preferences=grid.preferences[0, 0])
        tables.append(solutions.equilibria(solution, digits=3))
        notes.append(solutions.completeness(solution))
    yield Section("Learned against exact phases", "", tables, notes)
    if fitting := [panel for panel in every if flow.fits(grid, panel)]:
        yield Section(
            "Paths",
            _PATHS,
            notes=only_the_first(flow.MOST_PATHS, grid.seeds, "seeds"),
            plots=_plots("paths", flow.paths, grid, fitting, every),
        )


def _reciprocity(grid: ResultGrid, every: list[Panel]) -> Section:
    plots = []
    if with_regions := [p for p in every if memory_figures.has_regions(grid, p)]:
        draw = partial(memory_figures.regions, grid, with_regions[:_MOST_PANELS_OF_REGIONS])
        plots.append(Plot("reciprocity", draw, is_wide=True))
    for k, label in enumerate(grid.labels[:MOST_PANELS]):
        if len(memory_figures.runs_to_provoke(grid, k)[0]):
            name = "aftermath" if len(grid.labels) == 1 else f"aftermath_{slug(label)}"
            plots.append(Plot(name, partial(memory_figures.response, grid, k)))
    return Section(
        "Reciprocity",
        _RECIPROCITY,
        [] if grid.has_fixed_partner else [summary.holding(grid)],
        [f"The responses are exact, and are means over at most {memory_figures.MOST_RUNS} runs."],
        plots,
    )


def _curves(grid: ResultGrid) -> Section:
    heading = "Learning curves"
    points = [curve.most_points for curve in grid.curves]
    if max(points) <= 1:
        return Section(heading, f"Only the final policies are known. {_HOW_TO_GET_A_CURVE}")
    notes = only_the_first(lines.MOST_CURVES, len(grid.labels), "learners")
    if 1 in points:
        notes.append(f"A single point is a learner's final policies. {_HOW_TO_GET_A_CURVE}")
    files = {"generosity": "generosity", "food": "value", "distance": grid.distance_name.lower()}
    return Section(
        heading,
        "At each checkpoint the policies of that moment are judged exactly, without sampling play.",
        notes=notes,
        plots=[Plot(f"curve_{file}", partial(lines.curves, grid, f)) for f, file in files.items()],
    )
