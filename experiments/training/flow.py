"""The paths that learners take in one game, with each player's generosity on one axis."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of
from gathershare.envs.preferences import BySeat
from gathershare.envs.rules import Rules
from gathershare.envs.theory import solve
from gathershare.envs.theory.solution import mixing
from gathershare.envs.theory.values import (
    discounted_sums,
    from_start,
    outcome_probs,
    outcome_values,
    state_values,
)
from gathershare.experiments.reporting import style

MOST_PATHS = 20


def gradient(rules: Rules, generosity: Array, preferences: BySeat = ()) -> Array:
    """[..., 2] the derivative of each player's value in its own generosity. Responders accept.

    By the policy gradient theorem it is the discounted number of the player's turns with food,
    times what the equal split is worth over the unequal one.
    """
    states = states_of(rules, preferences)
    table = mixing(states, generosity)
    returns = outcome_values(states, state_values(states, table))
    turns = np.eye(states.count)[:, states.start]
    visits = from_start(states, discounted_sums(states, outcome_probs(states, table), turns))
    seats = np.arange(2)
    gradients: Array = visits * (
        returns[..., states.start, 0, seats] - returns[..., states.start, 1, seats]
    )
    return gradients


def can_draw(rules: Rules) -> bool:
    """Whether there are two players, and one number for each says how it splits."""
    is_small = (rules.players, rules.splits, rules.health_levels, rules.memory) == (2, 2, 2, 0)
    if not is_small or len(rules.worlds) > 1:
        return False
    states = states_of(rules)
    return bool(states.has_decision.sum() == 2 and states.has_food[states.start].all())


def draw(rules: Rules, preferences: BySeat, paths: Sequence[Array], title: str) -> Figure:
    """Paths of [checkpoint, seat] generosity over the exact policy gradient and the equilibria."""
    figure, axes = style.canvas(title, (4.4, 4.9))
    draw_on(axes, rules, preferences, paths)
    style.legend(figure, columns=2)
    return figure


def draw_on(axes: Axes, rules: Rules, preferences: BySeat, paths: Sequence[Array]) -> None:
    """The same, as one plot of a larger figure."""
    side = np.linspace(0, 1, 41)
    gradients = gradient(rules, np.stack(np.meshgrid(side, side), axis=-1), preferences)
    axes.streamplot(
        side, side, gradients[..., 0], gradients[..., 1], color="#b0b0b0", linewidth=0.7
    )

    green = style.colour(2)  # The first two colours are the players', in a run's curves.
    for k, path in enumerate(paths[:MOST_PATHS]):
        x, y = path.T
        axes.plot(x, y, ".-", color=green, alpha=0.5, label="" if k else "a run's path")
        axes.plot(x[-1], y[-1], "o", color=green, zorder=5, label="" if k else "its end")
    found = solve(rules, preferences=preferences).equilibria
    for name, marker, mixed in (("pure equilibrium", "s", False), ("mixed equilibrium", "D", True)):
        if points := [e.generosity for e in found if (e.phase is None) == mixed]:
            look = {"mfc": "none", "mec": "black", "mew": 1.5, "ms": 8 if mixed else 11}
            axes.plot(*np.transpose(points), marker, label=name, zorder=6, **look)  # type: ignore[arg-type]
    axes.set(xlim=(-0.05, 1.05), ylim=(-0.05, 1.05), aspect="equal")
    axes.set(xlabel="generosity of player_0", ylabel="generosity of player_1")
