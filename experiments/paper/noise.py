"""Noise cuts the link between sharing and gathering, down to the classical dictator game."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules
from gathershare.envs.theory import Phase, closed_form
from gathershare.envs.theory.responses import action_values
from gathershare.envs.theory.values import state_values
from gathershare.experiments.paper import questions
from gathershare.experiments.reporting import style

_GAMES = ((0.0, 0.2), (0.5, 0.2), (0.0, 0.5), (0.7, 0.5))
_RECOVERIES = {0.1: "o", 0.5: "+", 0.9: "x"}


def _generous(rules: Rules, table: Array) -> bool:
    return questions.phase(rules, table) == Phase.GENEROSITY


def thresholds(seed: int) -> questions.Drawn:
    """The generosity threshold against η: numerical points for three ρ, on the closed form."""
    figure, axes = style.canvas("The generosity threshold against noise", (6.4, 5.4))
    noises = np.arange(0, 0.75, 0.05)
    fine = np.linspace(0, 0.8, 161)
    gaps = []
    spreads = []
    for k, (s, inequity) in enumerate(_GAMES):
        game = Rules(s, inequity)
        colour = style.colour(k)
        bound = closed_form.generous_bound(max(game.chances), inequity)
        axes.plot(
            fine, bound / (1 - fine), color=colour, lw=1, label=f"s = {s:g}, δ = {inequity:g}"
        )
        games = [replace(game, noise=eta, recovery=rho) for rho in _RECOVERIES for eta in noises]
        found = np.reshape([questions.generous_from(each, 14) for each in games], (-1, len(noises)))
        for points, marker in zip(found, _RECOVERIES.values(), strict=True):
            axes.plot(noises, points, marker, color=colour, mfc="none", ms=7, mew=0.8)
        gaps.append(questions.largest_gap(found, bound / (1 - noises)))
        spreads.append(np.ptp(np.nan_to_num(found, nan=1), axis=0).max())
        for noise in (0.025, 0.175, 0.325, 0.475):
            learned = questions.median_threshold(replace(game, noise=noise), _generous, seed)
            axes.plot(noise, learned, "*", color=colour, ms=9)
    axes.set(xlim=(-0.01, 0.8), ylim=(0.2, 1), xlabel=style.label("noise"))
    axes.set_ylabel("discount at which generosity begins")
    labels = {marker: f"numerical, ρ = {rho}" for rho, marker in _RECOVERIES.items()}
    look: dict[str, Any] = {"ls": "", "color": "black"}
    marks = [Line2D([], [], marker=m, mfc="none", label=text, **look) for m, text in labels.items()]
    marks.append(Line2D([], [], marker="*", label="Q-learners, median", **look))
    style.legend(figure, [*axes.get_legend_handles_labels()[0], *marks], columns=2)
    return figure, {
        "largest gap to the closed form": max(gaps),
        "largest spread over ρ": float(max(spreads)),
    }


def _advantage(rules: Rules) -> float:
    states = states_of(rules)
    table = questions.pure_equilibria(rules)[0]
    equal, unequal = action_values(states, table, state_values(states, table))[0, states.start[0]]
    return float(equal - unequal)


def classical_limit(seed: int) -> questions.Drawn:
    """As s and η go to 1 with ρ = 1, the equal split only costs its δ/2, at any discount."""
    figure, axes = style.canvas("Towards the classical dictator game (δ = 1/2, ρ = 1)", (6.4, 4.6))
    way = np.linspace(0, 1, 201)
    ends = []
    for k, discount in enumerate((0.6, 0.7, 0.8, 0.9)):
        worth = [_advantage(Rules(x, 0.5, discount, noise=x, recovery=1)) for x in way]
        axes.plot(way, worth, style.DASHES[k], color=style.colour(k), label=f"γ = {discount}")
        ends.append(worth[-1])
    axes.axhline(0, color="black", lw=0.6)
    axes.plot(1, -0.25, "ko", label="classical game: -δ/2", clip_on=False)
    axes.set(xlabel="s = η", xlim=(0, 1), ylim=(-0.35, 1))
    axes.set_ylabel("what the equal split gains player_0")
    style.legend(figure)
    limit = Rules(1, 0.5, 0.9, noise=1, recovery=1)
    selfish = [
        questions.learned(limit, seed + k)[0, states_of(limit).start[0], 1] for k in range(10)
    ]
    return figure, {
        "largest gap to -δ/2 at the limit": float(np.abs(np.add(ends, 0.25)).max()),
        "share of Q-learners who are selfish there": float(np.mean(selfish)),
    }
