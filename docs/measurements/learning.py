"""How often the learners end in an equilibrium. Name parts as arguments to run only those."""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from gathershare.agents.tabular.align import Align
from gathershare.agents.tabular.q_learning import QLearning
from gathershare.envs.core import validation
from gathershare.envs.rules import Rules
from gathershare.envs.theory import closed_form, solve
from gathershare.experiments.kinds import make_plan
from gathershare.experiments.running.jobs import jobs
from gathershare.experiments.running.local_cores import LocalCores

PLANE = {"specialization": "-0.95:0.95:39", "discount": "0.02:0.98:41"}
PPO_GAMES = {
    "specialization": "-0.65,0.15,0.55,0.85",
    "discount": "0.3:0.9:6",
    "inequity": "0.3,0.65",
}
JAX_PPO_GAMES = {
    "specialization": "-0.9:0.9:19",
    "discount": "0.05:0.95:19",
    "inequity": "0.25,0.5,0.8",
}
RECIPROCITY_GAME = {"noise": 0.6, "recovery": 1, "memory": 1}
RECIPROCITY_PLANE = RECIPROCITY_GAME | {"noise": "0:0.9:10", "discount": "0.47:0.97:11"}


def margin(rules: Rules) -> float:
    """How far a game's discount is from the nearest one at which an equilibrium comes or goes."""
    top = max(rules.chances)
    bounds = (closed_form.generous_bound, closed_form.selfish_bound)
    return float(
        min(
            abs(rules.discount - bound(top, rules.inequity) / (1 - rules.noise)) for bound in bounds
        )
    )


def records(config: dict[str, Any], least_margin: float = -1) -> list[dict[str, Any]]:
    """The results of the experiment's runs that are more than `least_margin` from a boundary."""
    runs = make_plan("train", {"seeds": 1, "checkpoints": 1} | config).runs()
    work = jobs(run for run in runs if margin(run.task.rules) > least_margin)
    with LocalCores(None) as cores:
        return [result.record for results in cores.run(work) for result in results]


def rate(runs: list[dict[str, Any]], verdict: str) -> float:
    """The share of runs with a verdict."""
    return float(np.mean([run[verdict] for run in runs]))


def _q() -> Iterator[str]:
    for noise, sharing, inequity in product((0, 0.2), ("dictator", "ultimatum"), (0.2, 0.5, 1)):
        game = {"noise": noise, "sharing": sharing, "inequity": inequity}
        runs = records(PLANE | game | {"seeds": 2}, 0.03)
        yield f"{game}: {rate(runs, 'is_equilibrium'):.2%} of {len(runs)} in an equilibrium"


def _ppo() -> Iterator[str]:
    for sharing in ("dictator", "ultimatum"):
        runs = records(PPO_GAMES | {"algo": "ppo", "sharing": sharing}, 0.05)
        for phase in sorted({run["theory_phase"] for run in runs}):
            held = [run["is_equilibrium"] for run in runs if run["theory_phase"] == phase]
            yield f"{sharing}, {phase}: {sum(held)} of {len(held)} in an equilibrium"


def _jax_ppo() -> Iterator[str]:
    for sharing in ("dictator", "ultimatum"):
        runs = records(JAX_PPO_GAMES | {"algo": "jax_ppo", "sharing": sharing}, 0.05)
        yield f"{sharing}: {rate(runs, 'is_equilibrium'):.2%} of {len(runs)} in an equilibrium"


def _selection() -> Iterator[str]:
    for algo, inequity in product(("q", "hysteretic", "wolf", "optimist"), (0.5, 1)):
        runs = records(PLANE | {"algo": algo, "inequity": inequity})
        two = [run for run in runs if closed_form.contested(Rules(**run["rules"]))]
        yield (
            f"{algo}, δ = {inequity}: {rate(runs, 'matches_theory'):.2%} of {len(runs)} match the "
            f"theory, and {rate(two, 'matches_theory'):.2%} of {len(two)} with two equilibria"
        )


def _turns() -> Iterator[str]:
    for in_turns, seat in product((QLearning.in_turns, 0), (0, 1)):
        meeting = {"algo": "q", "partner": "wolf", "seat": seat, "set": {"q.in_turns": in_turns}}
        runs = records(PLANE | meeting, 0.03)
        yield (
            f"q with in_turns={in_turns} in seat {seat}, beside wolf: "
            f"{rate(runs, 'is_equilibrium'):.2%} of {len(runs)} in an equilibrium"
        )


def _region(rules: Rules) -> str:
    """What can hold generosity in a game of the reciprocity plane."""
    if solve(replace(rules, memory=0)).phase == "generosity":
        return "need"
    least = solve(rules).reciprocity_from
    return "reciprocity" if least is not None and rules.discount >= least else "nothing"


def _endings(runs: list[dict[str, Any]]) -> str:
    kinds = Counter(f"{run['phase']} {'Nash' if run['is_nash'] else 'not Nash'}" for run in runs)
    counts = ", ".join(f"{count} {kind}" for kind, count in kinds.most_common())
    return f"of {len(runs)} runs, {counts}"


def _align() -> Iterator[str]:
    for alignment in (0, 0.2, Align.alignment, 1):
        learner = {"algo": "align", "set": {"alignment": alignment}}
        runs = records(RECIPROCITY_GAME | learner | {"seeds": 100})
        yield f"alignment {alignment}, one game: {_endings(runs)}"
        by_region = defaultdict(list)
        for run in records(RECIPROCITY_PLANE | learner | {"seeds": 3}):
            by_region[_region(Rules(**run["rules"]))].append(run)
        for region, runs in by_region.items():
            yield f"alignment {alignment}, where {region} can hold generosity: {_endings(runs)}"


if __name__ == "__main__":
    parts = {
        "q": _q,
        "ppo": _ppo,
        "jax_ppo": _jax_ppo,
        "selection": _selection,
        "turns": _turns,
        "align": _align,
    }
    validation.known_keys("part", sys.argv[1:], parts)
    for part in sys.argv[1:] or parts:
        for line in parts[part]():
            print(line, flush=True)
