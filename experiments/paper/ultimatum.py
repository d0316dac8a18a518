"""The ultimatum has the dictator game's equilibria, but learners need not find them."""

from dataclasses import replace
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from gathershare.agents import Fixed
from gathershare.agents.tabular.q_learning import QLearning
from gathershare.envs.arena.arena import Arena
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules
from gathershare.envs.theory import equilibria
from gathershare.envs.theory.policies import by_seat
from gathershare.envs.theory.values import from_start, state_values
from gathershare.experiments.paper import questions
from gathershare.experiments.plan import run_seed
from gathershare.experiments.reporting import style

_GAMES = 1000
_TIED = Rules(inequity=1.0, noise=0.2, sharing="ultimatum")


def _values(rules: Rules) -> Array:
    states = states_of(rules)
    return from_start(states, state_values(states, np.array(questions.pure_equilibria(rules))))


def equivalence(seed: int) -> questions.Drawn:
    """Every pure equilibrium's values in both games, over random parameters with δ < 1."""
    rng = np.random.default_rng(seed)
    pairs = []
    differing = 0
    for _ in range(_GAMES):
        s, inequity, discount, abundance = rng.uniform([-1, 0.01, 0, 0.8], [1, 0.99, 0.95, 2])
        game = Rules(s, inequity, discount, abundance, noise=rng.choice([0, rng.random()]))
        dictator, ultimatum = _values(game), _values(replace(game, sharing="ultimatum"))
        if dictator.shape == ultimatum.shape:
            pairs.append(np.stack([dictator.ravel(), ultimatum.ravel()]))
        else:
            differing += 1
    x, y = np.hstack(pairs)
    figure, axes = style.canvas(f"Equilibrium values in {_GAMES:,} random games", (5, 4.6))
    axes.loglog(x, y, ".", color=style.colour(0), ms=4, alpha=0.5)
    axes.set(xlabel="dictator", ylabel="ultimatum", aspect="equal")
    return figure, {
        "games with another number of equilibria": differing,
        "largest difference in a value": float(np.abs(x - y).max()),
    }


def _history(rules: Rules, seed: int, proposer: Fixed | None = None) -> Array:
    """[checkpoint, stage, S, action] one run's tables, perhaps with player_0 scripted."""
    script = None if proposer is None else by_seat(proposer, rules, without=1)
    arena = Arena(rules, QLearning.default_rounds, script)
    return np.array(list(QLearning().learn(arena, run_seed(rules, "q", seed), 200)))


def rejection(seed: int) -> questions.Drawn:
    """At δ = 1 a responder who faces a selfish proposer gets nothing either way."""
    plane = [
        replace(_TIED, specialization=s, discount=discount)
        for s, discount in product(np.linspace(-0.9, 0.9, 10), np.linspace(0.05, 0.95, 10))
    ]
    start = states_of(_TIED).start
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)

    noises = [0, 0.05, 0.1, 0.2, 0.3, 0.4]
    for k, inequity in enumerate((1.0, 0.5)):
        games = [[replace(game, inequity=inequity, noise=x) for game in plane] for x in noises]
        ends = [[questions.learned(game, seed)[2, start, 1] for game in row] for row in games]
        look = {"marker": "os"[k], "color": style.colour(k), "label": f"δ = {inequity:g}"}
        left.plot(noises, np.mean(ends, axis=(1, 2)), **look)
    left.set(xlabel=style.label("noise"), title="Q-learners on 100 games of the (s, γ) plane")
    left.set_ylabel("share who reject the unequal offer")
    left.legend(frameon=False)

    runs = np.array([_history(game, seed) for game in plane])
    rejects = runs[:, :, 2, start, 1]  # [run, checkpoint, proposer]
    generous = runs[:, :, 0, start, 0]
    rarer = np.array([np.arange(2) == np.argmin(game.chances) for game in plane])
    stable = [
        equilibria.is_equilibrium(states_of(g), run[-1]) for g, run in zip(plane, runs, strict=True)
    ]
    rounds = np.linspace(0, QLearning.default_rounds, runs.shape[1])[1:]
    for k, (name, whose) in enumerate((("rarer", rarer), ("commoner", ~rarer))):
        for what, data, dash in (("is rejected", rejects, "-"), ("is generous", generous, ":")):
            mean = data.swapaxes(1, 2)[whose].mean(axis=0)[1:]
            right.plot(
                rounds, mean, dash, color=style.colour(k + 2), label=f"the {name} proposer {what}"
            )
    right.set(xlabel="rounds", ylabel="share of runs", ylim=(0, 1), title="At δ = 1, η = 0.2")
    right.locator_params(axis="x", nbins=4)
    right.legend(frameon=False, fontsize=9)

    def against(proposer: Fixed) -> float:
        return float(np.mean([_history(g, seed, proposer)[-1, 2, start[0], 1] for g in plane]))

    return figure, {
        "share of runs in an equilibrium": float(np.mean(stable)),
        "share who end up rejecting": float(rejects[:, -1].mean()),
        "share who reject the rarer proposer": float(rejects[:, -1][rarer].mean()),
        "share of rejected proposers who are generous": float(
            generous[:, -1][rejects[:, -1] == 1].mean()
        ),
        "changes of answer seen in a run": float(np.abs(np.diff(rejects, axis=1)).sum(1).mean()),
        "share who reject a scripted selfish proposer": against(Fixed(0.0)),
        "share who reject a scripted, half generous one": against(Fixed(0.5)),
    }
