"""The page of training runs, fitted to what was run. No figure is drawn until it is asked for."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gathershare.envs.core.observations import observer_of
from gathershare.envs.theory import solve
from gathershare.experiments.packing import unpack
from gathershare.experiments.plan import marked
from gathershare.experiments.reporting import glossary, meetings, solutions, style
from gathershare.experiments.reporting.page import Plot, Section, only_the_first
from gathershare.experiments.reporting.terminal import Table, counted
from gathershare.experiments.training import (
    equilibria,
    flow,
    lines,
    memory_figures,
    planes,
    ranking_figures,
    summary,
)
from gathershare.experiments.training.curves import Curves
from gathershare.experiments.training.outcomes import Outcomes
from gathershare.experiments.training.panels import Panel, slug
from gathershare.experiments.training.ranking import Ranking

_MOST_PANELS = 24
_MOST_STATES_SOLVED = 2000
_BEST_FIGURES = ("settings", "learners", "phases", "curve_nashconv", "paths")
"""The first of these that a page has stands under its finding."""
_VERDICTS = (
    "A run is an equilibrium if no player, in any state, would gain by leaving its most likely "
    "action. It matches the theory if it is also the equilibrium in which the players eat most."
)
_BESIDE_PARTNER = (
    "The learner's regret is how much more it would earn with the best policy against its "
    "partner's final one. It is a best response if its most likely actions leave nothing to gain."
)
_INTERVALS = "In brackets are 95% confidence intervals over the runs (Clopper-Pearson)."
_CELLS = (
    "Each cell of a diagram is one game, coloured by the phase in which most of its seeds ended. "
    "In a tie it gets the less generous phase."
)
_FOOD = (
    "Welfare is the food a round of all the players together. Equality is 1 minus the Gini "
    "coefficient of their food: it is 1 if all eat the same, and 0.5 if one of two eats everything."
)
_COMMITS = (
    "A side commits in a run if the other's most likely actions best respond to its policy, and it "
    "earns more than in equilibrium."
)
_PATHS = (
    "Each path shows how one seed's players changed during training. The grey arrows show the way "
    "in which each player would improve its own value fastest, if every offer is accepted. "
    "Learners such as Q-learning, which always take their best action, jump between the corners."
)
_RECIPROCITY = (
    "Generosity rests on need if it would pay even with a partner who never retaliates, because a "
    "well-fed partner gathers more. Otherwise it rests on reciprocity: the threat of retaliation. "
    "To test for that, we force player_0 to be selfish once, and see whether player_1 shares less. "
    f"The responses are exact, and are means over at most {memory_figures.MOST_RUNS} runs."
)
_CURVES = (
    "At each checkpoint the policies of that moment are judged exactly, without sampling play."
)
_HOW_TO_GET_A_CURVE = (
    "Where only the final policies are known, there is no learning curve. To get one, let your "
    "function `yield` its policies now and then. A built-in learner needs `--checkpoints` of 2 or "
    "more."
)

Draw = Callable[[Outcomes, Axes, Panel], list[Any]]


def sections(outcomes: Outcomes, ranking: Ranking, failures: Table) -> Iterator[Section]:
    """The page from top to bottom."""
    where = "The file traceback.txt in the run folder has the first failure in full."
    found = [_learners(outcomes, ranking), Section("Failures", where, [failures])]
    if not outcomes.judged.empty:
        found += _details(outcomes, ranking)
    plots = {plot.name: plot for section in found for plot in section.plots}
    best = [plots[name] for name in _BEST_FIGURES if name in plots][:1]
    yield Section("", plots=best)
    for section in found:
        yield replace(section, plots=[plot for plot in section.plots if plot not in best])
    felt = ["felt rewards"] if outcomes.has_preferences else []
    yield glossary.terms("food a round", *felt, has_variant=bool(outcomes.runs.variant_columns))


def _learners(outcomes: Outcomes, ranking: Ranking) -> Section:
    if outcomes.frame.empty:
        return Section("Learners")
    plots = []
    if len(outcomes.labels) > 1 or outcomes.partners:
        plots.append(Plot("learners", partial(ranking_figures.learners, outcomes, ranking)))
    if swept := ranking_figures.two_settings(outcomes, ranking):
        learner, _ = outcomes.learners[swept[0][0]]
        draw = partial(ranking_figures.heat_map, ranking, marked(learner.name, learner), *swept)
        plots.append(Plot("settings", draw))
    notes = [_BESIDE_PARTNER if outcomes.partners else _VERDICTS, _INTERVALS]
    notes += [*summary.limits(outcomes, ranking), *summary.caveats(outcomes)]
    notes += only_the_first(ranking_figures.MOST_LEARNERS, len(ranking.means), "learners")
    heading = "Ranking" if len(outcomes.labels) > 1 else "Verdicts"
    table = summary.learners(outcomes, ranking)
    return Section(heading, "", [table], notes, [] if ranking.means.empty else plots)


def _details(outcomes: Outcomes, ranking: Ranking) -> Iterator[Section]:
    plot = partial(_plot, outcomes, ranking)
    panels = outcomes.panels
    is_about_food = len(outcomes.partners) > 1 or outcomes.has_preferences
    eaten, left_out = summary.food(outcomes, ranking)
    food = Section("Food", f"{_FOOD} {left_out}", [eaten], is_folded=not is_about_food)
    sides, left_out = summary.sides(outcomes, ranking)
    yield Section(
        "Each side and its ceiling", f"{meetings.CEILING_NOTE} {_COMMITS} {left_out}", [sides]
    )
    if is_about_food:
        yield food
    if equilibria.are_shown(outcomes):
        yield _equilibria(outcomes, ranking)
    text, misses = summary.misses(outcomes)
    text += (
        f" The worst come first, up to {summary.MOST_MISSES_LISTED}. Each command explains its run."
    )
    yield Section("Runs that missed", text, [misses])
    yield _phases(outcomes, ranking)
    yield _curves(outcomes, ranking)
    if not panels[0].axes and not outcomes.is_alone:
        drawable = [panel for panel in panels if flow.can_draw(outcomes.games[panel.games.item()])]
        if paths := plot("paths", "Paths over the exact policy gradient", _paths, drawable):
            notes = only_the_first(flow.MOST_PATHS, outcomes.seeds, "seeds")
            yield Section("Paths", _PATHS, notes=notes, plots=paths)
    games = outcomes.frame.task[outcomes.frame.contested].nunique()
    contested = [p for p in panels if len(p.axes) == 2 and 1 in outcomes.cells(p, "contested")]
    yield Section(
        "Which equilibrium was picked",
        f"In {counted(games, 'game')} a selfish equilibrium competes with the theory's, "
        "in which the players eat more.",
        [summary.selection(outcomes, ranking)],
        plots=plot(
            "selection", "Seeds in the better equilibrium", planes.better_equilibrium, contested
        ),
        is_folded=True,
    )
    if outcomes.judged.has_memory.any():
        yield _reciprocity(outcomes, ranking)
    if not is_about_food:
        yield food


def _plot(
    outcomes: Outcomes,
    ranking: Ranking,
    name: str,
    title: str,
    draw: Draw,
    panels: list[Panel],
    of_learners: bool = True,
) -> list[Plot]:
    """One figure of some panels, if there are any. If there are too many, the best are shown."""

    def figure_of(shown: list[Panel]) -> Figure:
        names = {outcomes.learners[panel.learner][0].name for panel in shown if of_learners}
        shared = shown[0].title if len(shown) == 1 else names.pop() if len(names) == 1 else ""
        subtitles = [panel.title.removeprefix(shared).lstrip(", ") for panel in shown]
        figure, plots = style.panel_grid(f"{title}: {shared}" if shared else title, subtitles)
        handles = []
        for axes, panel in zip(plots, shown, strict=True):
            handles += draw(outcomes, axes, panel)
        style.finish(figure, handles)
        return figure

    parts: dict[str, Plot] = {}
    for panel in panels:
        part = f"{name}_{slug(panel.title)}"
        if part.lower() in parts:
            part += f"_{len(parts)}"
        parts[part.lower()] = Plot(part, partial(figure_of, [panel]))
    if len(panels) > _MOST_PANELS:
        panels = sorted(panels, key=lambda panel: ranking.ranks[panel.learner])[:_MOST_PANELS]
    is_wide = style.is_page_wide(len(panels))
    return [Plot(name, partial(figure_of, panels), is_wide, list(parts.values()))] if panels else []


def _phases(outcomes: Outcomes, ranking: Ranking) -> Section:
    heading, panels = "Learned against exact phases", outcomes.panels
    tables, rules = [summary.against_theory(outcomes, ranking)], outcomes.games[0]
    if not panels[0].axes:
        notes = []
        felt = {preferences for preferences, _ in outcomes.answers}
        is_one_game = len(outcomes.games) == len(felt) == 1 and not outcomes.is_alone
        if is_one_game and observer_of(rules).states <= _MOST_STATES_SOLVED:
            solution = solve(rules, preferences=felt.pop())
            tables.append(solutions.equilibria(solution, digits=3))
            notes.append(solutions.completeness(solution))
        return Section(heading, "", tables, notes)
    is_plane = len(panels[0].axes) == 2
    drawn = planes if is_plane else lines
    plot = partial(_plot, outcomes, ranking, panels=panels)
    plots = plot("phases", "Learned phase" if is_plane else "Learned generosity", drawn.phases)
    plots += plot("nash_conv", f"Mean {outcomes.distance_name}", drawn.nash_conv)
    notes = [_CELLS] if is_plane else []
    notes += only_the_first(_MOST_PANELS, len(panels), "panels, by rank")
    return Section(heading, "", tables, notes, plots)


def _equilibria(outcomes: Outcomes, ranking: Ranking) -> Section:
    """Learners who feel the same share one answer, so one panel shows it for all of them."""
    distinct: dict[Any, Panel] = {}
    for panel in outcomes.panels:
        if len(panel.axes) == 2:
            distinct.setdefault((panel.games.tobytes(), outcomes.preferences(panel)), panel)
    panels = list(distinct.values())
    if not outcomes.has_preferences:
        panels = [
            one._replace(title=one.title.removeprefix(outcomes.labels[one.learner]).lstrip(", "))
            for one in panels
        ]
    plots = _plot(
        outcomes, ranking, "equilibria", "Kinds of equilibrium", planes.kinds, panels, False
    )
    tables = [equilibria.table(outcomes)]
    return Section("What the equilibria do", equilibria.INTRODUCTION, tables, plots=plots)


def _paths(outcomes: Outcomes, axes: Axes, panel: Panel) -> list[Any]:
    game, judged = panel.games.item(), outcomes.judged
    runs = judged[(judged.task == game) & (judged.learner == panel.learner)][: flow.MOST_PATHS]
    paths = [unpack(outcomes.runs.result(run)[1].curve)[:, 2:4] for run in runs.itertuples()]
    flow.draw_on(axes, outcomes.games[game], outcomes.preferences(panel), paths)
    return axes.get_legend_handles_labels()[0]


def _reciprocity(outcomes: Outcomes, ranking: Ranking) -> Section:
    plot = partial(_plot, outcomes, ranking)
    panels = [panel for panel in outcomes.panels if memory_figures.has_regions(outcomes, panel)]
    panels = sorted(panels, key=lambda panel: panel.learner)[: _MOST_PANELS - 1]
    panels += [first._replace(title=memory_figures.EXACT) for first in panels[:1]]
    plots = plot("reciprocity", "Share of seeds that end generous", memory_figures.regions, panels)
    runs = ranking.common.runs[ranking.common.runs.has_memory]
    panels = [Panel(outcomes.labels[k], {}, np.array(0), k) for k in sorted(runs.learner.unique())]
    response = partial(memory_figures.response, runs)
    plots += plot("aftermath", "After one forced selfish split", response, panels)
    return Section("Reciprocity", _RECIPROCITY, [summary.holding(outcomes, ranking)], plots=plots)


def _curves(outcomes: Outcomes, ranking: Ranking) -> Section:
    curves = Curves(outcomes, ranking)
    if max(curves.lengths, default=1) == 1:
        return Section("Learning curves", _HOW_TO_GET_A_CURVE, is_folded=True)
    notes = only_the_first(len(style.SERIES), len(ranking.means), "learners, by rank")
    plots = [
        Plot("curve_regret" if outcomes.is_alone else "curve_nashconv", curves.distance),
        Plot("curve_generosity", curves.generosity),
        Plot("curve_value", curves.food),
    ]
    if 1 in curves.lengths:
        notes.append(_HOW_TO_GET_A_CURVE)
    return Section("Learning curves", _CURVES, notes=notes, plots=plots)
